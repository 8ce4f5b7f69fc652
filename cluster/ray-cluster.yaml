# For Ray's cluster launcher, on machines that you reach by SSH. Fill in the addresses and the user.
#
#   python -m build --wheel
#   export RAY_AUTH_MODE=token RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#   ray up cluster/ray-cluster.yaml
#   ray exec cluster/ray-cluster.yaml '~/evorc-env/bin/evorc run narma30-ddn --out ~/runs/n30 --ray auto'
cluster_name: evorc

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [WORKER_ADDRESS]

auth:
  ssh_user: USER

file_mounts:
  ~/evorc-dist: ./dist

setup_commands:
  - python3 -m venv ~/evorc-env
  - ~/evorc-env/bin/pip install --force-reinstall ~/evorc-dist/evorc-*.whl

head_start_ray_commands:
  - ~/evorc-env/bin/ray stop
  - >-
    RAY_AUTH_MODE=token ~/evorc-env/bin/ray start --head --port=6379 --include-dashboard=false
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/evorc-env/bin/ray stop
  - RAY_AUTH_MODE=token ~/evorc-env/bin/ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats

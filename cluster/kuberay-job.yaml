# A study as a KubeRay job. It needs the image of the Dockerfile beside this file, a volume claim
# called evorc-runs, and a token:
#
#   kubectl create secret generic evorc-token --from-literal=token=$(openssl rand -hex 32)
#   kubectl apply -f cluster/kuberay-job.yaml
#
# A retry finds the run on the volume and resumes it.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: evorc
spec:
  entrypoint: >-
    bash -c 'if [ -e /runs/narma30/run.json ];
    then evorc resume /runs/narma30 --ray auto;
    else evorc run narma30-ddn --out /runs/narma30 --ray auto; fi'
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: evorc
          env: &token
            - name: RAY_AUTH_MODE
              value: token
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: {name: evorc-token, key: token}
  rayClusterSpec:
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the head only drives
      template:
        spec:
          securityContext: {fsGroup: 1000}
          containers:
            - name: head
              image: evorc
              env: *token
              resources:
                limits: {cpu: 2, memory: 4Gi}
              volumeMounts:
                - {name: runs, mountPath: /runs}
          volumes:
            - name: runs
              persistentVolumeClaim: {claimName: evorc-runs}
    workerGroupSpecs:
      - groupName: workers
        replicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: evorc
                env: *token
                resources:
                  limits: {cpu: 16, memory: 16Gi}

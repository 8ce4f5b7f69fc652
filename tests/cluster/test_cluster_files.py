"""Files that no test can run are at least held to their schemas and to the pinned Ray."""

import json
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import yaml

ROOT = Path(__file__).parents[2]


def test_the_launcher_file_fits_rays_schema():
    schema = distribution("ray").locate_file("ray/autoscaler/ray-schema.json").read_text()
    settings = yaml.safe_load((ROOT / "cluster/ray-cluster.yaml").read_text())
    assert not list(jsonschema.Draft7Validator(json.loads(schema)).iter_errors(settings))


def test_the_kuberay_job_names_the_images_ray_and_the_secret_that_it_has_made():
    text = (ROOT / "cluster/kuberay-job.yaml").read_text()
    cluster = yaml.safe_load(text)["spec"]["rayClusterSpec"]
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    assert f"{cluster['authOptions']['secretName']} --from-literal=auth_token=" in text

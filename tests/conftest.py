import importlib.util
import sys

import isolation
import matplotlib
import numpy as np
import pytest
from support import small
from threadpoolctl import threadpool_limits

import evorc

matplotlib.use("agg")

if sys.platform == "win32":  # these use POSIX signals, limits, locks or shells
    collect_ignore = [
        "executors/test_hosts.py",
        "executors/test_ray.py",
        "runs/test_directories.py",
        "campaigns/test_campaigns.py",
        "search/test_runs.py",
        "test_kernel_cache.py",
        "cluster/test_slurm.py",
        "cluster/test_slurm_jobs.py",
    ]


def pytest_runtest_setup(item):
    needs_ray = item.get_closest_marker("ray") or item.get_closest_marker("isolated")
    if needs_ray and importlib.util.find_spec("ray") is None:
        pytest.skip("needs Ray")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EVORC_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """An unbroken run of `small()`. Tests must leave it as it is."""
    return evorc.run_study(small(), tmp_path_factory.mktemp("run"), workers=1, progress=False)


def pytest_pyfunc_call(pyfuncitem):
    if pyfuncitem.get_closest_marker("isolated") and not isolation.is_inside():
        isolation.run_inside(pyfuncitem)
        return True
    return None

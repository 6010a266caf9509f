import gc
import os
import tempfile

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Open MPI refuses root, and more ranks than cores, and would bind every test to the same cores.
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
os.environ.setdefault("PRTE_MCA_hwloc_default_binding_policy", "none")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Start from an empty cache, which parallel workers inherit, and leave the user's alone."""
    if "AEDES_FEM_CACHE" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="aedes-fem-tests-")
        os.environ["AEDES_FEM_CACHE"] = cache.name
        config.add_cleanup(cache.cleanup)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from going through the libraries and the tests again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collectstart():
    """Load the libraries in the order of a user's script, before a test file imports mpi4py."""
    from aedes_fem import Scenario, Simulation  # noqa: F401

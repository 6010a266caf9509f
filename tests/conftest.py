import os
import tempfile

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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

import dask
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def synchronous():
    """Thousands of tiny fits run faster without a thread pool."""
    with dask.config.set(scheduler="synchronous"):
        yield

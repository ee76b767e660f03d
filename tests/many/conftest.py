import pytest


@pytest.fixture(autouse=True)
def without_threads(synchronous):
    """The tables are small."""

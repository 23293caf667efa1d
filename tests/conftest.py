import pytest
from hypothesis import settings
from support import make_config

from trackd import Tracker

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def kernels():
    """Compiles the kernels into the cache, so that no subprocess has to."""
    Tracker(make_config(), smoothed=True, intensity=True).warm_up()

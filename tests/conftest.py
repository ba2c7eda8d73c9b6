import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which is kept beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def program():
    """Finds a program. Its absence skips the test, or fails it where nothing may be skipped."""

    def find(name, *folders):
        search = os.pathsep.join([os.environ["PATH"], "/usr/sbin", *map(str, folders)])
        if path := shutil.which(name, path=search):
            return path
        give_up = pytest.fail if os.environ.get("TRUEMEAN_NO_SKIPS") else pytest.skip
        return give_up(f"{name} is not installed")

    return find


@pytest.fixture
def broker(program, tmp_path):
    from tests.support.broker import Broker

    broker = Broker(program, tmp_path)
    broker.start()
    yield broker
    broker.stop()

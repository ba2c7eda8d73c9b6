import pytest

from server_service import committer
from tests.support.postgres import FOLDERS, Postgres
from truemean import Problem


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="session")
def postgres(program):
    with Postgres(program("initdb", *FOLDERS)) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def state(request, tmp_path):
    """A new state. A test that takes it runs on both stores."""
    if request.param == "sqlite":
        return str(tmp_path / "state")
    return request.getfixturevalue("postgres").database()


@pytest.fixture
def problem():
    return Problem([[1, 0], [0, 1], [1, 1]], sensors="abc", columns="xy", valid=(-1e6, 1e6))


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setattr(committer, "POLL_SECONDS", 0.02)

import asyncio

import pytest
from typer.testing import CliRunner

from server_service import store
from server_service.ledger import Ledger
from tests.support.ledgers import counts
from truemean import Problem
from truemean.errors import InputError
from truemean_cli.state import app

PROBLEM = Problem([[1], [1]], sensors=["north", "south"])


def run(state, *words):
    environment = {"TRUEMEAN_STATE": str(state)}
    result = CliRunner().invoke(app, list(map(str, words)), env=environment, catch_exceptions=False)
    assert result.exit_code == 0, result.output


def served(state, **readings):
    """The counts, after a server has taken these readings."""

    async def serve():
        async with Ledger.open(PROBLEM, str(state)) as ledger:
            for sensor, values in readings.items():
                await ledger.submit(sensor, values)
            return counts(ledger)

    return asyncio.run(serve())


@pytest.fixture
def state(tmp_path):
    served(tmp_path / "state", north=[1.0], south=[1.0, 2.0])
    return tmp_path / "state"


def test_a_backup_outlives_a_reset(state, tmp_path):
    run(state, "backup", tmp_path / "backup")
    run(state, "reset", "north")
    assert served(state) == {"north": 0, "south": 2}
    assert served(tmp_path / "backup") == {"north": 1, "south": 2}


def test_move_waits_for_the_server_to_be_stopped(state, tmp_path):
    with store.connect(str(state)) as server:
        server.claim()
        with pytest.raises(InputError, match="Stop it first"):
            run(state, "move", tmp_path / "new")
    run(state, "move", tmp_path / "new")
    assert served(tmp_path / "new") == served(state) == {"north": 1, "south": 2}


def test_mistakes_are_named_and_change_nothing(state, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'north'"):
        run(state, "reset", "nort")
    with pytest.raises(InputError, match="already holds a state"):
        run(state, "backup", state)
    with pytest.raises(InputError, match="is a file"):
        run(state, "backup", state / "state.db")
    with pytest.raises(InputError, match="There is no truemean state"):
        run(tmp_path / "typo", "backup", tmp_path / "backup")
    assert list(tmp_path.iterdir()) == [state]
    assert served(state) == {"north": 1, "south": 2}

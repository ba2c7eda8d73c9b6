import asyncio
import shutil

import pytest
from typer.testing import CliRunner

from server_service import store
from server_service.ledger import Ledger
from server_service.store import actions
from tests.support.ledgers import counts
from truemean import Problem
from truemean.errors import InputError
from truemean_cli.state import app

PROBLEM = Problem([[1], [1]], sensors=["north", "south"])


def run(state, *words, **options):
    environment = {"TRUEMEAN_STATE": str(state)}
    result = CliRunner().invoke(
        app, list(map(str, words)), env=environment, catch_exceptions=False, **options
    )
    assert result.exit_code == 0, result.output
    return result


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


def recorded(state):
    with store.connect(str(state)) as database, database.reading():
        return [action.kind for action in actions.after(database, 0)]


def test_a_backup_and_a_restore_through_pipes(state, tmp_path):
    backup = run(state, "backup", "-").stdout_bytes
    run(tmp_path / "new", "restore", "-", input=backup)
    assert served(tmp_path / "new") == {"north": 1, "south": 2}
    assert (recorded(state), recorded(tmp_path / "new")) == (["backup"], ["restore"])


def test_a_stale_log_never_overrides_a_backup(state, tmp_path):
    run(state, "backup", tmp_path / "backup")
    with store.connect(str(state)):  # which keeps the log, as a crash would
        served(state, north=[1.0] * 9)
        crashed = shutil.copytree(state, tmp_path / "crashed")
    by_hand = shutil.copytree(crashed, tmp_path / "by hand")
    shutil.copy(tmp_path / "backup/state.db", by_hand)
    with pytest.raises(InputError, match=r"belongs to an earlier state.*state restore"):
        served(by_hand)

    run(crashed, "restore", tmp_path / "backup", "--force")
    assert served(crashed) == {"north": 1, "south": 2}
    [replaced] = crashed.glob("replaced-*")
    assert served(replaced) == {"north": 10, "south": 2}


def test_a_restore_that_is_refused_changes_nothing(state, tmp_path):
    backup = run(state, "backup", "-").stdout_bytes
    served(state, north=[1.0])
    with pytest.raises(InputError, match="Give --force"):
        run(state, "restore", "-", input=backup)
    for spoilt in (b"", backup[: len(backup) // 2], b'{"detail": "This needs the admin token."}'):
        with pytest.raises(InputError, match="standard input is damaged"):
            run(state, "restore", "-", "--force", input=spoilt)
    with pytest.raises(InputError, match="There is no backup at"):
        run(state, "restore", tmp_path / "typo", "--force")
    with store.connect(str(state)) as server, pytest.raises(InputError, match="Stop every server"):
        server.claim()
        run(state, "restore", "-", "--force", input=backup)
    assert served(state) == {"north": 2, "south": 2}
    assert [path.name for path in state.iterdir()] == ["state.db"]

import pytest

from server_service import store, tokens
from server_service.ledger import Ledger
from tests.support.ledgers import until
from truemean import Problem
from truemean.errors import InputError

pytestmark = pytest.mark.anyio


def issue(state, *holders):
    with store.connect(state) as database:
        return tokens.issue(database, holders)


async def test_a_token_speaks_for_its_holder_alone(problem, state):
    before = issue(state, "a", tokens.ADMIN)
    async with Ledger.open(problem, state) as ledger:
        issued, keyring = issue(state, *"abc", tokens.ADMIN), ledger.keyring
        assert issued.items() >= before.items()
        assert [keyring.holder(token) for token in issued.values()] == [*"abc", None]
        assert [keyring.is_admin(token) for token in issued.values()] == [False] * 3 + [True]
        for wrong in ("", issued["a"][:-1], issued["a"].upper(), "\ud800"):
            assert keyring.holder(wrong) is None and not keyring.is_admin(wrong)


async def test_rotation_cuts_off_the_old_token_of_a_running_server(problem, state):
    old = issue(state, *"abc")
    async with Ledger.open(problem, state) as ledger:
        new = await ledger.rotate("a")
        assert (ledger.keyring.holder(old["a"]), ledger.keyring.holder(new)) == (None, "a")
        with store.connect(state) as database:
            tokens.install(database, {"b": "b" * 16})
        await until(lambda: ledger.keyring.holder("b" * 16) == "b")
        assert [ledger.keyring.holder(old[sensor]) for sensor in "bc"] == [None, "c"]


async def test_the_token_of_a_removed_sensor_speaks_for_nobody(state):
    gone = issue(state, "gone")["gone"]
    async with Ledger.open(Problem([[1], [1]]), state) as ledger:
        assert ledger.keyring.holder(gone) is None


def test_weak_or_shared_tokens_are_refused_whole_and_never_quoted(state):
    issued = issue(state, "a", "b", tokens.ADMIN)
    with store.connect(state) as database:
        for bad in ("hunter2", "x" * 16 + "\n", issued["a"] + " ", issued[tokens.ADMIN], "a" * 16):
            with pytest.raises(InputError, match="The token of sensor") as refusal:
                tokens.install(database, {"a": "a" * 16, "b": bad})
            assert bad not in str(refusal.value)
    assert issue(state, *issued) == issued

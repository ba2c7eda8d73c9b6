import math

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


async def test_an_overlap_keeps_the_old_token_until_it_ends_or_is_revoked(problem, state):
    first = issue(state, *"ab")
    async with Ledger.open(problem, state) as ledger:
        second, third = [await ledger.rotate("a", overlap=3600) for _ in range(2)]
        await ledger.rotate("b", overlap=3600)
        await ledger.rotate("b", overlap=0.01)  # which no earlier token outlasts
        await until(lambda: ledger.keyring.holder(first["b"]) is None)
    async with Ledger.open(problem, state) as ledger:
        holder = ledger.keyring.holder
        assert [holder(token) for token in (first["a"], second, third)] == ["a", "a", "a"]
        with store.connect(state) as database, pytest.raises(InputError, match="also another's"):
            tokens.install(database, {"b": second})
        await ledger.revoke("a")
        assert [holder(token) for token in (first["a"], second, third)] == [None, None, "a"]
        fourth, fifth = await ledger.rotate("a", overlap=3600), await ledger.rotate("a")
        assert [holder(token) for token in (third, fourth, fifth)] == [None, None, "a"]
        done = await ledger.actions(0, math.inf)
        assert [each.kind for each in done] == ["rotate"] * 4 + ["revoke"] + ["rotate"] * 2
        assert "tm_" not in str(done)

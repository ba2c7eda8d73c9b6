"""Replacing tokens on a real server, and what a server says of a token that it cannot place."""

import json

import pytest

from server_service import store, tokens
from server_service.gate import Gate
from server_service.ledger import Ledger
from server_service.refusal import Cause, Refusal
from tests.support.ledgers import until
from tests.support.operating import actions, admin, post, write_room
from tests.support.rpc import Client, refusal
from tests.support.server import Server, wait_for
from truemean import Problem


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rotation")
    problem = write_room(folder, '[sensors.c]\nhost = "gw"', a=1, b=1, c=1)
    with Server(problem, folder / "state") as server:
        assert server.tokens
        yield server


@pytest.mark.trial
def test_an_open_stream_outlasts_a_rotation_until_the_old_token_is_revoked(room):
    old = room.tokens["a"]
    with Client(room.grpc) as client:
        stream = client.open(old, "a")
        new = json.loads(room.run_tokens("--rotate", "a", "--overlap", "1h"))["a"]
        wait_for(lambda: post(room, "a", new).status_code == 200)
        assert stream.send([1]).accepted == 1
        assert room.run_tokens("--revoke-old", "a") == ""
        assert refusal(next, stream.acks).details() == "The token has been replaced."
    assert [post(room, "a", token).status_code for token in (old, new)] == [401, 200]
    assert [each["sensor"] for each in actions(room, "revoke")].count("a") == 1
    assert "Action: rotate a. The token of sensor 'a' was replaced." in room.log
    assert "tm_" not in room.log


@pytest.mark.parametrize(("holder", "sensor"), [("sensors/b", "b"), ("hosts/gw", "c")])
def test_the_routes_rotate_with_an_overlap_or_at_once(room, holder, sensor):
    def rotate(**body):
        return admin(room, "POST", f"{holder}/token", **body).raise_for_status().json()["token"]

    def good(*given):
        return [post(room, sensor, token).status_code == 200 for token in given]

    first, second = rotate(), rotate(overlap="1h")
    assert admin(room, "POST", f"{holder}/token?overlap=1h").status_code == 422
    assert admin(room, "POST", f"{holder}/token", overlap="soon").status_code == 422
    assert good(first, second) == [True, True]
    assert admin(room, "DELETE", f"{holder}/old-tokens").status_code == 204
    assert good(first, second) == [False, True]
    third = rotate(overlap=0.3)
    wait_for(lambda: good(second, third) == [False, True])


def test_a_download_is_recorded(room):
    assert admin(room, "GET", "backup").status_code == 200
    [backup] = actions(room, "backup")
    assert room.get("/v1/actions", since=backup["time"], until=backup["time"])["actions"] == [
        backup
    ]
    assert "Action: backup." in room.log


def cause(gate, token, sensor):
    with pytest.raises(Refusal) as refused, gate.call(token) as caller:
        caller.claim(sensor)
    return refused.value.cause


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_a_refusal_is_final_only_where_no_reload_could_change_it(tmp_path):
    def problem(**hosts):
        return Problem([[1]] * len(hosts), 0, sensors=list(hosts), hosts=list(hosts.values()))

    async with Ledger.open(problem(a="gw", b="old", c=None), str(tmp_path)) as ledger:
        host, retired = await ledger.rotate_host("gw"), await ledger.rotate_host("old")
        gate = Gate((await ledger.reload(problem(a="gw", c=None)))[0], None)
        with store.connect(str(tmp_path)) as database:
            early = tokens.issue(database, ["d"])["d"]
        await until(lambda: gate.ledger.keyring.awaits("d"))
        assert cause(gate, early, "d") == cause(gate, host, "d") == Cause.UNAVAILABLE
        assert cause(gate, host, "b") == cause(gate, host, "typo") == Cause.UNKNOWN_SENSOR
        assert cause(gate, host, "c") == Cause.FORBIDDEN
        assert cause(gate, retired, "b") == cause(gate, "tm_wrong", "a") == Cause.UNAUTHENTICATED
        ledger.committer.failure = "The database is down."
        assert cause(gate, "tm_issued_meanwhile", "a") == Cause.UNAVAILABLE

"""The webhook, from real servers to a real receiver."""

import pytest

from server_service.webhook import address, next_pause
from tests.support.operating import metric, reporting, write_room
from tests.support.postgres import FOLDERS, Postgres
from tests.support.receiver import Receiver
from tests.support.server import Server, wait_for
from truemean.errors import InputError

SETTINGS = 'window = "0.5s"\nsigma = 0.1\ntolerance = 0.1'
DIRECT = {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}


@pytest.fixture
def problem(tmp_path):
    return write_room(tmp_path, SETTINGS, a=1, b=1, c=1, d=1)


@pytest.fixture
def receiver():
    with Receiver("/hooks/s3cret?key=s3cret") as receiver:
        yield receiver


def offsets(events):
    found = [each for each in events if each.get("incident", {}).get("kind") == "offset"]
    return [(each["event"], each["incident"]["sensor"]) for each in found]


def stored_offsets(server):
    return [x for x in server.get("/v1/incidents")["incidents"] if x["kind"] == "offset"]


@pytest.mark.trial
def test_events_outlast_a_failing_receiver_and_a_kill_and_come_in_order(
    problem, receiver, tmp_path
):
    receiver.status = 500
    with Server(problem, tmp_path / "state", "--webhook", receiver.url, env=DIRECT) as server:
        with reporting(server, {"a": 20, "b": 20, "c": 20, "d": 25}) as levels:
            wait_for(lambda: stored_offsets(server))
            levels["d"] = 20
            [incident] = wait_for(lambda: [x for x in stored_offsets(server) if x["until"]])
        wait_for(lambda: len(receiver.tries) > 2)
        assert len({each["id"] for each in receiver.tries}) == 1  # nothing overtakes the first
        assert metric(server, 'truemean_webhook_posts_total{outcome="failed"}') >= 2
        wait_for(lambda: metric(server, "truemean_webhook_waiting") >= 3)
        assert server.log.count("The webhook failed (it answered 500)") == 1

        receiver.status, tries = None, len(receiver.tries)
        server.kill()
        server.start()
        wait_for(lambda: len(receiver.tries) > tries)
        assert server.post("a", [20])["accepted"] == 1  # while the receiver hangs
        assert server.stop() == 0

        receiver.status = 200
        server.start()
        wait_for(lambda: len(offsets(receiver.events)) == 2)
        assert offsets(receiver.events) == [("incident_start", "d"), ("incident_end", "d")]
        assert incident in [each.get("incident") for each in receiver.events]
        assert receiver.posts[0] == receiver.tries[0]
        assert (times := [each["time"] for each in receiver.posts]) == sorted(times)
        for of in ("estimate", "now"):
            told = [each for each in receiver.events if each.get("of") == of]
            assert [x["previous"] for x in told] == ["waiting", *(x["status"] for x in told[:-1])]
        assert receiver.paths == {"/hooks/s3cret?key=s3cret"}
        assert "s3cret" not in server.log + server.http.get("/metrics").text
        assert "Traceback" not in server.log


@pytest.mark.trial
def test_one_replica_posts_and_the_other_takes_over(problem, receiver, program):
    env = DIRECT | {"TRUEMEAN_WEBHOOK": f"{receiver.url}\n"}
    with Postgres(program("initdb", *FOLDERS)) as postgres:
        url = postgres.database()
        with (
            Server(problem, url, env=env) as leader,
            Server(problem, url, env=env) as other,
            reporting(other, {"a": 20, "b": 20, "c": 20, "d": 25}) as levels,
        ):
            wait_for(lambda: offsets(receiver.events))
            assert metric(other, 'truemean_webhook_posts_total{outcome="taken"}') == 0
            assert leader.stop() == 0
            wait_for(lambda: metric(other, "truemean_leader"))
            levels["d"] = 20
            wait_for(lambda: len(offsets(receiver.events)) > 1)
    assert offsets(receiver.events) == [("incident_start", "d"), ("incident_end", "d")]
    assert len({each["id"] for each in receiver.posts}) == len(receiver.posts)


@pytest.mark.parametrize(
    "text", ["s3cret", "ftp://h/s3cret", "http:///s3cret", "http://h:s3cret/", "http://s3cret h/"]
)
def test_a_bad_url_is_refused_and_not_quoted(text):
    with pytest.raises(InputError, match="The webhook must be a URL") as error:
        address(text)
    assert "s3cret" not in str(error.value)


def test_pauses_double_up_to_a_minute_and_heed_the_receiver():
    pauses = [0.0]
    for _ in range(9):
        pauses.append(next_pause(pauses[-1]))
    assert pauses[1:] == [0.5, 1, 2, 4, 8, 16, 32, 60, 60]
    assert (next_pause(1, asked=20), next_pause(1, asked=1e99)) == (20, 60)

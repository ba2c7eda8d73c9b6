"""Muting a sensor, on a real server."""

import time

import pytest

from tests.support.operating import (
    actions,
    admin,
    metric,
    reporting,
    sensors,
    shown,
    write_room,
)
from tests.support.server import Server, wait_for

SETTINGS = 'window = "0.5s"\nsigma = 0.1\ntolerance = 0.1'


def mute(server, sensor, **end):
    body = {"reason": "On the bench"} | (end or {"for": "1h"})
    return admin(server, "POST", f"sensors/{sensor}/mute", **body).raise_for_status().json()


def condition(server):
    return wait_for(lambda: server.get("/v1/problem")["certificate"])["condition"]


@pytest.fixture
def room(tmp_path):
    with Server(write_room(tmp_path, SETTINGS, a=1, b=1, c=1), tmp_path / "state") as server:
        yield server


@pytest.mark.trial
def test_every_answer_is_worked_out_without_a_muted_liar(room):
    with reporting(room, {"a": 20, "b": 20, "c": 25}) as levels:
        wait_for(lambda: room.get("/v1/incidents")["incidents"])
        assert condition(room) == "holds"
        since = mute(room, "c")["since"]
        assert condition(room) == "fails"
        shown(room, "flag", {"c": "muted"})
        wait_for(lambda: room.get("/v1/now")["since"] > since)
        period = room.get("/v1/estimate", since=since - 100)
        for answer in room.get("/v1/estimate"), room.get("/v1/now"), period:
            assert (answer["status"], answer["suspects"]) == ("degraded", [])
            assert answer["reason"].endswith(" Muted: c.")
            assert not answer["unknowns"][0]["protected"]
        [plain] = room.get("/v1/estimate", estimator="least-squares")["unknowns"]
        assert plain["value"] == pytest.approx(20, abs=0.1)
        assert sensors(room)["c"]["state"] == "ok" and "bench" in sensors(room)["c"]["reason"]
        assert metric(room, 'truemean_sensor_flag{flag="muted",sensor="c"}') == 1
        [incident] = wait_for(
            lambda: [x for x in room.get("/v1/incidents")["incidents"] if x["until"]]
        )

        levels["c"] = 20
        assert admin(room, "POST", "sensors/c/reset").status_code == 204
        assert admin(room, "DELETE", "sensors/c/mute").status_code == 204
        wait_for(
            lambda: room.get("/v1/now")["status"] == room.get("/v1/estimate")["status"] == "ok"
        )
        assert condition(room) == "holds"
        assert room.get("/v1/incidents")["incidents"] == [incident]
        windows = room.get("/v1/track")["windows"]
        assert any("Muted: c." in (each["reason"] or "") for each in windows)
    assert [each["kind"] for each in room.get("/v1/actions")["actions"]] == [
        "mute",
        "reset",
        "unmute",
    ]
    assert "Action: mute c. Until 20" in room.log and "Traceback" not in room.log


@pytest.mark.trial
def test_readings_taken_during_a_mute_are_counted_and_spoil_nothing(room):
    room.post("c", [20, 20])
    muted = mute(room, "c", until=time.time() + 3600)
    assert room.post("c", [99, 99, 99]) == {"accepted": 3, "rejected": 0}
    assert room.restart().get("/v1/mutes") == {"mutes": [muted]}
    shown(room, "flag", {"c": "muted"})

    short = mute(room, "c", **{"for": 0.2})
    assert short["since"] == muted["since"]
    wait_for(lambda: "c is no longer muted." in room.log)
    # A backlog from before the mute, from within it, and from now.
    ages = [time.time() - muted["since"] + offset for offset in (100, -0.5)]
    room.post("c", [23, 99, 21], ages=[*ages, 0])
    shown(room, "count", {"c": 8})
    assert sensors(room)["c"]["mean"] == 21
    assert room.get("/v1/mutes") == {"mutes": []}


@pytest.mark.trial
def test_a_mute_that_makes_no_sense_is_refused(room):
    for body, cause in [
        ({"for": "1h"}, "reason: Field required"),
        ({"reason": " ", "for": "1h"}, "one line of text"),
        ({"reason": "a\nERROR forged", "for": "1h"}, "one line of text"),
        ({"reason": "x"}, 'either "for" or "until"'),
        ({"reason": "x", "for": "1h", "until": 1}, 'either "for" or "until"'),
        ({"reason": "x", "for": "a while"}, "for must be a positive time"),
        ({"reason": "x", "until": time.time() - 1}, "in the future"),
        ({"reason": "x", "until": time.time() * 1000}, "within 366 days"),
    ]:
        refused = admin(room, "POST", "sensors/a/mute", **body)
        assert refused.status_code == 422 and cause in refused.json()["detail"]
    assert admin(room, "POST", "sensors/z/mute", reason="x", until=1).status_code == 404
    assert room.http.post("/v1/sensors/a/mute", json={"reason": "x", "for": 9}).status_code == 401
    assert admin(room, "DELETE", "sensors/a/mute").status_code == 204
    assert room.http.get("/v1/sensors/a/mute").headers["Allow"] == "POST, DELETE"
    assert actions(room, "mute") == actions(room, "unmute") == []

    for sensor in "abc":
        room.post(sensor, [1, 2])
        mute(room, sensor)
    wait_for(lambda: room.get("/v1/estimate")["status"] == "waiting")
    assert room.get("/v1/estimate", estimator="two-timescale")["status"] == "waiting"
    assert condition(room) == "fails" and "Traceback" not in room.log

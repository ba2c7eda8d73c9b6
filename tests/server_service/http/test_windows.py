"""Now, tracks, incidents and periods, on a real server."""

import csv
import io
import json
import time

import numpy as np
import pytest

from server_service.http.reads import models
from tests.support import moving
from tests.support.server import Server, paper_problem, wait_for
from truemean import Problem
from truemean.files.problem_file import save

LIE = 600, 1000


def documented(model, body):
    model.model_validate_json(json.dumps(body), strict=True, extra="forbid")
    return body


def values(body, field="value"):
    return np.array([unknown[field] for unknown in body["unknowns"]], float)


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    """A server that got 25 minutes of the moving world as a backlog, and when those began."""
    folder = tmp_path_factory.mktemp("windows")
    world = moving.Moving(np.random.default_rng(0), 1500, [(6, *LIE, 2.0)])
    # Away from the edges of windows, which the time that a post takes would blur.
    world.readings = world.readings[world.readings["time"] % 20 < 18]
    with Server(paper_problem(folder, window="20s"), folder / "state") as server:
        assert server.tokens
        start = time.time() // 20 * 20 - 1540
        # In two rounds, since one sensor that is late alone cannot have the past judged again.
        for part in slice(-1), slice(-1, None):
            for sensor, whole in world.readings.groupby("sensor"):
                own = whole.iloc[part]
                server.post(sensor, own["value"], ages=(time.time() - start - own["time"]).tolist())
        wait_for(lambda: server.get("/v1/incidents", sensor="p7", until=start + 1400)["incidents"])
        yield server, world, start


@pytest.mark.trial
def test_a_track_is_what_the_library_makes_of_the_same_readings(past):
    server, world, start = past
    body, expected = documented(models.Track, server.get("/v1/track")), world.track()
    assert body["window"] == 20
    assert [each["since"] - start for each in body["windows"]] == expected.since.tolist()
    assert [each["suspects"] for each in body["windows"]] == expected.suspects
    widths = expected.high - expected.low
    assert np.all(np.abs(list(map(values, body["windows"])) - expected.value) < widths / 2)


def test_a_track_can_be_narrowed_to_some_unknowns(past):
    server, _, _ = past
    whole = server.get("/v1/track")["windows"][30]
    body = documented(models.Track, server.get("/v1/track", unknown=["L8", "edge"]))
    assert body["windows"][30]["unknowns"] == [whole["unknowns"][3], whole["unknowns"][0]]
    assert "expanded" not in body["windows"][30]
    lines = server.http.get("/v1/track?unknown=L6&format=csv").text.splitlines()
    assert {line.split(",")[2] for line in lines} == {"unknown", "L6"}
    assert "Did you mean 'edge'?" in server.http.get("/v1/track?unknown=egde").json()["detail"]


@pytest.mark.trial
def test_a_fault_in_a_backlog_is_one_stored_incident_through_a_restart(past):
    server, _, start = past

    def offsets():
        body = documented(models.Incidents, server.get("/v1/incidents"))
        return [each for each in body["incidents"] if each["kind"] == "offset"]

    [incident] = wait_for(lambda: [each for each in offsets() if each["until"]])
    assert (incident["sensor"], incident["size"]) == ("p7", pytest.approx(2, rel=0.1))
    assert (incident["since"] - start, incident["until"] - start) == LIE
    server.restart()
    wait_for(lambda: server.get("/v1/now")["since"])
    assert offsets() == [incident]
    assert server.get("/v1/incidents", until=start + 500)["incidents"] == []


def test_now_is_not_ok_with_every_sensor_dead(past):
    body = wait_for(lambda: (now := past[0].get("/v1/now"))["since"] and now)
    documented(models.Estimate, body)
    assert (body["status"], body["until"] - body["since"]) == ("waiting", 20)
    assert np.isnan(values(body)).all()


def test_the_long_run_mean_is_called_moving_and_a_period_narrows_it(past):
    server, world, start = past
    assert server.get("/v1/estimate")["moving"]
    body = server.get("/v1/estimate", since=start + LIE[0], until=start + LIE[1])
    documented(models.Estimate, body)
    assert (body["since"] - start, body["until"] - start, body["suspects"]) == (*LIE, ["p7"])
    assert values(body) == pytest.approx(world.truth(*np.array(LIE)[:, None])[0], abs=0.1)
    assert server.get("/v1/estimate", until=start - 10)["status"] == "waiting"


def test_a_track_in_longer_windows_as_csv(past):
    server, world, start = past
    query = {"since": start + 240, "until": start + 480, "window": "1m", "format": "csv"}
    rows = list(csv.DictReader(io.StringIO(server.http.get("/v1/track", params=query).text)))
    edge = [float(row["value"]) for row in rows if row["unknown"] == "edge"]
    since = np.arange((start + 240) // 60 * 60, start + 480, 60) - start
    assert edge == pytest.approx(world.truth(since, since + 60)[:, 0], abs=0.15)


def test_one_sensors_track_shows_its_residuals(past):
    server, _, start = past
    body = server.get("/v1/sensors/p7/track", since=start + 580, until=start + 640)
    windows = documented(models.SensorTrack, body)["windows"]
    assert [each["residual"] for each in windows] == pytest.approx([0, 2, 2], abs=0.4)
    assert [each["suspect"] for each in windows] == [False, True, True]
    assert all(each["count"] > 0 for each in windows)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("/v1/track?window=soon", "window must be"),
        ("/v1/track?since=0&window=7s", "Ask for a window such as"),
        ("/v1/track?since=5&until=5", "before until"),
        ("/v1/track?since=1800000000000", "since"),
        ("/v1/estimate?since=0&estimator=two-timescale", "keeps no past"),
        ("/v1/sensors/P7/track", "Did you mean 'p7'"),
        ("/v1/incidents?sensor=nobody", "No sensor"),
    ],
)
def test_a_bad_query_is_told_why(past, path, cause):
    response = past[0].http.get(path)
    assert response.is_client_error
    assert cause in response.json()["detail"]


@pytest.mark.trial
def test_live_readings_choose_a_window_and_now_follows_a_step(tmp_path):
    problem = Problem(np.ones((4, 1)), sensors=list("abcd"), sigma=0.2)
    rng = np.random.default_rng(0)
    with Server(save(problem, tmp_path), tmp_path / "state") as server:
        assert (server.get("/v1/now")["since"], server.get("/v1/track")["windows"]) == (None, [])

        def shows(level, lie, suspects):
            for name in "abcd":
                server.post(name, rng.normal(level + lie * (name == "d"), 0.2, 5))
            now = server.get("/v1/now")
            right = now["status"] == "ok" and abs(values(now)[0] - level) < 0.1
            return right and now["suspects"] == suspects

        wait_for(lambda: shows(21.5, 0, []))
        wait_for(lambda: shows(24.5, 10, ["d"]))
        assert 'truemean_sensor_incident{kind="offset",sensor="d"} 1' in wait_for(
            lambda: "sensor_incident{" in (text := server.http.get("/metrics").text) and text
        )
        wait_for(lambda: shows(24.5, 0, []))
        assert "Incident: d, offset since" in server.log
        wait_for(lambda: server.get("/v1/now")["status"] == "waiting")

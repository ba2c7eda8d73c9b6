"""Five thermometers in a room whose temperature swings."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import truemean
from truemean import Problem, paper

pytestmark = pytest.mark.filterwarnings("error")
each_pace = pytest.mark.parametrize("gap", [3, 60], ids=["many a window", "one a window"])


def room(gap, seed=0, swing=3.0, noise=0.1, minutes=150):
    """A reading from each of a to e every `gap` seconds, indexed by the second."""
    times = pd.Index(np.arange(0.0, 60 * minutes, gap), name="time")
    truth = 20 + swing * np.sin(times.to_numpy() / 1500)
    errors = noise * np.random.default_rng(seed).normal(size=(len(times), 5))
    return pd.DataFrame(truth[:, None] + errors, times, list("abcde"))


def follow(frame, **settings):
    problem = Problem(np.ones((5, 1)), sensors=frame.columns, window="1m", **settings)
    return truemean.track(problem, frame)


def only(track, kind):
    [incident] = [each for each in track.incidents if each.kind == kind]
    assert {each.sensor for each in track.incidents} == {incident.sensor}
    return incident


@each_pace
@pytest.mark.parametrize("swing", [0, 3])
def test_a_stuck_sensor_is_an_incident_even_if_it_does_no_harm(gap, swing):
    frame = room(gap, swing=swing)
    frame.loc[3000:5999, "b"] = frame.loc[3000, "b"]
    incident = only(follow(frame), "stuck")
    assert (incident.sensor, incident.since, incident.until) == ("b", 3000, 6000)


@each_pace
def test_a_noisy_sensor_is_an_incident_and_the_estimate_holds(gap):
    frame = room(gap)
    frame.loc[3000:5999, "c"] += 5 * np.random.default_rng(1).normal(size=3000 // gap)
    track = follow(frame)
    incident = only(track, "noisy")
    assert incident.sensor == "c"
    assert (incident.since, incident.until) == pytest.approx((3000, 6000), abs=180)
    assert incident.size == pytest.approx(5, rel=0.5)
    assert np.abs(track.value - follow(room(gap)).value)[5:].max() < 0.2


@each_pace
def test_silence_goes_by_a_sensors_recent_gaps(gap):
    frame = room(gap)
    frame.loc[3000:5999, "d"] = np.nan
    frame.loc[frame.index % 600 > 0, "e"] = np.nan  # slow, but not silent
    incident = only(follow(frame), "silent")
    assert (incident.sensor, incident.since, incident.until) == ("d", 3000, 6000)
    assert (incident.named, incident.size) == (3360, None)


@each_pace
def test_it_is_not_ok_while_every_sensor_is_dead_or_every_feed_frozen(gap):
    frame = room(gap)
    frame.loc[3000:3599] = np.nan
    frame.loc[6000:] = frame.loc[6000].to_numpy()
    track = follow(frame)
    status = np.array(track.status)
    assert set(status[50:60]) == {"waiting"}
    assert np.isnan(track.value[50:60]).all()
    assert set(status[61:100]) == {"ok"}
    assert "ok" not in status[103:]
    assert all("are stuck" in each.reason for each in track.windows[103:])


@each_pace
@pytest.mark.parametrize("noise", [0, 0.05])
def test_coarse_sensors_that_rest_on_a_value_are_not_stuck(gap, noise):
    track = follow((room(gap, swing=1, noise=noise) * 2).round() / 2)
    assert (track.incidents, set(track.status[10:])) == ([], {"ok"})


def test_a_fault_is_named_at_once_after_a_long_good_record():
    frame = room(20, minutes=600)
    frame.loc[35_400:, "a"] += 2.5
    incident = only(follow(frame), "offset")
    assert (incident.since, incident.until) == (35_400, None)
    assert incident.named <= 35_520


@pytest.mark.trial
def test_standing_offsets_need_a_tolerance_and_the_reason_says_which():
    frame = room(3) + np.array([0.3, -0.2, 0.1, -0.35, 0])
    frame.loc[6000:, "e"] += 6
    refused = follow(frame).windows[60]
    assert refused.status == "inconsistent"
    enough = float(refused.reason.split("a tolerance of ")[1].split()[0])
    assert 0.1 <= enough <= 0.5
    for tolerance in (0.35, "learn"):
        track = follow(frame, tolerance=tolerance)
        assert set(track.status) == {"ok"}
        incident = only(track, "offset")
        assert (incident.sensor, incident.since, incident.named) == ("e", 6000, 6060)


def test_slow_noise_is_not_taken_for_a_lie():
    frame = room(3, noise=0)
    frame += (
        lfilter([1], [1, -0.97], np.random.default_rng(0).normal(size=frame.shape), axis=0) / 20
    )
    assert [each for each in follow(frame).incidents if each.kind == "offset"] == []


def test_a_lying_host_counts_as_one_liar():
    frame = room(3)
    frame.loc[3000:5999, ["a", "b"]] += 4
    assert "inconsistent" in follow(frame).status
    track = follow(frame, hosts=["x", "x", "y", "z", "w"])
    assert set(track.status) == {"ok"}
    assert (track.windows[70].suspect_hosts, track.suspects[70]) == (["x"], ["a", "b"])
    assert [(each.since, each.until) for each in track.incidents] == [(3000, 6000)] * 2


def test_faults_beyond_max_liars_are_followed_with_max_faults():
    frame = pd.concat([room(10, seed).add_suffix(str(seed)) for seed in range(3)], axis=1)
    faults = {"a0": (1200, 6000), "c1": (2400, 4800), "e2": (3600, 7200)}
    for name, (since, until) in faults.items():
        frame.loc[since : until - 1, name] += 3
    problem = Problem(np.ones((15, 1)), sensors=frame.columns, window=60, max_faults=4)
    track = truemean.track(problem, frame)
    assert {each.sensor: (each.since, each.until) for each in track.incidents} == faults
    assert set(track.status) == {"ok"}


@pytest.mark.parametrize("seed", range(6))
def test_held_sensors_that_switch_seconds_apart_are_not_stuck(seed):
    rng = np.random.default_rng(seed)
    switches = np.cumsum(rng.uniform(900, 1500, 10))
    rows = [
        (time, name, 100 + 100 * (k % 2))
        for name in "abc"
        for k, time in enumerate(switches - switches[0] + rng.uniform(0, 20, 10))
    ]
    problem = Problem(np.ones((3, 1)), sensors=list("abc"), window=60, kind="held")
    frame = pd.DataFrame(rows, columns=["time", "sensor", "value"])
    assert truemean.track(problem, frame).incidents == []


@pytest.mark.parametrize("seed", range(3))
def test_two_liars_that_pass_for_one_in_some_windows_are_never_ok(seed):
    problem = paper.network(sigma=1, window=3600)
    times = pd.Index(np.arange(450.0, 48 * 3600, 900), name="time")
    values = problem.design @ paper.MEAN + np.random.default_rng(seed).normal(size=(192, 7))
    values[:, 5:] *= 1000
    assert "ok" not in truemean.track(problem, pd.DataFrame(values, times, problem.sensors)).status


def test_it_is_ok_again_soon_after_one_of_two_liars_recovers():
    frame = room(3)
    frame.loc[1200:, "a"] += 4
    frame.loc[3000:3299, "b"] -= 4
    status = follow(frame).status
    assert status[50:] == ["inconsistent"] * 5 + ["degraded"] * 5 + ["ok"] * 90

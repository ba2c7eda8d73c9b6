"""Five sensors of one moving quantity, which report at awkward times or lie now and then."""

import numpy as np
import pandas as pd
import pytest

import truemean
from truemean import Problem

pytestmark = pytest.mark.filterwarnings("error")


def five(**settings):
    return Problem(np.ones((5, 1)), sensors="abcde", **settings)


def swing(times):
    return 20 + 3 * np.sin(times / 150)


def readings(truth, gap, noise=0.1, staggered=True, seconds=1000):
    """A reading from each sensor every `gap` seconds, by turns or all at once."""
    rounds = np.arange(0.0, seconds, gap)[:, None]
    times = (rounds + staggered * gap * (np.arange(5) + 0.5) / 5).ravel()
    values = np.random.default_rng(0).normal(truth(times), noise)
    return pd.DataFrame({"time": times, "sensor": list("abcde") * len(rounds), "value": values})


def misses(track, truth):
    """Which windows are `ok` although their interval lacks the true mean."""
    inside = np.linspace(track.since, track.until, 201)[1::2]
    means = truth(inside).mean(axis=0)
    return (np.array(track.status) == "ok") & (
        (means < track.low[:, 0]) | (means > track.high[:, 0])
    )


@pytest.mark.parametrize("at", [305, 505, 705])
@pytest.mark.parametrize(("leave", "join"), [("a", "b"), ("ab", ""), ("", "ab")])
def test_sensors_that_miss_a_step_by_leaving_or_joining_get_nobody_accused(at, leave, join):
    frame = readings(lambda times: 20 + 10 * (times > at), gap=2)
    gone = frame.sensor.isin(list(leave)) & (frame.time > at - 50)
    to_come = frame.sensor.isin(list(join)) & (frame.time < at + 50)
    estimate = truemean.fit(five(), frame[~gone & ~to_come])
    assert (estimate.status, estimate.suspects) == ("ok", [])
    assert estimate.low[0] < 30 - at / 100 < estimate.high[0]


def test_the_interval_covers_the_window_although_all_report_at_its_start():
    track = truemean.track(five(window=10), readings(swing, 10, noise=0.01, staggered=False))
    assert track.status[20:].count("ok") > 70
    assert misses(track, swing).mean() < 0.05


@pytest.mark.parametrize("settings", [{}, {"sigma": 0.1}])
def test_a_sensor_that_lies_every_other_minute_is_named_each_time(settings):
    frame = readings(swing, 10, seconds=1500)
    frame.loc[(frame.sensor == "a") & (frame.time // 60 % 2 == 1), "value"] += 5
    track = truemean.track(five(window=10, **settings), frame)
    named = np.array([each == ["a"] for each in track.suspects])
    assert named[track.since // 60 % 2 == 1].mean() > 0.8
    assert misses(track, swing).mean() < 0.05


def test_it_does_not_stay_ok_when_coarse_feeds_all_freeze():
    frame = readings(swing, 10, noise=0.03, seconds=1500).round({"value": 1})
    frame["value"] = frame.value.where(frame.time < 400).groupby(frame.sensor).ffill()
    assert "ok" not in truemean.track(five(window=10), frame).status[70:]


def test_counts_of_rare_events_are_not_taken_for_faults():
    frame = readings(swing, 10)
    frame["value"] = 1.0 * (np.random.default_rng(0).random(len(frame)) < 0.1)
    track = truemean.track(five(window=10, resolution=0), frame)
    assert track.incidents == []
    assert misses(track, lambda times: 0.1 + 0 * times).mean() < 0.05

"""Each kind of reading gives the same right answer through `fit`, `track` and a server."""

import time
import warnings

import numpy as np
import pandas as pd
import pytest

import truemean
from tests.support.server import Server, wait_for
from truemean import InputError, Problem
from truemean.files.problem_file import save
from truemean.kinds import series
from truemean.kinds.trail import blank

pytestmark = pytest.mark.filterwarnings("error")
START = 1_700_006_400  # a midnight


def four(**settings):
    return Problem(np.ones((4, 1)), sensors="abcd", **settings)


def frame(**readings):
    """From each sensor's (seconds, values)."""
    parts = (
        pd.DataFrame({"time": START + np.asarray(t), "sensor": name, "value": y})
        for name, (t, y) in readings.items()
    )
    return pd.concat(parts).sort_values("time", kind="stable")


def on_change(rng):
    """2,000 W for 6 minutes of each hour. a, b and c report on change, and d each minute."""
    changes = (3600 * np.arange(6)[:, None] + np.arange(0, 361, 10)).ravel()
    minutes = np.arange(0, 6 * 3600, 60)

    def power(times):
        return times, (times % 3600 < 360) * (2000 + rng.normal(0, 5, len(times)))

    return frame(a=power(changes), b=power(changes), c=power(changes), d=power(minutes))


def counters(rng):
    """Four kWh meters on a 1 kW load. c wraps at 1,000, and d restarts from 0."""
    times = np.arange(0, 6 * 3600, 60)
    totals = np.array([[120], [5.5], [997], [400]]) + times / 3600
    totals[2] %= 1000
    totals[3, 200:] -= totals[3, 200]
    return frame(**{name: (times, own.round(3)) for name, own in zip("abcd", totals, strict=True)})


def wind(rng):
    times = np.arange(0, 3000, 10)
    return frame(**{name: (times, rng.normal(2, 8, 300).round() % 360) for name in "abcd"})


def glitching(value, share):
    def readings(rng):
        times, values = np.arange(0, 18_000, 60), rng.normal(21, 0.1, (4, 300)).round(2)
        values[rng.random(values.shape) < share] = value
        return frame(**{name: (times, own) for name, own in zip("abcd", values, strict=True)})

    return readings


# The readings, the settings that any kind needs, those of this kind, the truth and its tolerance.
CASES = {
    "held": (on_change, {"tolerance": 20}, {"kind": ["held"] * 3 + ["sample"]}, 200, 3),
    "counter": (counters, {}, {"kind": "counter", "per": "1h"}, 1, 0.001),
    "period": (wind, {}, {"period": 360}, 2, 1),
    "despike": (glitching(-100, 0.02), {"tolerance": 0.2}, {"despike": True}, 21, 0.02),
    "ignore": (glitching(0, 0.04), {"tolerance": 0.2}, {"ignore": [0, 85]}, 21, 0.02),
}
each_case = pytest.mark.parametrize("case", CASES)


@each_case
def test_fit_and_track_are_right_and_name_nobody(case):
    make, common, own, truth, within = CASES[case]
    readings, problem = make(np.random.default_rng(0)), four(**common, **own)
    estimate = truemean.fit(problem, readings)
    assert (estimate.status, estimate.suspects) == ("ok", [])
    assert estimate.value[0] == pytest.approx(truth, abs=within)
    assert estimate.low[0] <= truth <= estimate.high[0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Refused .* to be ignored")
        track = truemean.track(problem, readings)
    assert track.incidents == []
    errors = (
        (track.value[:, 0] - truth + 180) % 360 - 180 if case == "period" else track.value - truth
    )
    assert np.nanmean(errors) == pytest.approx(0, abs=2 * within)


@each_case
def test_a_note_names_the_setting_that_is_missing(case):
    make, common, *_ = CASES[case]
    for estimator in (truemean.fit, truemean.track):
        with pytest.warns(UserWarning, match=case):
            estimator(four(**common, window="10m"), make(np.random.default_rng(0)))


@each_case
@pytest.mark.trial
def test_a_server_gives_what_fit_does_across_batches_and_a_restart(case, tmp_path):
    make, common, own, truth, within = CASES[case]
    readings, problem = make(np.random.default_rng(0)), four(**common, **own)
    with Server(save(problem, tmp_path), tmp_path / "state") as server:
        assert server.tokens
        origin, counted = time.time() - readings["time"].max(), 0
        for number, rows in enumerate(np.array_split(np.arange(len(readings)), 3)):
            for sensor, part in readings.iloc[rows].groupby("sensor"):
                ages = (time.time() - origin - part["time"]).tolist()
                counted += server.post(sensor, part["value"], ages=ages)["accepted"]
            if not number:
                server.restart()
        estimate = server.estimate(counted)
        assert (estimate["status"], estimate["suspects"]) == ("ok", [])
        assert estimate["measurements"] == truemean.fit(problem, readings).measurements
        assert estimate["unknowns"][0]["value"] == pytest.approx(truth, abs=2 * within)


@pytest.mark.trial
def test_a_steady_held_sensor_is_heard_up_to_its_limit():
    early, all_along = np.arange(0, 600, 60), np.arange(0, 7200, 60)
    readings = frame(**dict.fromkeys("abc", (early, 21 + early % 120 / 600)), d=(all_along, 85))
    settings = {"sigma": 0.2, "half_life": "10m", "kind": "held"}
    estimate = truemean.fit(four(**settings), readings)
    assert (estimate.status, estimate.suspects) == ("ok", ["d"])
    assert estimate.value == pytest.approx([21.1], abs=0.01)
    assert truemean.track(four(**settings), readings).suspects[-1] == ["d"]
    assert truemean.fit(four(**settings, hold="20m"), readings).status == "degraded"
    lapsed = truemean.track(four(**settings, hold="20m"), readings).incidents
    assert {(i.sensor, i.since - START) for i in lapsed if i.kind == "silent"} == {
        (name, 1740) for name in "abc"
    }


@pytest.mark.trial
def test_a_live_held_sensor_is_in_every_window_until_it_lapses(tmp_path):
    problem = four(kind="held", hold="8s", sigma=0.2, window="1s")
    with Server(save(problem, tmp_path), tmp_path / "state") as server:
        for name in "abcd":
            server.post(name, [21])
        sent = time.time()
        now = wait_for(lambda: ((now := server.get("/v1/now"))["since"] or 0) > sent and now)
        assert (now["status"], now["unknowns"][0]["value"]) == ("ok", pytest.approx(21))
        wait_for(lambda: server.get("/v1/now")["status"] == "waiting")
        wait_for(
            lambda: {row["state"] for row in server.get("/v1/sensors")["sensors"]} == {"silent"}
        )


@pytest.mark.parametrize(
    ("totals", "rates"),
    [
        ([65_520, 65_530, 4, 14], [10, 10, 10]),
        ([500, 510, 3, 13], [10, 10]),
        ([500, 510, 0, 530, 540], [10, 10, 10]),
        ([500, 510, 0, 0, 540, 550], [10, 10, 10]),
        ([0, 10, 20, 0, 10, 20, 30], [10] * 5),
    ],
    ids=["wrap", "reset", "a false zero", "two", "a reset that soon passes the old total"],
)
@pytest.mark.parametrize("size", [1, 2, 9])
def test_a_counter_keeps_its_rate_through_a_drop_however_it_is_batched(totals, rates, size):
    trail, totals, found = blank(1)[0], np.array(totals, float), []
    for start in range(0, len(totals), size):
        times = np.arange(len(totals), dtype=float)[start : start + size]
        found += series.rates(totals[start : start + size], times, trail).values.tolist()
    assert found == rates


def test_a_vane_that_lies_is_named_while_the_wind_turns_through_north():
    times, rng = np.arange(0, 6000, 5), np.random.default_rng(0)
    truth = 300 + times / 50
    readings = {n: (times, (truth + rng.normal(90 * (n == "d"), 3, 1200)) % 360) for n in "abcd"}
    problem = four(period=360, window="1m")
    track = truemean.track(problem, frame(**readings))
    assert track.suspects[1:] == [["d"]] * 99
    assert np.abs((track.value[:, 0] - truth[6::12] + 180) % 360 - 180).max() < 3
    estimate = truemean.fit(problem, frame(**readings))
    assert (estimate.suspects, (estimate.value[0] + 180) % 360) == (
        ["d"],
        pytest.approx(180, abs=1),
    )


@pytest.mark.parametrize("size", [1, 7, 40])
def test_despike_drops_a_spike_and_keeps_all_of_a_real_step(size):
    values, times = (
        np.random.default_rng(0).normal(np.repeat([20.0, 30.0], 20), 0.1),
        np.arange(40.0),
    )
    values[12], trail = 99, blank(1)[0]
    batches = (
        series.Spans(*[each[k : k + size] for each in (values, times, times)])
        for k in range(0, 40, size)
    )
    kept = np.concatenate([series.despiked(batch, trail).ends for batch in batches])
    assert set(range(3, 40)) - set(kept.tolist()) == {12}
    assert len(set(kept.tolist())) == len(kept)


def test_a_counter_beside_samples_of_its_rate_is_not_accused():
    rng, often, seldom = np.random.default_rng(0), np.arange(0.5, 1000, 2), np.arange(0.0, 1000, 10)
    readings = {name: (often, rng.normal(20 + often / 50, 0.05)) for name in "bcd"}
    readings = frame(a=(seldom, 20 * seldom + seldom**2 / 100), **readings)
    problem = four(kind=["counter", "sample", "sample", "sample"], window=10)
    assert truemean.fit(problem, readings).suspects == []
    assert truemean.track(problem, readings).incidents == []


def test_a_held_sensor_that_is_only_ever_on_or_off_is_named_when_it_reads_high():
    times, load = 100.0 * np.arange(6), np.tile([0, 2001.7], 3)
    readings = frame(**{name: (times, load * (1.45 if name == "a" else 1)) for name in "abcd"})
    track = truemean.track(four(kind="held", window=10), readings)
    assert {each.sensor for each in track.incidents if each.kind == "offset"} == {"a"}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"matrix": [[1, 0], [0, 1], [1, 1]], "period": 360}, "a single 1"),
        ({"matrix": [[1], [1], [1]], "period": [360, 360, np.nan]}, "must be the same"),
        ({"matrix": [[1], [1]], "period": 360, "kind": "counter"}, "it is a counter"),
        ({"matrix": [[1], [1]], "kind": "total"}, "kind must be one of"),
        ({"matrix": [[1], [1]], "despike": "yes"}, "true or false"),
        ({"matrix": [[1], [1]], "ignore": ["n/a"]}, "real numbers"),
    ],
)
def test_settings_that_make_no_sense_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**settings)


def test_a_counter_without_times_is_refused():
    with pytest.raises(InputError, match="need times"):
        truemean.fit(four(kind="counter"), [[1, 2]] * 4)


def test_every_setting_comes_back_from_a_saved_problem(tmp_path):
    problem = Problem(
        [[1, 0]] * 3 + [[0, 1]] * 4,
        window="20s",
        max_faults=2,
        tolerance=["learn"] * 6 + [0.5],
        relative_tolerance=[0, 0, 0, 0.1, 0, 0, 0],
        resolution=[0, 0.5, *[np.nan] * 5],
        hosts=["x", "x", None, "y", None, None, None],
        equals={"s7": 3},
        kind=["held"] * 3 + ["counter"] * 3 + ["sample"],
        hold="1h",
        per="1m",
        period=[360] * 3 + [np.nan] * 4,
        ignore=[[0, 85], [], [], [-1], [], [], []],
        despike=[True] + [False] * 6,
    )
    again = truemean.load(save(problem, tmp_path))
    for name, value in vars(problem).items():
        if name not in ("matrix", "design", "lawful", "angles"):
            assert repr(getattr(again, name)) == repr(value), name


@pytest.mark.parametrize("seed", range(4))
def test_glitches_that_point_the_other_way_move_no_angle_and_accuse_nobody(seed):
    rng, names = np.random.default_rng(seed), list("abcde")
    values = np.where(rng.random((3000, 5)) < 0.1, 175, rng.normal(355, 3, (3000, 5))) % 360
    frame = pd.DataFrame(values, pd.Index(np.arange(3000.0), name="time"), names)
    with warnings.catch_warnings(action="ignore"):
        estimate = truemean.fit(Problem(np.ones((5, 1)), sensors=names, period=360), frame)
    assert (estimate.status, estimate.suspects) == ("ok", [])
    assert estimate.low[0] <= 355 <= estimate.high[0]
    assert estimate.value[0] == pytest.approx(355, abs=0.3)

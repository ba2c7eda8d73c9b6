import json

import numpy as np
import pandas as pd
import pytest

import truemean
from tests.support import moving
from truemean import InputError, Problem

pytestmark = pytest.mark.filterwarnings("error")
FOUR = {"matrix": np.ones((4, 1)), "sensors": list("abcd")}
START = pd.Timestamp("2026-03-01", tz="UTC")


def day(minutes=5):
    """A day that swings by 5° about 20°, in which d is always 3° high."""
    index = pd.date_range(START, periods=1440 // minutes, freq=f"{minutes}min")
    truth = 20 + 5 * np.sin(np.linspace(0, 2 * np.pi, len(index), endpoint=False))
    noise = np.random.default_rng(0).normal(0, 0.05, (len(index), 4))
    return pd.DataFrame(truth[:, None] + noise + [0, 0, 0, 3], index, list("abcd"))


def long(wide):
    return wide.rename_axis("time").reset_index().melt("time", var_name="sensor")


FORMS = {
    "wide": lambda wide: wide,
    "no zone": lambda wide: wide.tz_localize(None),
    "another zone": lambda wide: wide.tz_convert("Asia/Tokyo"),
    "a column of times": lambda wide: wide.rename_axis("Timestamp").reset_index(),
    "long": long,
    "long, shuffled": lambda wide: long(wide).sample(frac=1, random_state=0),
    "long, by index": lambda wide: long(wide).set_index(["time", "sensor"]),
    "times as text": lambda wide: long(wide).astype({"time": str}),
    "a series each": lambda wide: dict(wide.items()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_data_frame_keeps_its_times_as_a_file_does(form, tmp_path):
    wide, path = day(30), tmp_path / "y.csv"
    long(wide).to_csv(path, index=False)
    problem = Problem(**FOUR, half_life="1h", tolerance=0.2)
    given, filed = (truemean.track(problem, each) for each in (FORMS[form](wide), path))
    assert (given.window, given.since[0]) == (1800, START.timestamp())
    np.testing.assert_allclose(given.value, filed.value)
    fitted = truemean.fit(problem, FORMS[form](wide))
    assert fitted.value == pytest.approx(truemean.fit(problem, path).value)
    assert fitted.value < 19  # the evening's, not the day's


def test_a_sensor_that_is_high_all_through_a_swinging_day_is_named():
    problem = Problem(**FOUR, tolerance=0.2)
    estimate, track = truemean.fit(problem, day()), truemean.track(None, day())
    assert (estimate.status, estimate.suspects, estimate.moving) == ("ok", ["d"], True)
    assert estimate.value == pytest.approx(20, abs=0.02)
    assert track.suspects == [["d"]] * 288
    frame = track.to_frame()
    assert list(frame) == ["value", "value_low", "value_high", "status", "suspects"]
    np.testing.assert_allclose(frame["value"], day()[["a", "b", "c"]].mean(axis=1), atol=0.1)
    assert frame.index.equals(day().index)
    json.dumps(track.to_json(), allow_nan=False)


@pytest.mark.parametrize("at", [1200, 1204, 1215])
def test_a_step_in_the_load_hides_no_liar(at):
    times = np.arange(0, 1320, 10)[:, None] + [1, 3, 5, 7]
    values = np.where(times < at, 100, 2000) + np.array([0, 0, 0, 200])
    values = values + np.random.default_rng(0).normal(0, 3, times.shape)
    frame = pd.DataFrame(
        {"time": times.ravel(), "sensor": [*"abcd"] * 132, "value": values.ravel()}
    )
    problem = Problem(**FOUR, half_life="2m", tolerance=10)
    estimate, track = truemean.fit(problem, frame), truemean.track(problem, frame)
    assert (estimate.suspects, estimate.moving) == (["d"], True)
    assert track.suspects[8:] == [["d"]] * 124
    assert track.value[-1] == pytest.approx(2000, abs=10)


@pytest.mark.parametrize("who", [["a"], ["d"], list("abcd")], ids=["honest", "liar", "all"])
def test_a_row_dated_next_year_is_left_out_with_a_note(who):
    frame = long(day() * 0 + np.random.default_rng(0).normal([21, 21, 21, 85], 0.1, (288, 4)))
    stray = pd.DataFrame({"time": START + pd.Timedelta(days=365), "sensor": who, "value": 85})
    frame, problem = pd.concat([frame[:500], stray, frame[500:]]), Problem(**FOUR, half_life="10m")
    with pytest.warns(UserWarning, match=f"{len(who)} reading.* dated 2027-03-01"):
        estimate = truemean.fit(problem, frame)
    assert (estimate.status, estimate.suspects) == ("ok", ["d"])
    assert estimate.value == pytest.approx(21, abs=0.2)
    with pytest.warns(UserWarning, match="dated 2027-03-01"):
        assert len(truemean.track(problem, frame).windows) == 288


def test_arrays_of_equal_length_are_rounds():
    track = truemean.track(Problem(**FOUR), day().to_numpy().T)
    assert (track.window, track.since[:2].tolist(), track.suspects[-1]) == (1, [0, 1], ["d"])
    with pytest.raises(InputError, match="not rounds"):
        truemean.track(Problem(**FOUR), [[1, 2], [1, 2], [1, 2], [1]])


def test_too_many_windows_are_refused_at_once():
    with pytest.raises(InputError, match="Set a longer window"):
        truemean.track(Problem(**FOUR, window=0.01), day())


@pytest.mark.trial
def test_weather_stations_need_no_setting_but_max_liars(data):
    seen = moving.weather(data)
    assert seen.worst_error < 30
    assert seen.far > 500
    assert seen.named >= 0.95 * seen.far
    assert seen.healthy_named <= 0.01 * seen.windows
    assert seen.freezes_found == (9, 9)

"""Windows that are judged many at a time, beside the same windows judged one by one or in full."""

import numpy as np
import pandas as pd
import pytest

import truemean
from truemean import Problem, paper
from truemean.estimators import subsets
from truemean.estimators.evidence import Claims, weigh
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import scope_of
from truemean.tracking.fixed import FixedFits
from truemean.tracking.holding import Holding
from truemean.tracking.recording import Recording
from truemean.tracking.replay import columns
from truemean.tracking.tracker import Tracker

pytestmark = pytest.mark.filterwarnings("error")
NAMES = list("abcdefg")


def eventful(gap, seed):
    """500 minutes of seven thermometers, with a fault of each kind and some missed readings."""
    rng, times = np.random.default_rng(seed), np.arange(0.0, 30_000, gap) + gap / 2
    truth = 20 + 3 * np.sin(times / 1500)
    values = (truth[:, None] + 0.1 * rng.normal(size=(len(times), 7))).round(2)
    frame = pd.DataFrame(values, pd.Index(times, name="time"), NAMES)
    frame.loc[6000:10_800, "a"] += 2
    frame.loc[12_000:15_000, "b"] = np.nan
    frame.loc[16_200:19_200, "c"] += 3 * rng.normal(size=len(frame.loc[16_200:19_200]))
    frame.loc[24_000:27_000, "d"] = frame.loc[24_000:, "d"].iloc[0]
    return frame.mask(rng.random(frame.shape) < 0.01)


def thermometers(**settings):
    return Problem(np.ones((7, 1)), sensors=NAMES, window=60, **settings)


@pytest.mark.parametrize("gap, settings", [(60, {}), (15, {"tolerance": "learn", "max_liars": 2})])
@pytest.mark.trial
def test_a_track_is_what_a_server_says_window_by_window(gap, settings):
    problem, frame = thermometers(**settings), eventful(gap, seed=gap)
    track = truemean.track(problem, frame)
    assert len(track.windows.runs) < 300

    long = frame.stack().dropna().reset_index()
    rows = long["level_1"].map(NAMES.index).to_numpy()
    recording = Recording(problem, [(rows, long[0].to_numpy(), long["time"].to_numpy())])
    live = Tracker(problem, 60.0)
    said = [live.step(*each) for each in columns(recording._kept, 7, 60.0, 0, 500)]
    assert [(each.status, each.suspects) for each in said] == list(
        zip(track.status, track.suspects, strict=True)
    )
    for name in ("value", "low", "high", "error", "residual", "since", "measurements"):
        ours, theirs = ([getattr(each, name) for each in side] for side in (track.windows, said))
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    assert [each.to_json() for each in track.incidents] == [
        pytest.approx(each.to_json()) for each in live.incidents
    ]


@pytest.mark.parametrize("gap", [60, 15])
@pytest.mark.trial
def test_holding_the_habits_costs_no_incident_and_little_else(gap, monkeypatch):
    frame = eventful(gap, seed=gap + 1)
    held = truemean.track(thermometers(), frame)
    monkeypatch.setattr(Holding, "hold", lambda *_: None)
    full = truemean.track(thermometers(), frame)
    assert len(full.windows.runs) == 500 > 1.5 * len(held.windows.runs)
    assert {each.kind for each in held.incidents} == {"offset", "silent", "noisy", "stuck"}
    incidents = (sorted(each.incidents, key=lambda i: (i.sensor, i.kind)) for each in (held, full))
    for ours, theirs in zip(*incidents, strict=True):
        assert (ours.sensor, ours.kind) == (theirs.sensor, theirs.kind)
        assert (ours.named, ours.until) == pytest.approx((theirs.named, theirs.until), abs=60)
    assert held.status == full.status
    widths = np.nanmedian((held.high - held.low) / (full.high - full.low))
    assert widths == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("factor", [1.8, 1 / 3])
def test_the_intervals_follow_when_all_sensors_change_their_noise(factor):
    times = pd.Index(np.arange(30.0, 60_000, 60), name="time")
    noise = np.random.default_rng(4).normal(size=(1000, 7))
    noise[400:] *= factor
    track = truemean.track(thermometers(), pd.DataFrame(20 + noise, times, NAMES))
    widths = (track.high - track.low)[:, 0]
    assert np.median(widths[600:]) / np.median(widths[100:400]) == pytest.approx(factor, rel=0.3)
    assert np.mean((track.low[400:] <= 20) & (track.high[400:] >= 20)) >= 0.95


@pytest.mark.parametrize("seed", range(5))
def test_fixed_fits_give_what_trying_each_set_gives(seed):
    rng, problem = np.random.default_rng(seed), paper.network()
    scope, used = scope_of(problem, np.ones(7, bool)), np.ones(7, bool)
    scale, errors = rng.uniform(0.5, 2, 7), rng.uniform(0.5, 2, (20, 7))
    means = scope.design @ rng.normal(size=4) + errors * rng.normal(size=errors.shape)
    figures = means, errors, np.full_like(errors, 30), errors, np.zeros_like(errors)
    system = System(scope.design, scale, scope.targets)
    judged = FixedFits.of(system, scope.groups, used, 1).judged(
        weigh(scope, Claims(*figures), 1e-5, scale)
    )
    assert judged.clear.all()
    for k in range(len(means)):
        evidence = weigh(scope, Claims(*(each[k] for each in figures)), 1e-5, scale)
        found = subsets.try_all(evidence, Regression(system, evidence.means), scope.groups, 1)
        ours = judged.value[k], judged.low[k], judged.high[k]
        np.testing.assert_allclose(ours, (found.value, found.low, found.high), atol=1e-8)

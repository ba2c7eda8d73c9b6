"""Quick versions of benchmarks/moving.py."""

import numpy as np
import pytest

from tests.support import moving
from tests.support.moving import CASES, WINDOW

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("case", CASES)
def test_the_intervals_cover_and_the_honest_are_not_accused(case):
    make, settings = CASES[case]
    world = make(np.random.default_rng(0))
    track = world.track(**settings)
    assert world.covered(track).mean() >= 0.95
    assert track.status.count("ok") >= 0.95 * len(track.status)
    assert "inconsistent" not in track.status
    assert not world.accuses_the_honest(track)
    named = {each.sensor for each in track.incidents if each.kind == "offset"}
    liars = [world.deaf, *(lie[0] for lie in world.lies)]
    assert named == {moving.SENSORS[row] for row in liars if row is not None}


@pytest.mark.parametrize(("sigmas", "patience"), [(1000, 2), (10, 2), (2, 5)])
def test_a_lie_is_one_incident_named_soon_and_cleared_soon(sigmas, patience):
    world = moving.Moving(np.random.default_rng(0), lies=moving.p7_lies(sigmas))
    track = world.track()
    [incident] = track.incidents
    assert (incident.sensor, incident.kind) == ("p7", "offset")
    assert incident.named <= 1200 + patience * WINDOW
    assert (incident.since, incident.until) == pytest.approx((1200, 2400), abs=WINDOW)
    assert incident.size == pytest.approx(sigmas * moving.NOISE, rel=0.1)
    named = track.until[[names == ["p7"] for names in track.suspects]]
    assert np.array_equal(named, np.arange(incident.named, named[-1] + 1, WINDOW))
    assert named[-1] <= 2400 + 4 * WINDOW
    ours, oracles = world.squared_errors(track)
    assert np.sqrt(ours / oracles) <= 1.15


def test_a_windows_answer_uses_nothing_later():
    world = moving.Moving(np.random.default_rng(1), seconds=1600, lies=moving.p7_lies(3))
    whole = world.track()
    world.readings = world.readings[world.readings["time"] < 1300]
    early = world.track()
    # Windows that are judged together are summed in another order, so the last digit may differ.
    np.testing.assert_allclose(early.low, whole.low[:65], rtol=1e-13)
    assert early.suspects == whole.suspects[:65]


@pytest.mark.parametrize("seed", range(3))
def test_the_intervals_are_narrow_again_as_soon_as_a_long_lie_ends(seed):
    track = moving.Moving(
        np.random.default_rng(seed), seconds=2800, lies=moving.p7_lies(10)
    ).track()
    widths = (track.high - track.low).max(axis=1)
    assert widths[123:].max() < 2 * np.median(widths[30:60])

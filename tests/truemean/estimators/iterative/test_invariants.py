"""What holds for both iterative estimators, in both modes."""

import json

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.support.feeding import Feed
from truemean import paper
from truemean.errors import InputError
from truemean.estimators.iterative import ITERATIVE
from truemean.estimators.iterative.tail import TailAverage
from truemean.problem import MAX_MAGNITUDE, Problem

both = pytest.mark.parametrize(
    ("kind", "mode"), [(kind, mode) for kind in ITERATIVE.values() for mode in ("async", "sync")]
)
EXTREME = st.sampled_from([0, 1e-160, -1e-99, 1e-30, 1, -3, MAX_MAGNITUDE, -MAX_MAGNITUDE])


def batches(count, size=40):
    rng = np.random.default_rng(0)
    return [(rng.integers(7, size=size), rng.normal(30, 5, size), 0.4 * k) for k in range(count)]


@both
def test_a_restored_estimator_goes_on_exactly(kind, mode):
    problem = paper.network(mode=mode, half_life=5)
    steady, restarted = Feed(kind, problem), Feed(kind, problem)
    for batch in batches(20):
        restarted.estimator = kind.from_bytes(problem, restarted.estimator.to_bytes())
        steady.send(*batch, budget=30)
        restarted.send(*batch, budget=30)
        assert restarted.estimate().to_json() == steady.estimate().to_json()
    assert steady.estimator.steps > 50


@both
def test_a_damaged_state_is_refused(kind, mode):
    problem = paper.network(mode=mode)
    dump = Feed(kind, problem).send(*batches(1)[0], budget=50).estimator.to_bytes()
    for damaged in (b"", b"text", dump[:-9], dump[:400] + bytes(99) + dump[499:]):
        with pytest.raises(InputError, match="damaged"):
            kind.from_bytes(problem, damaged)
    with pytest.raises(InputError, match=r"7x4.*3x3"):
        kind.from_bytes(Problem(np.eye(3), mode=mode), dump)


@both
def test_memory_stops_growing(kind, mode):
    feed, sizes = Feed(kind, paper.network(mode=mode)), []
    for rows, values, now in batches(40, 6000):
        rows[1000:] = 6
        sizes.append(len(feed.send(rows, values, now, budget=200).estimator.to_bytes()))
    assert max(sizes[20:]) < 1.3 * max(sizes[:10]) < 200_000


@both
def test_inputs_are_left_alone(kind, mode):
    feed = Feed(kind, paper.network(mode=mode))
    rows, values, now = batches(1)[0]
    feed.statistics.add(rows, values)
    for array in (rows, values, feed.statistics.records):
        array.flags.writeable = False
    feed.estimator.advance(rows, values, feed.statistics, now, 100)
    earlier = feed.estimate()
    copy = earlier.to_json()
    feed.estimator.advance(rows, values, feed.statistics, now, 100)
    assert earlier.to_json() == copy != feed.estimate().to_json()


@both
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=12, phases=[Phase.generate])
@given(
    matrix=arrays(float, (4, 2), elements=EXTREME),
    values=arrays(float, (3, 40), elements=EXTREME),
    bounds=st.sampled_from([None, (0, np.inf), (-1, 1)]),
    steps=st.sampled_from(["decaying", "constant"]),
)
def test_extreme_values_stay_finite(kind, mode, matrix, values, bounds, steps):
    feed = Feed(kind, Problem(matrix, mode=mode, bounds=bounds, steps=steps, horizon=300))
    for batch in values:
        feed.send(np.arange(40) % 4, batch)
    assert np.isfinite([feed.estimator.x, feed.estimator.average]).all()
    assert not np.isinf(feed.estimate().value).any()
    json.dumps(feed.estimate().to_json(), allow_nan=False)


@both
def test_what_the_data_do_not_determine_is_null(kind, mode):
    # x2 and x3 are only ever read together, and x4's sensor is silent.
    matrix = np.array([[1, 0, 0, 0]] * 3 + [[0, 1, 1, 0]] * 3 + [[0, 0, 0, 1]])
    feed = Feed(kind, Problem(matrix, mode=mode, horizon=2000))
    assert feed.estimate().status == "waiting"
    assert np.isnan(feed.estimate().value).all()
    rows = np.tile(np.arange(6), 300)
    unknowns = feed.send(rows, 1.0 + rows // 3).send(now=2).estimate().to_json()["unknowns"]
    assert [unknown["value"] for unknown in unknowns] == [pytest.approx(1, 0.2), None, None, None]


def test_the_tail_holds_the_later_half_in_few_blocks():
    tail = TailAverage()
    for t in range(50_000):
        tail.add(np.array([t], float), 1)
        if t % 997 == 0:
            assert 0.73 * t <= tail.mean()[0] <= 0.75 * t + 0.5
            assert len(tail.to_arrays()["tail"]) <= 34

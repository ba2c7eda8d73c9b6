"""Each aggregator against worked examples, and against a version for one run, with loops."""

import math
import statistics

import numpy as np
import pytest

from truemean.study.aggregators import (
    AGGREGATORS,
    SETTLED,
    SMOOTHING,
    WEISZFELD_STEPS,
    bucket_means,
)


def naive_krum(vectors, liars):
    def score(i):
        others = sorted(math.dist(vectors[i], v) ** 2 for j, v in enumerate(vectors) if j != i)
        return sum(others[: max(len(vectors) - liars - 2, 1)])

    return vectors[min(range(len(vectors)), key=score)]


def naive_cm(vectors, liars):
    return [statistics.median(column) for column in vectors.T]


def naive_ctm(vectors, liars):
    return [statistics.mean(sorted(column)[liars : len(column) - liars]) for column in vectors.T]


def naive_rfa(vectors, liars):
    centre = vectors.mean(axis=0)
    for _ in range(WEISZFELD_STEPS):
        distances = [max(SMOOTHING, math.dist(centre, v)) for v in vectors]
        before, centre = centre, np.average(vectors, 0, 1 / np.array(distances))
        if math.dist(before, centre) <= SETTLED * statistics.median_low(distances):
            break
    return centre


def naive_rage(vectors, liars):
    weights, candidates = np.ones(len(vectors)), [(np.inf, vectors.mean(axis=0))]
    while weights.sum() > len(vectors) - 2 * liars:
        mean = np.average(vectors, 0, weights)
        covariance = np.atleast_2d(np.cov(vectors.T, aweights=weights, bias=True))
        directions, spreads, _ = np.linalg.svd(covariance)
        candidates.append((spreads[0], mean))
        tau = np.array([(directions[:, 0] @ (v - mean)) ** 2 for v in vectors])
        weights = weights * (1 - tau / tau[weights > 0].max())
    return min(candidates, key=lambda candidate: candidate[0])[1]


NAIVE = {"krum": naive_krum, "cm": naive_cm, "ctm": naive_ctm, "rfa": naive_rfa, "rage": naive_rage}


@pytest.mark.parametrize("name", NAIVE)
@pytest.mark.parametrize(
    ("count", "width", "liars"), [(7, 4, 1), (3, 4, 1), (8, 1, 2), (12, 3, 3), (4, 2, 0)]
)
def test_it_agrees_with_a_naive_version(name, count, width, liars):
    vectors = np.random.default_rng(count).standard_t(2, (20, count, width))
    vectors.flags.writeable = False
    expected = [NAIVE[name](run, liars) for run in vectors]
    np.testing.assert_allclose(AGGREGATORS[name](vectors, liars), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "vectors", "expected", "within"),
    [
        # Summed over the two nearest others, the scores are 10, 5, 13, 52 and 18058.
        ("krum", [[0], [1], [3], [7], [100]], [1], 0),
        ("cm", [[1, 40], [2, 10], [9, 20], [100, -5]], [5.5, 15], 0),
        ("ctm", [[1, 40], [2, 10], [4, 20], [9, 0], [100, -5]], [5, 10], 0),
        # The geometric median of a convex quadrilateral is where its diagonals cross.
        ("rfa", [[-1, 0], [2, 0], [0, 1], [0, -3]], [0, 0], 0.02),
        # The mean is 2 and τ is (9, 1, 1, 25), leaving weights (16, 24, 24, 0)/25.
        ("rage", [[-1], [1], [1], [7]], [0.5], 1e-12),
    ],
)
def test_worked_examples(name, vectors, expected, within):
    result = AGGREGATORS[name](np.array([vectors], float), 1)
    np.testing.assert_allclose(result[0], expected, atol=within)


@pytest.mark.parametrize("name", NAIVE)
@pytest.mark.filterwarnings("error")
def test_equal_vectors_give_that_vector(name):
    np.testing.assert_allclose(AGGREGATORS[name](np.full((2, 7, 3), 5.0), 1), 5)


def test_buckets_are_means_of_a_fresh_partition():
    means = bucket_means(np.tile(np.eye(7), (50, 1, 1)), 3, np.random.default_rng(0))
    members = means * np.array([3, 3, 1])[:, None]
    assert set(members.ravel()) == {0, 1}
    assert (members.sum(axis=1) == 1).all()
    assert set(members[:, 2].argmax(axis=1)) == set(range(7))


@pytest.mark.parametrize("lie", [1e3, 1e6, 1e50])
def test_rfa_is_not_moved_by_the_size_of_a_lie(lie):
    vectors = np.array([[[0.0, 1.0], [0.0, -1.0], [lie, 0.0]]])
    # The point from which the three lie 120 degrees apart.
    np.testing.assert_allclose(AGGREGATORS["rfa"](vectors, 1), [[3**-0.5, 0]], atol=0.01)

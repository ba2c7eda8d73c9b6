"""What stands in for dense algebra in a large network, against that algebra and against refits."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import truemean
from tests.support import brute_force, grids
from truemean import Problem
from truemean.algebra import sparse_inverse
from truemean.algebra.elimination import plan_for
from truemean.certificate import protection
from truemean.estimators import gains, nearby, regression
from truemean.estimators.evidence import Evidence
from truemean.estimators.gains import Gains
from truemean.estimators.local_bound import LocalBound
from truemean.estimators.peers import Peers
from truemean.estimators.regression import Regression, System

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def as_if_large(monkeypatch):
    """Sends a matrix of any size the way of a large network."""
    for module in regression, protection:
        monkeypatch.setattr(module, "sparse_plan", lambda rows: plan_for(abs(rows).T @ abs(rows)))
    monkeypatch.setattr(regression, "_MOST_FOR_SVD", 0)
    monkeypatch.setattr(sparse_inverse, "_FEW", 8)
    monkeypatch.setattr(gains, "_MOST_IN_NETWORK", 0)


def patchy(side, share, rng):
    matrix = grids.mesh(side, rng)
    return matrix[rng.random(matrix.shape[0]) < share]


@pytest.mark.parametrize("far_reaching", [0.4, 100])
@pytest.mark.parametrize("seed", range(18))
def test_the_bound_holds_every_refit_and_loses_only_what_they_do(
    seed, far_reaching, as_if_large, monkeypatch
):
    monkeypatch.setattr(nearby, "_FAR_REACHING", far_reaching)
    rng = np.random.default_rng(seed)
    matrix = patchy(6, (0.3, 0.5, 1)[seed % 3], rng)
    height, width = matrix.shape
    targets = sparse.vstack((sparse.eye_array(width), grids.mesh(6)[::9]), format="csr")
    groups = np.arange(height) // (1 + seed % 2 * 2)
    scale, offset = rng.uniform(0.5, 1, height), rng.choice([0, 0.5 * (seed % 4 > 1)], height)
    error = scale * rng.uniform(0.7, 1.5, height)
    means = error * rng.normal(size=height)
    means[0] += 5
    evidence = Evidence(means, error, 2 * error, 4 * error, offset, scale, 1.0)
    fit = Regression(System(matrix, scale, targets), means)
    own = Gains(fit, fit.system.targets)
    assert own.too_many

    middle, reach = LocalBound(fit, groups, 1).interval(evidence, own, evidence.margin)

    lost = np.zeros(len(reach), dtype=bool)
    for group in np.unique(groups):
        kept = groups != group
        rows = matrix[kept].toarray()
        exact = targets @ np.linalg.pinv(rows / scale[kept, None], 1e-10) / scale[kept]
        lost |= np.abs(exact @ rows - targets).max(axis=1) > 1e-6
        needed = np.abs(exact @ means[kept] - middle) + np.abs(exact) @ offset[kept]
        needed += np.sqrt(exact**2 @ evidence.margin[kept] ** 2)
        assert np.all((needed <= reach * (1 + 1e-6))[~lost])
    assert np.array_equal(np.isinf(reach), lost)


def test_errors_and_offsets_that_keep_changing_are_bounded_closely(as_if_large):
    rng = np.random.default_rng(0)
    matrix = grids.mesh(12, rng)
    height, width = matrix.shape
    scale, unknowns = rng.uniform(0.5, 1, height), sparse.eye_array(width, format="csr")
    fit = Regression(System(matrix, scale, unknowns), np.zeros(height)).without(np.arange(3))
    exact = np.linalg.pinv(matrix.toarray() * (fit.used / scale)[:, None]) / scale
    bounds, sizes = Gains(fit, fit.system.targets), scale
    for spread, share in [(0, 1), (0.02, 1), (0.5, 1), (0.02, 0.02), (0.02, 0.2), (1, 1)] * 2:
        sizes = sizes * np.exp(spread * rng.normal(size=height))
        errors = sizes * np.where(rng.random(height) < 0.01, 100, 1)
        ratios = bounds.noise(errors) / np.sqrt(exact**2 @ errors**2)
        assert 1 - 1e-9 <= ratios.min() <= np.median(ratios) <= 1.2
        for others in 0.5 * errors, errors * rng.uniform(0.4, 0.5, height):
            ratios = bounds.error(others) / np.sqrt(exact**2 @ others**2)
            assert 0.85 <= ratios.min() <= np.median(ratios) <= 1.2
        offsets = errors * (rng.random(height) < share)
        found, needed = bounds.bias(offsets), np.abs(exact) @ offsets
        assert np.all(needed <= found * (1 + 1e-9))
        assert np.median(found / (1.5 * needed + bounds.deviation)) <= 1


@pytest.mark.parametrize("seed", range(40))
def test_protection_is_that_of_removing_every_set(seed, as_if_large, monkeypatch):
    monkeypatch.setattr("truemean.certificate.cuts.ray_work", lambda *_: np.inf)
    rng = np.random.default_rng(seed)
    matrix = patchy(3, 0.6, rng).toarray() if seed % 3 else brute_force.small_matrix(rng)
    liars, unknowns = 1 + (seed % 10 == 9), np.eye(matrix.shape[1])
    groups = rng.integers(12, size=len(matrix)) if seed % 2 else None
    found = protection.protected(sparse.csr_array(matrix), liars, unknowns, groups)
    assert np.array_equal(found, brute_force.protected(matrix, liars, unknowns, groups))


@pytest.mark.parametrize(("share", "liars"), [(1, 1), (0.45, 1), (0.8, 2)])
def test_a_grid_with_bad_meters_gets_the_answer_of_dense_algebra(share, liars, monkeypatch):
    rng = np.random.default_rng(liars)
    matrix = patchy(24, share, rng)
    readings = rng.normal(size=matrix.shape[0])
    readings[rng.choice(len(readings), 8)] += 40
    assert sparse_inverse.sparse_plan(matrix)
    quick = truemean.fit(Problem(matrix, liars, sigma=1, max_faults=20), readings)
    monkeypatch.setattr(sparse_inverse, "_NARROW", np.inf)
    plain = truemean.fit(Problem(matrix, liars, sigma=1, max_faults=20), readings)

    assert quick.suspects == plain.suspects != []
    assert quick.unchecked == plain.unchecked
    assert np.array_equal(quick.protected, plain.protected)
    for field in "value", "low", "high", "error":
        np.testing.assert_allclose(getattr(quick, field), getattr(plain, field), 1e-5, 1e-7)


def test_the_units_of_rows_are_those_that_iteration_finds(monkeypatch):
    rng = np.random.default_rng(0)
    problem = Problem(sparse.block_diag([patchy(20, 0.3, rng), grids.mesh(15, rng)]))
    assert sparse_inverse.sparse_plan(problem.design)
    quick = Peers.of(problem)
    monkeypatch.setattr(sparse_inverse, "_NARROW", np.inf)
    np.testing.assert_allclose(quick.lengths, Peers.of(problem).lengths, 1e-5)


def test_a_mesh_of_5000_buses_is_protected_and_never_holds_a_dense_inverse():
    matrix, rng = grids.mesh(71), np.random.default_rng(0)
    truth = rng.normal(size=matrix.shape[1])
    readings = matrix @ truth + 0.01 * rng.normal(size=matrix.shape[0])
    readings[776] += 1
    tracemalloc.start()
    estimate = truemean.fit(Problem(matrix, sigma=0.01), readings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert (estimate.status, estimate.suspects) == ("ok", ["s777"])
    assert np.all((estimate.low < truth) & (truth < estimate.high) & estimate.protected)
    assert peak < 8 * len(truth) ** 2


def test_among_thousands_of_sensors_chance_is_not_taken_for_movement_but_one_bus_is():
    matrix, rng = grids.mesh(26), np.random.default_rng(0)
    readings = rng.normal(size=(matrix.shape[0], 10))
    rounds = truemean.fit(Problem(matrix, sigma=1), readings)
    means = truemean.fit(Problem(matrix, sigma=10**-0.5), readings.mean(axis=1))
    assert np.median((rounds.high - rounds.low) / (means.high - means.low)) < 1.5
    assert not rounds.moving

    readings += matrix[:, [300]] @ np.linspace(0, 30, 10)[None]
    assert truemean.fit(Problem(matrix, sigma=1), readings).moving


def test_a_track_on_held_factors_names_the_liar_and_covers(monkeypatch):
    monkeypatch.setattr(gains, "_MOST_IN_NETWORK", 0)
    matrix, rng = grids.mesh(24), np.random.default_rng(0)
    truth = rng.normal(size=matrix.shape[1])
    readings = (matrix @ truth)[:, None] + rng.normal(size=(matrix.shape[0], 40))
    readings[776, 30:] += 20
    track = truemean.track(Problem(matrix, sigma=1, window=1), readings)
    assert {name for names in track.suspects for name in names} == {"s777"}
    assert np.all((track.low < truth) & (truth < track.high), axis=1).mean() >= 0.95


def test_a_step_at_one_bus_accuses_nobody_and_leaves_the_far_intervals_narrow():
    matrix, rng = grids.mesh(24), np.random.default_rng(0)
    readings, seers = rng.normal(size=(matrix.shape[0], 30)), matrix[:, [560]].toarray()
    readings[:, 28:] += 100 * seers
    readings[::2, 27:28] += 100 * seers[::2]  # these see it a window early
    track = truemean.track(Problem(matrix, sigma=1, window=1), readings)
    assert not any(track.suspects)
    assert "inconsistent" not in track.status
    widths = (track.high - track.low)[:, 0]
    assert widths[27:].max() < 3 * np.median(widths[20:27])

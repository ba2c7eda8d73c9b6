import itertools
import json

import numpy as np
import pytest
from scipy import sparse

import truemean
from tests.support import brute_force
from tests.support.certificates import TABLE, table_problem
from truemean import InputError, Problem, check, paper
from truemean.certificate import frame, share


@pytest.fixture(params=["rays", "branching", "gram"])
def method(request, monkeypatch):
    """Sends small matrices down the paths that large ones take."""
    if request.param != "rays":
        monkeypatch.setattr(share, "ray_work", lambda *_: np.inf)
    if request.param == "gram":
        monkeypatch.setattr(frame, "_MOST_FOR_SVD", 0)
    return request.param


def untimed(problem, **options):
    return check(problem, clock=lambda: 0.0, **options)


def interval(certificate, figure):
    value = getattr(certificate, figure)
    return certificate.bounds[figure] if value is None else (value, value)


def assert_is_a_witness(witness, problem):
    sizes = np.abs(problem.design @ witness.direction)
    held = sizes[[problem.row(sensor) for sensor in witness.sensors]].sum()
    assert np.abs(witness.direction).max() == 1
    assert len(witness.sensors) <= problem.max_liars
    assert 2 * held >= sizes.sum() - 1e-8


def full_rank_problems(seed, count):
    rng = np.random.default_rng(seed)
    while count:
        matrix, liars = brute_force.small_matrix(rng, 16, 3), int(rng.integers(1, 4))
        if np.linalg.matrix_rank(matrix) == matrix.shape[1] and liars < len(matrix):
            count -= 1
            yield matrix, liars


@pytest.mark.parametrize(("name", "liars", "expected", "condition", "exposed"), TABLE)
def test_reference_values(request, name, liars, expected, condition, exposed):
    data = None if name.startswith("paper") else request.getfixturevalue("data")
    certificate = untimed(table_problem(name, liars, data))
    assert certificate.condition == condition
    assert certificate.share == pytest.approx(expected, abs=5e-7)
    assert sum(not unknown.protected for unknown in certificate.unknowns) == exposed


def test_the_papers_constants():
    certificate = untimed(paper.network())
    assert (certificate.eta, certificate.K) == pytest.approx((0.0792429, 10.5394), rel=1e-6)
    assert (certificate.rank, certificate.largest_m, certificate.witness) == (4, 1, None)
    assert [unknown.name for unknown in certificate.expanded] == [f"L{k}" for k in range(1, 9)]


def test_the_corners_give_the_share_that_its_definition_does():
    for matrix, liars in full_rank_problems(0, 8):
        matrix, liars = np.vstack((matrix[:5], np.eye(matrix.shape[1]))), min(liars, 2)
        expected = brute_force.share(matrix, liars)
        assert brute_force.share_and_eta(matrix, liars)[0] == pytest.approx(expected)


def test_agrees_with_brute_force(method):
    verdicts = set()
    for matrix, liars in full_rank_problems(1, 30):
        problem = Problem(matrix, liars)
        certificate = untimed(problem)
        expected, eta = brute_force.share_and_eta(matrix, liars)
        assert certificate.share == pytest.approx(expected, abs=1e-7)
        assert certificate.condition == ("holds" if expected < 0.5 - 1e-9 else "fails")
        most = certificate.largest_m
        assert brute_force.share_and_eta(matrix, most)[0] < 0.5 - 1e-9
        assert brute_force.share_and_eta(matrix, most + 1)[0] > 0.5 - 1e-9
        if certificate.condition == "holds":
            low, high = interval(certificate, "eta")
            assert low - 1e-9 <= eta <= high + 1e-9
            assert method != "rays" or low == high
        else:
            assert_is_a_witness(certificate.witness, problem)
        verdicts.add((certificate.condition, liars))
    assert len(verdicts) == 6


def test_the_units_of_the_unknowns_change_no_verdict():
    scaled = paper.network().design.toarray() * [1e-12, 1, 1e9, 1e3]
    certificate = untimed(Problem(scaled))
    assert (certificate.condition, certificate.share) == ("holds", pytest.approx(0.4))


@pytest.mark.parametrize(
    ("heavy", "condition"), [(2 - 1e-6, "holds"), (2, "fails"), (1e20, "fails")]
)
def test_exactly_half_fails(method, heavy, condition):
    assert untimed(Problem(0.1 * np.array([[1], [1], [heavy]]))).condition == condition


def test_stopped_at_any_step_it_says_nothing_false(monkeypatch):
    monkeypatch.setattr(share, "ray_work", lambda *_: np.inf)
    conditions = set()
    for matrix, liars in full_rank_problems(2, 8):
        expected = brute_force.share_and_eta(matrix, liars)[0]
        safe = brute_force.protected(matrix, liars, np.eye(matrix.shape[1]))
        for steps in (0, 1, 2, 4, 8, 16, 40):
            asked = itertools.count()
            certificate = untimed(Problem(matrix, liars), cancelled=lambda: next(asked) >= steps)  # noqa: B023
            low, high = interval(certificate, "share")
            assert low - 1e-7 <= expected <= high + 1e-7
            assert certificate.condition != ("fails" if expected < 0.5 - 1e-9 else "holds")
            assert all(
                u.protected in (None, s) for u, s in zip(certificate.unknowns, safe, strict=True)
            )
            conditions.add(certificate.condition)
    assert conditions == {"holds", "fails", "undecided"}


def test_a_hard_matrix_ends_with_the_time_limit_and_gives_bounds():
    problem = Problem(np.random.default_rng(0).normal(size=(300, 40)), 20)
    clock, used = itertools.count(step=0.01), []
    certificate = check(
        problem, time_limit=1, clock=clock.__next__, progress=lambda _, part: used.append(part)
    )
    assert next(clock) < 1.3
    assert used == sorted(used)
    assert 0 < used[0] < used[-1] <= 1
    assert (certificate.condition, certificate.share) == ("undecided", None)
    assert certificate.bounds["share"][0] < 0.5 < certificate.bounds["share"][1]
    json.dumps(certificate.to_json(), allow_nan=False)


def test_a_wide_matrix_is_served_for_what_it_determines():
    problem = Problem([[1, 0, 0, 0, 0]] * 3 + [[0, 1, 1, 1, 1]])
    certificate = untimed(problem)
    assert (certificate.rank, certificate.condition, certificate.share) == (2, "fails", None)
    assert [unknown.protected for unknown in certificate.unknowns] == [True] + [False] * 4
    assert "do not determine" in certificate.unknowns[1].reason
    assert certificate.witness.sensors == []
    assert_is_a_witness(certificate.witness, problem)


def test_too_few_sensors_fail_even_where_the_rank_is_too_costly(monkeypatch):
    monkeypatch.setattr(frame, "_MOST_COLUMNS", 3)
    certificate = untimed(Problem(np.random.default_rng(0).normal(size=(5, 4))))
    assert (certificate.rank, certificate.condition) == (None, "fails")


def test_a_zero_row_is_named_and_changes_no_verdict():
    certificate = untimed(Problem([[1], [0], [1], [1]]))
    assert (certificate.condition, certificate.blind_sensors) == ("holds", ["s2"])
    assert untimed(Problem(np.zeros((3, 2)))).rank == 0


def test_a_sparse_matrix_is_checked_through_the_package():
    assert truemean.check(Problem(sparse.vstack([sparse.eye_array(3)] * 3))).condition == "holds"


@pytest.mark.parametrize("limit", [0, -1, np.inf, np.nan])
def test_the_time_limit_must_be_a_time(limit):
    with pytest.raises(InputError, match="time limit"):
        check(paper.network(), time_limit=limit)

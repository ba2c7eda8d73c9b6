import numpy as np
import pytest
from scipy import sparse

from tests.support import brute_force
from truemean import paper
from truemean.certificate import cuts, frame, protection
from truemean.certificate.protection import moves, protected, survey


def unknowns(matrix, liars):
    return protected(sparse.csr_array(matrix), liars, sparse.eye_array(matrix.shape[1])).tolist()


@pytest.fixture(params=["rays", "branching", "gram"])
def method(request, monkeypatch):
    """Sends small matrices down the paths that large ones take."""
    if request.param != "rays":
        monkeypatch.setattr(cuts, "ray_work", lambda *_: np.inf)
    if request.param == "gram":
        monkeypatch.setattr(frame, "_MOST_FOR_SVD", 0)
        monkeypatch.setattr(protection, "_BLOCK_WIDTH", 2)


def test_agrees_with_brute_force_in_any_units(method):
    rng = np.random.default_rng(1)
    verdicts = []
    for _ in range(50):
        matrix, liars = brute_force.small_matrix(rng), int(rng.integers(4))
        height, width = matrix.shape
        targets = np.vstack((np.eye(width), rng.integers(-1, 2, (3, width)), matrix[:2]))
        expected = brute_force.protected(matrix, liars, targets)
        verdicts.extend(expected)
        rows, columns = 10 ** rng.uniform(-12, 12, (height, 1)), 10 ** rng.uniform(-9, 9, width)
        for design, aims in ((matrix, targets), (rows * matrix * columns, targets * columns)):
            found = survey(sparse.csr_array(design), liars, sparse.csr_array(aims))
            assert found.protected.tolist() == expected.tolist()
            assert found.exposed.tolist() == (~expected).tolist()
            assert np.all(moves(sparse.csr_array(design), found.cuts).sum(axis=0) <= 2 * liars)
    assert 0.2 < np.mean(verdicts) < 0.8


def test_running_out_of_work_never_proves_or_disproves_too_much(monkeypatch):
    monkeypatch.setattr(cuts, "_WORK_PER_BATCH", np.inf)
    monkeypatch.setattr(cuts, "ray_work", lambda *_: np.inf)
    rng = np.random.default_rng(2)
    proven = undecided = 0
    for _ in range(150):
        matrix = brute_force.small_matrix(rng, most_rows=14)
        targets = np.eye(matrix.shape[1])
        expected = brute_force.protected(matrix, 1, targets)
        found = survey(sparse.csr_array(matrix), 1, sparse.csr_array(targets))
        assert not np.any(found.protected & ~expected)
        assert not np.any(found.exposed & expected)
        proven += found.protected.sum()
        undecided += np.sum(~found.protected & ~found.exposed)
    assert proven > 20
    assert undecided > 20


def test_partial_recovery_example_protects_only_its_first_unknown():
    assert unknowns(paper.PARTIAL_RECOVERY, 1) == [True, False]


def test_a_majority_of_identical_sensors_is_needed_and_enough():
    assert [unknowns(np.ones((28, 1)), liars) for liars in (13, 14)] == [[True], [False]]


@pytest.mark.parametrize("height", [0, 3])
def test_nothing_heard_protects_nothing(height):
    assert unknowns(np.zeros((height, 2)), 0) == [False, False]


def test_a_tiny_part_of_an_exposed_unknown_exposes_a_target():
    targets = sparse.csr_array([[1, 0], [1, 1e-14]])
    assert protected(sparse.csr_array(paper.PARTIAL_RECOVERY), 1, targets).tolist() == [True, False]


def test_entries_that_are_truly_tiny_are_not_taken_for_units():
    distances = np.linspace(0, 19, 200)[:, None] - np.arange(20)
    assert all(unknowns(np.exp(-(distances**2)), 2))


def test_thousands_of_unrelated_unknowns_are_taken_apart():
    matrix = sparse.vstack([sparse.eye_array(4000)] * 3, format="csr")[:-1]
    assert unknowns(matrix, 1) == [True] * 3999 + [False]


def test_a_large_sparse_matrix_is_proven_and_a_hidden_cut_in_it_is_found():
    matrix = sparse.random_array((10_000, 1000), density=0.005, rng=np.random.default_rng(3))
    assert all(unknowns(matrix, 3))

    # Two columns that differ on six rows: those rows alone tell the two unknowns apart.
    twin = matrix.tocsc()[:, [0]].toarray()
    twin[:6] += 1
    found = unknowns(sparse.hstack((matrix, twin)), 3)
    assert found == [False] + [True] * 999 + [False]

import numpy as np
import pytest
from scipy import sparse

from tests.support import brute_force
from truemean.certificate import frame, group_cuts, protection
from truemean.certificate.group_cuts import GroupCutSearch
from truemean.certificate.groups import by_group, renumbered
from truemean.certificate.protection import moves, protected, survey


def case(rng):
    matrix = brute_force.small_matrix(rng, most_rows=24, most_columns=7)
    groups = rng.choice(rng.integers(10**12, size=rng.integers(2, 11)), len(matrix))
    width = matrix.shape[1]
    return matrix, groups, np.vstack((np.eye(width), rng.integers(-1, 2, (3, width)), matrix[:2]))


@pytest.fixture(params=["listing", "branching", "gram"])
def method(request, monkeypatch):
    if request.param == "listing":
        monkeypatch.setattr(group_cuts, "_WORK_PER_SET", np.inf)
    else:
        monkeypatch.setattr(GroupCutSearch, "_listing_work", lambda _: np.inf)
    if request.param == "gram":
        monkeypatch.setattr(frame, "_MOST_FOR_SVD", 0)
        monkeypatch.setattr(protection, "_BLOCK_WIDTH", 2)


@pytest.mark.trial
def test_agrees_with_brute_force_in_any_order_and_units(method):
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(120):
        (matrix, groups, targets), liars = case(rng), int(rng.integers(3))
        expected = brute_force.protected(matrix, liars, targets, groups)
        verdicts.extend(expected)
        height, width = matrix.shape
        rows, columns = 10 ** rng.uniform(-12, 12, (height, 1)), 10 ** rng.uniform(-9, 9, width)
        order = rng.permutation(height)
        for given, aims, hosts in (
            (matrix, targets, groups),
            ((rows * matrix * columns)[order], targets * columns, groups[order]),
        ):
            design = sparse.csr_array(given)
            found = survey(design, liars, sparse.csr_array(aims), hosts)
            assert found.protected.tolist() == expected.tolist()
            assert found.exposed.tolist() == (~expected).tolist()
            seers = by_group(moves(design, found.cuts), renumbered(hosts))
            assert np.all(seers.sum(axis=0) <= 2 * liars)
    assert 0.2 < np.mean(verdicts) < 0.8


def test_running_out_of_work_never_proves_or_disproves_too_much(monkeypatch):
    monkeypatch.setattr(group_cuts, "_WORK_PER_SET", np.inf)
    monkeypatch.setattr(GroupCutSearch, "_listing_work", lambda _: np.inf)
    rng = np.random.default_rng(2)
    proven = undecided = 0
    for _ in range(150):
        matrix, groups, targets = case(rng)
        expected = brute_force.protected(matrix, 1, targets, groups)
        found = survey(sparse.csr_array(matrix), 1, sparse.csr_array(targets), groups)
        assert not np.any(found.protected & ~expected)
        assert not np.any(found.exposed & expected)
        proven += found.protected.sum()
        undecided += found.undecided.sum()
    assert proven > 20
    assert undecided > 20


def test_a_majority_of_hosts_is_needed_however_many_sensors_each_has():
    groups = np.repeat(np.arange(28), np.arange(1, 29))
    design, target = sparse.csr_array(np.ones((len(groups), 1))), sparse.eye_array(1)
    assert [protected(design, liars, target, groups)[0] for liars in (13, 14)] == [True, False]


def test_a_hundred_hosts_of_a_hundred_rows_are_proven_and_a_hidden_cut_is_found():
    matrix = sparse.random_array((10_000, 500), density=0.01, rng=np.random.default_rng(3))
    groups = np.arange(10_000) // 100
    assert protected(matrix, 2, sparse.eye_array(500), groups).all()

    # Two columns that differ only on the rows of two hosts.
    twin = matrix.tocsc()[:, [0]].toarray()
    twin[:200] += 1
    found = survey(sparse.hstack((matrix, twin)), 1, sparse.eye_array(501), groups)
    assert np.flatnonzero(found.exposed).tolist() == [0, 500]
    assert not found.undecided.any()

import numpy as np
import pytest
from scipy.linalg import null_space

from tests.support import brute_force
from truemean import Problem, check, tomography
from truemean.certificate import share
from truemean.certificate.partial import Split
from truemean.certificate.reduced import Reduced
from truemean.certificate.unknowns import Targets


def frozen(problem, **options):
    return check(problem, clock=lambda: 0.0, **options)


def case(rng, most_rows=14, liars=(0, 1, 1, 1, 2)):
    """A problem with hosts and perhaps a law; and its sensors' rows, their groups and the laws."""
    while True:
        matrix = brute_force.small_matrix(rng, most_rows, most_columns=4)
        groups = rng.integers(7, size=len(matrix))
        if len(set(groups)) > 2:
            break
    width = matrix.shape[1]
    laws = rng.integers(-1, 2, (rng.integers(2) if width > 1 else 0, width))
    hosts = [None] * len(laws) + [f"h{group}" for group in groups]
    equals = {"s1": float(laws.any())} if len(laws) else None
    problem = Problem(np.vstack((laws, matrix)), int(rng.choice(liars)), hosts=hosts, equals=equals)
    return problem, matrix, groups, laws


@pytest.mark.parametrize("method", ["rays", "signs"])
@pytest.mark.trial
def test_agrees_with_brute_force(method, monkeypatch):
    if method == "signs":
        monkeypatch.setattr(share, "ray_work", lambda *_: np.inf)
    rng, conditions = np.random.default_rng(1), []
    for _ in range(60):
        problem, matrix, groups, laws = case(rng)
        width, liars, found = matrix.shape[1], problem.max_liars, frozen(problem)
        expected = brute_force.protected(matrix, liars, np.eye(width), groups, laws)
        assert [unknown.protected for unknown in found.unknowns] == expected.tolist()
        assert found.rank == np.linalg.matrix_rank(np.vstack((matrix, laws)))
        assert (found.eta, found.K) == (None, None)
        conditions.append(found.condition)
        if found.rank < width:
            assert found.condition == "fails"
            continue
        free = (matrix @ null_space(np.vstack((laws, np.zeros(width))))).round(14)
        most = brute_force.group_share(free, liars, groups)
        assert found.share == pytest.approx(most, abs=1e-6)
        assert found.condition == ("holds" if most < 0.5 - 1e-7 else "fails")
        if witness := found.witness:
            sizes = dict(zip(problem.sensors, abs(problem.design @ witness.direction), strict=True))
            assert laws @ witness.direction == pytest.approx(0, abs=1e-9)
            assert len(witness.hosts) <= liars
            assert sum(map(sizes.get, witness.sensors)) >= 0.499999 * sum(sizes.values())
    assert 10 < conditions.count("holds") < 50


@pytest.mark.parametrize("action", ["duplicate", "add"])
def test_advice_works_on_new_hosts_and_has_no_row_to_spare(action):
    rng, advised = np.random.default_rng(2), 0
    for _ in range(25):
        problem, matrix, groups, laws = case(rng, most_rows=7, liars=[1])
        pool = rng.integers(-1, 2, (5, matrix.shape[1])) if action == "add" else None
        advice = frozen(problem, candidates=pool).advice
        if advice is None or not advice.sensors:
            continue
        assert not set(advice.sensors) & set(problem.equals)
        assert "new host" in str(advice)
        source = problem.design.toarray() if pool is None else pool
        rows = [source[int(name[1:]) - 1] for name in advice.sensors]
        reached, *lesser = (
            brute_force.protected(
                np.vstack((matrix, *extra)),
                problem.max_liars,
                np.eye(matrix.shape[1]),
                np.append(groups, 10 + np.arange(len(extra))),
                laws,
            )
            for extra in (rows, *(rows[:k] + rows[k + 1 :] for k in range(len(rows))))
        )
        assert advice.leaves == [f"x{k + 1}" for k in np.flatnonzero(~reached)]
        assert all(safe.sum() < reached.sum() for safe in lesser)
        advised += 1
    assert advised >= 8


def test_hosts_are_named_and_counted_once():
    found = frozen(Problem(np.ones((5, 1)), hosts=["a"] * 4 + [None]))
    assert found.summary.startswith("Against 1 lying host, the recovery condition fails (share 0.8")
    assert found.unknowns[0].reason.startswith("Only host a and s5 can")
    assert found.to_json()["witness"]["hosts"] == {"a": ["s1", "s2", "s3", "s4"]}
    assert str(found.witness).startswith("host a holds 80.0%")


def test_what_the_laws_settle_is_protected_with_no_sensor():
    problem = Problem([[1, 0], [0, 1], [0, 1]], equals={"s1": 3})
    found = frozen(problem, u=[[1], [0]])
    assert [unknown.protected for unknown in found.unknowns] == [True, False]
    assert (found.rank, found.partial.condition, found.advice.sensors) == (2, "holds", ["s2"])


def test_partial_recovery_counts_hosts_and_its_problem_keeps_them():
    matrix, u = [[1, 0], [1, 0], [1, 0], [1, -1], [1, 1], [0, 0]], [[1], [0]]
    settings = {"equals": {"s6": 0}, "window": 5, "tolerance": "learn"}
    apart = Problem(matrix, hosts=[*"abcde", None], **settings)
    together = Problem(matrix, hosts=[*"aaade", None], **settings)
    assert frozen(apart, u=u).partial.condition == "holds"
    assert frozen(together, u=u).partial.condition == "fails"
    restated = Split(2, u, None).restate(together)
    assert (restated.hosts, restated.equals, restated.window) == (together.hosts, {"s6": 0}, 5)
    assert restated.learns_tolerance.all()


def test_hosts_too_large_for_an_exact_share_get_bounds():
    rng = np.random.default_rng(3)
    matrix, groups = rng.normal(size=(600, 8)), np.arange(600) // 40
    found = frozen(Problem(matrix, hosts=list(map(str, groups))))
    low, high = found.bounds["share"]
    sizes = np.abs(matrix @ rng.normal(size=(8, 1000))).reshape(15, 40, -1).sum(axis=1)
    assert (found.condition, found.share) == ("holds", None)
    assert 1 / 15 < low < high
    assert (sizes / sizes.sum(axis=0)).max() < high < 0.5


@pytest.mark.parametrize(
    ("name", "one_end", "links"), [("abilene", 12, 15), ("geant", 28, 36), ("germany50", 79, 88)]
)
def test_probing_from_both_ends_protects_every_link_of_a_backbone(data, name, one_end, links):
    network = tomography.read_network(data / "topologies" / f"{name}.csv")
    first = tomography.shortest_paths(network)
    for routes, safe in ((first, one_end), (tomography.from_both_ends(network, first), links)):
        problem = network.problem(routes, hosts=tomography.probers(routes))
        targets = Targets(Reduced(problem))
        found = targets.survey()
        assert (found.protected.sum(), found.exposed.sum()) == (safe, links - safe)

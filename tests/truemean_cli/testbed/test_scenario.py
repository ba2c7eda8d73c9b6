from dataclasses import replace

import numpy as np
import pytest

from truemean import fit, paper
from truemean.errors import InputError
from truemean.files import problem_file
from truemean.files.matrices import read_vector
from truemean.problem import Problem
from truemean_cli.testbed.flags import ScenarioFlags
from truemean_cli.worker.simulated import read_fleet
from worker_service.simulation import Simulation


def test_the_default_is_the_papers_with_uneven_rates_and_p7_lying():
    plans = ScenarioFlags().scenario(paper.network()).plans
    means = [plan.mean for plan in plans.values()]
    assert means == pytest.approx(paper.PATHS @ paper.BASIS @ paper.MEAN)
    assert plans["p7"].rate == 4 * plans["p1"].rate
    assert {plan.noise for plan in plans.values()} == {1}
    assert [name for name, plan in plans.items() if plan.attack] == ["p7"]


@pytest.mark.parametrize("flags", [ScenarioFlags(attack="none"), ScenarioFlags()])
def test_nobody_lies_unless_somebody_may(flags):
    problem = paper.network(max_liars=int(flags.attack == "none"))
    assert not any(plan.attack for plan in flags.scenario(problem).plans.values())


def test_too_many_liars_contradict_the_rest():
    _, scenario = ScenarioFlags().scenario(paper.network()).variations()["too-many-liars"]
    plans = [replace(plan, seed=row) for row, plan in enumerate(scenario.plans.values())]
    readings = [Simulation(plan).take(np.inf) for plan in plans]
    assert fit(scenario.problem, readings).status == "inconsistent"


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"bounds": (-3e-9, -1e-9)},
        {"bounds": (1e6, np.inf)},
        {"bounds": (-np.inf, -50)},
        {"valid": (95_000, 105_000)},
    ],
)
def test_a_made_up_truth_suits_the_problem(limits):
    problem = Problem(np.tile(np.eye(2), (3, 1)), **limits)
    truth = ScenarioFlags().scenario(problem).truth
    assert np.all((problem.bounds[:, 0] < truth) & (truth < problem.bounds[:, 1]))
    assert problem.accepts(np.arange(6), problem.design @ truth).all()


def test_many_sensors_are_a_fleet_whose_files_read_back(tmp_path):
    problem = Problem(np.random.default_rng(0).normal(size=(41, 3)), 2, sigma=0.1)
    scenario = ScenarioFlags().scenario(problem)
    scenario.save(tmp_path)
    assert read_fleet(tmp_path / "fleet.json") == scenario.plans
    assert list(read_vector(tmp_path / "truth.csv", problem.unknowns)) == list(scenario.truth)
    assert problem_file.load(tmp_path / "problem.toml").sensors == problem.sensors
    assert scenario.liars == ("s40", "s41")
    assert scenario.plans["s1"].noise == 0.1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"liar": ["P7"]}, "Did you mean 'p7'"),
        ({"attack": "flod"}, "Did you mean 'flood'"),
        ({"attack": "none", "liar": ["p1"]}, "takes no --liar"),
        ({"rate": 0}, "rate must be above zero"),
        ({"rate": np.nan}, "rate must be a finite"),
        ({"noise": -1}, "noise must be zero or more"),
        ({"rate_spread": 0.5}, "--rate-spread must be"),
    ],
)
def test_bad_flags_are_explained(flags, message):
    with pytest.raises(InputError, match=message):
        ScenarioFlags(**flags).scenario(paper.network())


def test_a_truth_that_the_server_would_refuse_is_refused():
    with pytest.raises(InputError, match=r"'p1' would read about 24\.52, outside"):
        ScenarioFlags().scenario(paper.network(valid=(0, 10)))


def hosted(**settings):
    """Two sensors on each of four hosts, dealt in turn, and last a law: x1 + x2 − x3 = 1."""
    matrix = np.vstack((np.eye(3), np.eye(3), [[1, 1, 1], [1, 2, 3], [1, 1, -1]]))
    return Problem(matrix, hosts=[*"abcdabcd", None], equals={"s9": 1}, **settings)


def test_hosts_lie_whole():
    scenario = ScenarioFlags().scenario(hosted())
    assert scenario.liars == ("s4", "s8")
    assert scenario.variations()["too-many-liars"][1].liars == ("s3", "s4", "s7", "s8")
    assert ScenarioFlags(liar=["a", "s2"]).scenario(hosted()).liars == ("s1", "s2", "s5")
    for name, cause in (("s9", "is a law"), ("A", "No sensor or host .* Did you mean 'a'")):
        with pytest.raises(InputError, match=cause):
            ScenarioFlags(liar=[name]).scenario(hosted())


@pytest.mark.parametrize("limits", [{}, {"bounds": (5, 12)}, {"valid": (0, 1000)}])
def test_a_made_up_truth_obeys_the_laws_which_have_no_worker(limits):
    scenario = ScenarioFlags().moving(hosted(**limits))
    low, high = scenario.problem.bounds.T
    assert "s9" not in scenario.plans
    assert np.all((low - 1e-6 <= scenario.truth) & (scenario.truth <= high + 1e-6))
    for truth in (scenario.truth, scenario.true_mean(1e9, 1e9 + 2)):
        assert truth @ [1, 1, -1] == pytest.approx(1, abs=1e-9)


def test_a_given_truth_that_breaks_a_law_is_refused(tmp_path):
    (tmp_path / "truth.csv").write_text("unknown,value\nx1,1\nx2,1\nx3,5\n")
    with pytest.raises(InputError, match="breaks the law 's9': it gives -3, not 1"):
        ScenarioFlags(truth=tmp_path / "truth.csv").scenario(hosted())

from dataclasses import replace
from itertools import pairwise

import httpx
import numpy as np
import pytest
from rich.console import Console

from truemean import InputError, fit, paper
from truemean_cli.testbed import display
from truemean_cli.testbed.flags import ScenarioFlags
from truemean_cli.worker.choice import check_flags
from truemean_cli.worker.flags import parse
from truemean_cli.worker.simulated import read_fleet
from worker_service.simulation import Plan, Simulation

START = 176 * 10**7  # a Unix time at which the faults' cycle begins


@pytest.fixture
def scenario():
    return ScenarioFlags().moving(paper.network())


def windows(plan, count):
    """A sensor's readings in each window of 2 s, collected every 10 ms."""
    simulation = Simulation(plan)
    ticks = (np.arange(200 * count).reshape(count, -1) + 0.5) / 100
    return [np.concatenate([simulation.take(t, START + t) for t in row]) for row in ticks]


def test_the_workers_act_out_the_true_mean_and_the_faults(scenario):
    acted = set()
    for row, (name, plan) in enumerate(scenario.plans.items()):
        for number, values in enumerate(windows(replace(plan, seed=row), 88)):
            since = START + 2 * number
            true = (scenario.problem.design @ scenario.true_mean(since, since + 2))[row]
            kinds = [s.kind for s in scenario.faults(since, since + 1) if s.sensor == name]
            acted.update(kinds)
            match kinds:
                case []:
                    assert abs(values.mean() - true) < 0.1 and 0.15 < values.std() < 0.4
                case ["offset"]:
                    assert values.mean() - true == pytest.approx(2, abs=0.1)
                case ["stuck"]:
                    assert len(set(values)) == 1
                case ["noisy"]:
                    assert values.std() > 3
                case _:
                    assert not len(values)
    assert acted == {"offset", "stuck", "noisy", "silent"}


def test_the_truth_swings_far_beyond_the_noise_and_within_its_bounds(scenario):
    track = np.array([scenario.true_mean(t, t) for t in START + np.arange(600) + 0.5])
    assert np.all(np.ptp(track, axis=0) > 1.9) and np.all((track > 0) & (track < 30))
    assert scenario.true_mean(START, START + 37) == pytest.approx(track[:37].mean(axis=0), abs=1e-3)
    assert scenario.true_mean(START, START + 600) == pytest.approx(paper.MEAN)


@pytest.mark.parametrize(("given", "window"), [(None, 2), (0.5, 0.5), (10, 10)])
def test_faults_come_one_at_a_time_with_clean_gaps(given, window):
    scenario = ScenarioFlags(liar=["p1", "p2"]).moving(paper.network(window=given))
    spells = scenario.faults(START, START + 2000)
    assert scenario.problem.window == window
    assert {spell.sensor for spell in spells} == {"p1", "p2"}
    assert all(b.since - a.until >= 6 * window for a, b in pairwise(spells))
    assert all(spell.until - spell.since >= 20 for spell in spells)


def test_faults_can_be_left_out_but_not_mixed_with_an_attack():
    assert not ScenarioFlags(attack="none").moving(paper.network()).faults(0, 1000)
    with pytest.raises(InputError, match="takes no --attack"):
        ScenarioFlags(attack="flood").moving(paper.network())


def test_the_plans_reach_a_worker_by_flags_or_by_file(scenario, tmp_path):
    given = parse(scenario.worker_flags("p7", "", tmp_path))
    check_flags(given)
    del given["sensor"]
    assert Plan(given.pop("simulate"), **given) == scenario.plans["p7"]
    replace(scenario, fleet=True).save(tmp_path)
    assert read_fleet(tmp_path / "fleet.json") == scenario.plans


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"waves": "1:0:0"}, "AMPLITUDE:PERIOD:PHASE"),
        ({"waves": "1:nan:0"}, "AMPLITUDE:PERIOD:PHASE"),
        ({"waves": [1, 2, 3]}, "AMPLITUDE:PERIOD:PHASE"),
        ({"faults": "drift:0:1:2:0"}, "No fault is named 'drift'"),
        ({"faults": "stuck:0:3:2:0"}, "at most EVERY"),
    ],
)
def test_a_bad_timetable_is_explained(settings, cause):
    with pytest.raises(InputError, match=cause):
        Plan(1.0, **settings)


def shown(scenario, since, now, incidents):
    """The display, for a server whose estimate is right for the first window of the cycle."""
    means = scenario.problem.design @ scenario.true_mean(START, START + 2)
    body = fit(scenario.problem, means[:, None] + np.tile([-0.2, 0.2], 20)).to_json()
    answers = {
        "/v1/estimate": body,
        "/v1/sensors": {"sensors": []},
        "/v1/now": body | {"since": since, "until": since and since + 2},
        "/v1/incidents": {"incidents": incidents},
    }
    server = httpx.MockTransport(
        lambda request: httpx.Response(200, json=answers[request.url.path])
    )
    console = Console(width=200)
    with (
        httpx.Client(base_url="http://127.0.0.1", transport=server) as client,
        console.capture() as captured,
    ):
        console.print(display.report(client, scenario, now))
    return captured.get()


def test_the_display_compares_now_with_its_own_window_and_names_the_fault(scenario):
    incident = {"sensor": "p7", "kind": "offset", "since": START, "until": None}
    truth, error, fault, incidents, *_ = shown(scenario, START, START + 3, [incident]).splitlines()
    assert f"edge {scenario.true_mean(START, START + 2)[0]:g}" in truth
    assert float(error.split()[-1]) < 1e-6
    assert fault.startswith("Fault: p7 is off by +2 from")
    assert incidents.startswith("Incidents: p7 offset from")
    assert "complete yet.\nFault: none\nIncidents: none" in shown(scenario, None, START + 30, [])

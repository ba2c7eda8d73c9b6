"""Faulty, malicious and real sensors, each a real worker of a real server."""

import csv
import json
from contextlib import ExitStack

import numpy as np
import pytest

from tests.support.server import Server, paper_problem, wait_for
from tests.support.worker import WorkerProcess
from truemean import attacks, paper

DESIGN = paper.PATHS @ paper.BASIS


def fleet(server, folder, plans, *flags):
    (folder / "fleet.json").write_text(json.dumps(plans))
    flags = ["--server", server.grpc, "--fleet", folder / "fleet.json", *flags]
    return WorkerProcess(*flags, env={"TRUEMEAN_TOKEN": json.dumps(server.tokens)})


def thermometers(folder, names, liars):
    (folder / "A.csv").write_text("sensor,x\n" + "".join(f"{name},1\n" for name in names))
    return Server(folder / "A.csv", folder / "state", "--max-liars", str(liars))


def values(estimate):
    return np.array([unknown["value"] for unknown in estimate["unknowns"]])


def test_every_blunt_attack_is_named_and_the_estimate_holds(tmp_path):
    """Among them a sensor in the wrong unit, one with the wrong sign and one stuck at 85."""
    named = ["scale", "sign-flip", "constant", "offset", "flood", "sleeper"]
    plans = {f"honest {k}": {} for k in range(9)} | {name: {"attack": name} for name in named}
    plans["sleeper"]["attack_delay"] = 0.1
    plans |= {"noise": {"attack": "noise"}, "silence": {"attack": "silence"}}
    for seed, plan in enumerate(plans.values()):
        plan |= {"mean": 21.5, "rate": 1000, "count": 400, "seed": seed}
    with thermometers(tmp_path, plans, liars=6) as server:
        with fleet(server, tmp_path, plans) as worker:
            assert worker.finish() == 0
        estimate = server.estimate(400 * 16)
        states = {row["name"]: row["state"] for row in server.get("/v1/sensors")["sensors"]}
    assert sorted(estimate["suspects"]) == sorted(named)
    assert values(estimate) == pytest.approx([21.5], abs=0.06)
    assert states["silence"] == "waiting"


@pytest.mark.parametrize(("size", "standard_errors"), [(None, 4), (5, 30)])
def test_the_adaptive_attack_lies_as_planned_and_the_intervals_hold(
    tmp_path, size, standard_errors
):
    means = DESIGN @ paper.MEAN
    side = attacks.push(DESIGN[6], attacks.common_direction(DESIGN.T @ DESIGN))
    with Server(paper_problem(tmp_path), tmp_path / "state") as server:
        for row, mean in enumerate(means[:6]):
            server.post(f"p{row + 1}", np.random.default_rng(row).normal(mean, 1, 400))
        flags = ["--simulate", means[6], "--rate", 200, "--seed", 6, "--http", server.url]
        flags += ["--attack", "adaptive", *(["--attack-size", size] if size else [])]

        def lying():
            liar = server.get("/v1/sensors")["sensors"][6]
            if liar["count"] < 1000:
                return None
            lie = side * (liar["mean"] - means[6]) * liar["count"] ** 0.5
            # Only the small lie is sure of its verdict: steering makes the large one look noisy.
            return lie > standard_errors and (size or liar["state"] == "ok")

        with WorkerProcess.of(server, "p7", *flags):
            wait_for(lying, timeout=120)
            estimate = server.get("/v1/estimate")
    assert estimate["status"] == "ok"
    assert set(estimate["suspects"]) <= {"p7"}
    for unknown, truth in zip(estimate["unknowns"], paper.MEAN, strict=True):
        assert unknown["low"] <= truth <= unknown["high"] < unknown["low"] + 1.5


def test_28_weather_stations_each_piped_into_its_own_worker(data, tmp_path):
    folder, series = data / "vlinder_pressure", {}
    with (folder / "readings.csv").open() as file:
        for row in csv.DictReader(file):
            if 1662886800 <= int(row["time"]) <= 1662890400:
                series.setdefault(row["sensor"], []).append(float(row["value"]))
    assert len(series) == 28
    with Server(folder / "A.csv", tmp_path, "--max-liars", "3") as server, ExitStack() as stack:
        workers = {name: stack.enter_context(WorkerProcess.of(server, name)) for name in series}
        for name, worker in workers.items():
            assert worker.finish("".join(f"{value}\n" for value in series[name])) == 0
        estimate = server.estimate(sum(map(len, series.values())))
    sound = np.mean([np.mean(series[name]) for name in series.keys() - {"v05", "v13"}])
    print(f"{values(estimate)[0] - sound:+.1f} Pa from the sound stations: {estimate}")
    assert values(estimate) == pytest.approx([sound], abs=30)

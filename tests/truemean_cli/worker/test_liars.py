"""Faulty, malicious and real sensors, each a real worker of a real server."""

import csv
import json
import time
from contextlib import ExitStack

import numpy as np
import pytest

from tests.support.server import Server, paper_problem, wait_for
from tests.support.worker import WorkerProcess
from truemean import attacks, paper

pytestmark = pytest.mark.trial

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


@pytest.mark.parametrize(
    ("size", "least", "most", "named"), [(None, 5, 20, []), (5, 30, np.inf, ["p7"])]
)
def test_the_adaptive_attack_can_be_hidden_or_large_but_not_both(
    tmp_path, size, least, most, named
):
    means, rng = DESIGN @ paper.MEAN, np.random.default_rng(0)
    side = attacks.push(DESIGN[6], attacks.common_direction(DESIGN.T @ DESIGN))
    with Server(paper_problem(tmp_path, window=1), tmp_path / "state") as server:
        flags = ["--simulate", means[6], "--rate", 400, "--seed", 6, "--http", server.url]
        flags += ["--attack", "adaptive", *(["--attack-size", size] if size else [])]

        def on_target():
            for row, mean in enumerate(means[:6]):
                server.post(f"p{row + 1}", rng.normal(mean, 1, 40))
            time.sleep(0.1)
            liar, estimate = server.get("/v1/sensors")["sensors"][6], server.get("/v1/estimate")
            if liar["count"] < 1500:
                return None
            standard_errors = side * (liar["mean"] - means[6]) * liar["count"] ** 0.5
            return least < standard_errors < most and estimate["suspects"] == named and estimate

        with WorkerProcess.of(server, "p7", *flags):
            estimate = wait_for(on_target, timeout=120)
        incidents = server.get("/v1/incidents")["incidents"]
    assert estimate["status"] == "ok"
    assert {each["sensor"] for each in incidents} <= set(named)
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

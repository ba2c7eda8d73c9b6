"""The read routes, on a real server."""

import csv
import io
import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy import sparse

from server_service.http.reads import models
from tests.support.server import Server, wait_for
from truemean import Problem, paper
from truemean.files.problem_file import save

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples" / "prometheus"
LIAR = '=cmd|"<b>[red]\\'
UNKNOWNS = ["edge", "@L6", 'L"7", é', "L8"]
PROBLEM = Problem(
    paper.PATHS,
    sensors=["p1", "p2", "p3", "p4", "p5", "p6", LIAR],
    basis=paper.BASIS,
    basis_columns=UNKNOWNS,
    valid=(-1000, 1000),
)
DECOY = [100.0, 200.0, 300.0, 400.0]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One liar, two refused values, and a `--truth` that is nowhere near the truth."""
    folder = tmp_path_factory.mktemp("reads")
    (folder / "truth.csv").write_text("\n".join(map(str, DECOY)))
    with Server(save(PROBLEM, folder), folder / "state", "--truth", folder / "truth.csv") as server:
        noise = np.random.default_rng(0).normal(size=(7, 400))
        for name, mean, errors in zip(
            PROBLEM.sensors, PROBLEM.design @ paper.MEAN, noise, strict=True
        ):
            server.post(name, mean + errors + 20 * (name == LIAR))
        server.post("p2", [5000, -5000])
        wait_for(lambda: server.get("/v1/sensors")["sensors"][1]["refused"])
        wait_for(lambda: [p for p in server.get("/v1/history")["points"] if p["suspects"]])
        yield server


def documented(model, body):
    """The body, which must fit its model and hold nothing that the model leaves out."""
    model.model_validate_json(json.dumps(body), strict=True, extra="forbid")
    return body


def values(body):
    return np.array([unknown["value"] for unknown in body["unknowns"]], float)


def test_robust_holds_where_least_squares_is_dragged_away(server):
    robust = documented(models.Estimate, server.get("/v1/estimate"))
    assert (robust["status"], robust["suspects"], robust["measurements"]) == ("ok", [LIAR], 2800)
    assert np.linalg.norm(values(robust) - paper.MEAN) < 0.5
    assert len(robust["expanded"]) == 8
    plain = server.estimate(2800, "least-squares")
    assert np.linalg.norm(values(plain) - paper.MEAN) > 3


@pytest.mark.parametrize("name", ["l1", "two-timescale"])
def test_the_other_defences_converge(server, name):
    wait_for(lambda: np.linalg.norm(values(server.estimate(2800, name)) - paper.MEAN) < 0.5)
    body = documented(models.Estimate, server.estimate(2800, name))
    assert (body["estimator"], "iterate" in body) == (name, name == "two-timescale")


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("/v1/estimate?estimator=algorithm1", "--algorithm1"),
        ("/v1/estimate?estimator=median", "'robust'"),
        ("/v1/history?unknown=Edge", "Did you mean 'edge'?"),
        ("/v1/history?since=nan", "finite"),
        ("/v1/history?format=xml", "'csv'"),
    ],
)
def test_a_bad_query_is_told_why(server, path, cause):
    response = server.http.get(path)
    assert response.is_client_error
    assert cause in response.json()["detail"]


def test_sensors_come_in_the_order_of_the_matrix(server):
    sensors = documented(models.Sensors, server.get("/v1/sensors"))["sensors"]
    assert tuple(sensor["name"] for sensor in sensors) == PROBLEM.sensors
    assert [sensor["state"] == "suspect" for sensor in sensors] == [False] * 6 + [True]
    assert sensors[6]["residual"] == pytest.approx(20, abs=0.5)
    assert (sensors[1]["count"], sensors[1]["refused"]) == (400, 2)


def test_the_problem_comes_with_its_matrices_and_certificate(server):
    wait_for(lambda: server.get("/v1/problem")["certificate"])
    body = documented(models.Problem, server.get("/v1/problem"))
    for key in ("design", "matrix", "basis"):
        given = body[key]
        matrix = sparse.coo_array(
            (given["values"], (given["rows"], given["columns"])), given["shape"]
        )
        assert np.array_equal(matrix.toarray(), getattr(PROBLEM, key).toarray())
    assert (body["truth"], body["bounds"][0]) == (DECOY, [None, None])
    assert body["certificate"]["share"] == pytest.approx(0.4)
    assert server.log.count(body["certificate"]["summary"]) == 1
    assert "design" not in server.get("/v1/problem", matrices=False)


def test_history_can_be_cut_by_time_and_by_unknown(server):
    wait_for(lambda: len(server.get("/v1/history")["points"]) > 1)
    first, second, *_ = documented(models.History, server.get("/v1/history"))["points"]
    assert list(second["estimates"]) == ["robust", "least-squares", "two-timescale"]
    cut = server.get("/v1/history", since=first["time"], unknown=["L8", "edge"])
    assert (cut["unknowns"], cut["points"][0]["time"]) == (["L8", "edge"], second["time"])
    low = second["estimates"]["robust"]["low"]
    assert cut["points"][0]["estimates"]["robust"]["low"] == [low[3], low[0]]


def test_history_as_csv_has_the_same_numbers_and_no_formula(server):
    points = server.get("/v1/history")["points"]
    response = server.http.get("/v1/history?format=csv")
    assert response.headers["content-type"].startswith("text/csv")
    rows = [
        row for row in csv.DictReader(io.StringIO(response.text)) if row["estimator"] == "robust"
    ]
    last = rows[4 * len(points) - 4 : 4 * len(points)]
    assert [float(row["high"]) for row in last] == points[-1]["estimates"]["robust"]["high"]
    assert [row["unknown"] for row in last] == ["edge", "'@L6", 'L"7", é', "L8"]
    assert last[0]["suspects"] == f"'{LIAR}"


def test_metrics_agree_with_the_estimate(server):
    server.http.post("/v1/sensors/p1/measurements", json={"values": [1]})
    samples = [
        sample
        for family in text_string_to_metric_families(server.http.get("/metrics").text)
        for sample in family.samples
    ]

    def value(name, **labels):
        [found] = [s for s in samples if (s.name, s.labels) == (f"truemean_{name}", labels)]
        return found.value

    for unknown in server.get("/v1/estimate")["unknowns"]:
        assert value("estimate", estimator="robust", unknown=unknown["name"]) == unknown["value"]
        assert value("estimate_low", unknown=unknown["name"]) == unknown["low"]
        assert value("estimate_protected", unknown=unknown["name"]) == 1
    assert (value("status", status="ok"), value("status", status="degraded")) == (1, 0)
    assert value("sensor_state", sensor=LIAR, state="suspect") == value("sensors", state="suspect")
    assert value("sensor_measurements_total", sensor="p2") == 400
    assert value("sensor_refused_values_total", sensor="p2", cause="out_of_range") == 2
    assert value("refused_calls_total", transport="http", cause="unauthenticated") == 1
    assert value("commit_seconds_count") == 8
    assert value("solve_seconds_sum", estimator="robust") > 0
    assert value("store_up") == value("leader") == 1


def test_promtool_accepts_the_metrics_and_the_example_rules(server, program):
    promtool = program("promtool")
    scrape = server.http.get("/metrics").text
    subprocess.run([promtool, "check", "metrics"], input=scrape, text=True, check=True)
    subprocess.run([promtool, "check", "config", EXAMPLES / "prometheus.yml"], check=True)
    subprocess.run([promtool, "test", "rules", EXAMPLES / "alerts.test.yml"], check=True)


def test_the_rules_and_the_docs_name_the_series_that_there_are(server):
    served = set(re.findall(r"^# TYPE (truemean_\w+)", server.http.get("/metrics").text, re.M))
    served = {name for name in served if not name.endswith("_created")}
    in_rules = re.findall(r"truemean_\w+", (EXAMPLES / "alerts.yml").read_text())
    assert {name.removesuffix("_bucket") for name in in_rules} <= served
    assert set(re.findall(r"truemean_\w+", (ROOT / "docs/monitoring.md").read_text())) == served

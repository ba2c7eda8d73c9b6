"""Each example runs as its own first lines say, against a real server."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.server import Server, paper_problem, wait_for

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    with Server(paper_problem(folder), folder / "state") as server:
        yield server


def run(server, sensor, *command, **env):
    """What the example prints, once the server is seen to hold its three measurements."""
    env = os.environ | {"TRUEMEAN_TOKEN": server.tokens[sensor], "no_proxy": "127.0.0.1"} | env
    output = subprocess.check_output([*command, sensor], cwd=ROOT, env=env, text=True)

    def reports():
        return [
            r
            for r in server.get("/v1/sensors")["sensors"]
            if r["name"] == sensor and r["count"] > 2
        ]

    (report,) = wait_for(reports)
    assert (report["count"], report["mean"]) == (3, pytest.approx(21.5))
    return output


def test_the_python_client(server):
    output = run(server, "p1", sys.executable, "examples/python_client.py", server.grpc)
    assert "acknowledged=3" in output


def test_curl(server, program):
    program("curl")
    receipt, estimate = run(server, "p2", "sh", "examples/curl.sh", server.url).splitlines()
    assert json.loads(receipt)["accepted"] == 3
    assert json.loads(estimate)["estimator"] == "robust"


def test_a_client_made_from_the_proto_alone(server, tmp_path):
    outputs = [f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}"]
    protoc = ["-m", "grpc_tools.protoc", "-I", "proto/truemean/v1", *outputs, "ingest.proto"]
    subprocess.run([sys.executable, *protoc], cwd=ROOT, check=True)
    (tmp_path / "truemean.py").write_text("raise ImportError('the example must not need it')")
    command = [sys.executable, "examples/grpc_client.py", server.grpc]
    output = run(server, "p3", *command, PYTHONPATH=str(tmp_path))
    assert output == "accepted 1, rejected 0\naccepted 2, rejected 0\n"

"""Schemathesis makes requests from the server's own OpenAPI document, and checks the answers."""

import subprocess
import sys

import pytest

from tests.support.server import Server, paper_problem

CONFIG = """
# Unknown query parameters are ignored, as released. Schemathesis means to accept that, but calls
# it a failure when it sends one beside `until=0.0`, which is valid.
[generation]
allow-extra-parameters = false

# A schema cannot say that `ages` must match `values` in length, or which names are unknowns'.
[checks.positive_data_acceptance]
expected-statuses = ["2xx", "401", "403", "404", "422"]

[[operations]]
include-tag = "Ingest"
headers.Authorization = "Bearer {sensor}"
parameters."path.name" = "p1"

[[operations]]
exclude-tag = "Ingest"
headers.Authorization = "Bearer {admin}"
parameters."path.name" = "p2"
"""
FLAGS = [
    "--checks=all",
    "--max-examples=25",
    "--generation-deterministic",
    "--suppress-health-check=all",
    "--request-timeout=60",
    "--no-color",
]


@pytest.mark.timeout(600)
@pytest.mark.trial
def test_schemathesis_finds_nothing(tmp_path):
    options = {"env": {"TRUEMEAN_READ_TOKEN": "to-read"}, "limits": {"LINGER_SECONDS": 0}}
    with Server(paper_problem(tmp_path), tmp_path / "state", **options) as server:
        admin, before = server.run_tokens("--admin").strip(), server.tokens
        (tmp_path / "schemathesis.toml").write_text(CONFIG.format(sensor=before["p1"], admin=admin))
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        run = subprocess.run([*command, *FLAGS], cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr
        assert "Traceback" not in server.log

        # It got past the tokens, as a sensor and as the admin.
        server.http.headers["Authorization"] = "Bearer to-read"
        assert server.counts()["p1"] > 0
        assert before["p2"] not in server.run_tokens()

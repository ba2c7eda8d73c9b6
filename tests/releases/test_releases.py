"""What was written against a release, or stored by one, still works. `record.py` adds a release."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.releases.interface import interface
from tests.support.server import TRUEMEAN, Server
from worker_service import Sensor

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/said.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path_factory):
    """A copy of its folder, what it said, and today's server on its problem and state."""
    folder = shutil.copytree(request.param, tmp_path_factory.mktemp("release") / "copy")
    with Server(folder / "problem" / "problem.toml", folder / "state") as server:
        yield folder, json.loads((folder / "said.json").read_text()), server


def test_every_name_flag_route_and_field_is_still_there(release):
    folder, _, server = release
    server.estimate(1)
    today = interface(server, subprocess.check_output([*TRUEMEAN, "worker", "--help"], text=True))
    assert set((folder / "interface.txt").read_text().splitlines()) - set(today) == set()


def test_its_state_opens_whole_and_takes_its_spool_and_its_program(release):
    folder, said, server = release
    estimate = server.estimate(said["estimate"]["measurements"])
    assert (server.counts(), server.tokens) == (said["counts"], said["tokens"])
    assert (estimate["status"], estimate["suspects"]) == ("ok", said["estimate"]["suspects"])
    for now, then in zip(estimate["unknowns"], said["estimate"]["unknowns"], strict=True):
        assert now["value"] == pytest.approx(then["value"], abs=0.05)

    before = server.get("/v1/sensors")["sensors"][0]
    Sensor(server.grpc, "p1", token=said["tokens"]["p1"], spool=folder / "spool").close()
    program = [sys.executable, folder / "python_client.py", server.grpc, "p3"]
    subprocess.run(program, env=os.environ | {"TRUEMEAN_TOKEN": said["tokens"]["p3"]}, check=True)
    added = {name: count - said["counts"][name] for name, count in server.counts().items()}
    assert {name: count for name, count in added.items() if count} == {"p1": 3, "p3": 3}
    after = server.get("/v1/sensors")["sensors"][0]
    total = after["mean"] * after["count"] - before["mean"] * before["count"]
    assert total == pytest.approx(sum(said["spooled"]))

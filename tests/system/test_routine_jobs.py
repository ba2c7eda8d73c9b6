"""Runs the commands that docs/deployment.md gives for a running Compose stack, as they stand."""

import json
import re
from pathlib import Path

import pytest
import yaml

from tests.support.compose import Project, run
from tests.support.recorder import free_port
from tests.support.server import TRUEMEAN
from tests.support.testbed import eventually

pytestmark = pytest.mark.timeout(1200)

DOCS = (Path(__file__).parents[2] / "docs/deployment.md").read_text()
BLOCKS = re.findall(
    r"```sh\n(.*?)```", DOCS[DOCS.index("### Plugging in") : DOCS.index("## Behind")], re.DOTALL
)
SECRET_PATH = "/hooks/s3cret"
RECEIVER = """\
import http.server
class Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        print(self.path, self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.send_response(204)
        self.end_headers()
http.server.HTTPServer(("", 8080), Handler).serve_forever()
"""


@pytest.fixture(params=["one server", "replicas"])
def stack(request, image, tmp_path):
    """A testbed, whose webhook is a container of its own. Each kind takes another Compose."""
    replicas = request.param == "replicas"
    if replicas:
        request.getfixturevalue("postgres_image")
    compose = request.getfixturevalue("compose_v2" if replicas else "compose_v1")
    run(
        *TRUEMEAN,
        "deploy",
        "compose",
        f"--out={tmp_path}",
        "--rate=5",
        *["--replicas=2"] * replicas,
    )
    (tmp_path / ".env").write_text(f"TRUEMEAN_WEBHOOK=http://receiver:8080{SECRET_PATH}\n")
    receiver = {"image": image, "entrypoint": ["python", "-c", RECEIVER], "init": True}
    override = tmp_path / "docker-compose.override.yml"
    override.write_text(yaml.safe_dump({"services": {"receiver": receiver}}))
    ports = {"HTTP": free_port(), "GRPC": free_port()}
    with Project(compose, tmp_path, image, ports) as project:
        project.up(override)
        servers = "server server-2" if replicas else "server"
        changes = {
            ":8000": f":{ports['HTTP']}",
            ":50051": f":{ports['GRPC']}",
            "stop server": f"stop {servers}",
            "start server": f"start {servers}",
        }

        def follow(words):
            [script] = [block for block in BLOCKS if words in block]
            for written, real in changes.items():
                script = script.replace(written, real)
            return project.shell(BLOCKS[0] * ("$ADMIN" in script) + script)

        yield project, follow, servers.split()


def test_the_documented_commands(stack, tmp_path):
    project, follow, servers = stack

    def on_all(condition):
        for api in map(project.api, servers):
            eventually(lambda api=api: condition(api))

    def started():
        return {name: each["State"]["StartedAt"] for name, each in project.inspect().items()}

    def sent(name, count):
        on_all(lambda api: api.sensors().get(name, {}).get("count", 0) >= count)

    project.api().wait_for_counts(10)
    before = started()
    follow("problem/A.csv")
    follow("truemean worker")
    on_all(lambda api: api.sensors().get("mine", {}).get("count") == 2)

    follow("/mute")
    on_all(lambda api: api.sensors()["p2"]["flag"] == "muted")

    old = json.loads((tmp_path / "tokens.json").read_text())
    follow("--rotate mine")
    assert json.loads((tmp_path / "tokens.json").read_text())["mine"] != old["mine"]
    follow("--rotate p1")
    sent("p1", project.api().sensors()["p1"]["count"] + 20)
    assert "new token" in run("docker", "logs", project.container("worker-p1"))
    assert started() == before

    heard = project.container("receiver")
    eventually(lambda: re.search(f'{SECRET_PATH} .*"p7"', run("docker", "logs", heard)))
    assert SECRET_PATH not in project.compose("logs", *servers)

    follow("state backup")
    follow("truemean worker")
    sent("mine", 4)
    follow("state restore")
    on_all(lambda api: api.sensors()["mine"]["count"] == 2)
    sent("p1", project.api().sensors()["p1"]["count"] + 20)
    kinds = [action["kind"] for action in project.api().get("/v1/actions")["actions"]]
    assert kinds == ["reload", "mute", "rotate", "rotate", "restore"]

    project.compose("down")  # the edited problem must also start afresh
    project.up()
    sent("mine", 2)

"""The package as users get it: in a new environment, run from outside the checkout."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support.compose import run
from tests.support.pages import Reader
from tests.support.server import Server, paper_problem
from tests.support.testbed import Up, eventually

pytestmark = pytest.mark.timeout(1200)

ROOT = Path(__file__).parents[2]
EXTRAS = ("arrow", "mqtt", "plot", "postgres")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", f"--wheel-dir={folder}", ROOT)
    [built] = folder.glob("*.whl")
    return built


def install(folder, *requirements):
    """Returns the new environment's folder of programs."""
    programs = folder / "venv" / "bin"
    run(sys.executable, "-m", "venv", programs.parent)
    run(programs / "pip", "install", "--no-compile", *requirements)
    return programs


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if not path.is_symlink())


def assert_up_works(programs, folder):
    with Up(folder, command=[programs / "truemean"]) as up:
        eventually(up.sees_through_the_liar)
        eventually(lambda: "suspect" in up.output)
        assert up.get("/openapi.json")["paths"]
        assert up.stop() == 0


def test_from_a_wheel(wheel, tmp_path):
    programs = install(tmp_path, wheel)
    assert_up_works(programs, tmp_path)
    assert size(programs.parent) < 330e6
    run(programs / "truemean", "deploy", "compose", "--out=stack", cwd=tmp_path)
    assert (tmp_path / "stack/image/Dockerfile").read_text() == (ROOT / "Dockerfile").read_text()


def test_from_a_git_url(program, tmp_path):
    program("git")
    assert_up_works(install(tmp_path, f"git+{ROOT.as_uri()}"), tmp_path)


def test_the_readme_from_a_fresh_clone(program, tmp_path):
    run(program("git"), "clone", "--quiet", ROOT, tmp_path / "clone")
    with Reader(tmp_path / "clone", installs=True) as reader:
        reader.follow(ROOT / "README.md")
        assert reader.run("type -P truemean")[1].endswith(".venv/bin/truemean\n")


def test_the_worker_alone(tmp_path):
    programs = install(tmp_path, ROOT / "packaging" / "worker")
    assert size(programs.parent) < 120e6

    (tmp_path / "state.json").write_text('{"probes": [{"id": 1, "c": 4.5}]}')
    (tmp_path / "metrics").write_text("load 0.5\n")
    with Server(paper_problem(tmp_path), tmp_path / "state") as server:
        (tmp_path / "tokens.json").write_text(server.run_tokens())
        (tmp_path / "gateway.toml").write_text(f"""
            server = "{server.grpc}"
            token_file = "tokens.json"
            spool = "spool"
            count = 1
            sensors.p1 = {{read = "state.json", field = "$.probes[?@.id == 1].c"}}
            sensors.p2 = {{read = "metrics", metric = "load"}}
            sensors.p3 = {{poll = "{server.url}/v1/problem", field = "max_liars"}}
        """)
        run(programs / "truemean", "worker", "--config", "gateway.toml", cwd=tmp_path)
        assert sum(server.counts().values()) == 3
    run(programs / "python", "-c", "import paho.mqtt.client", cwd=tmp_path)
    serve = subprocess.run([programs / "truemean", "serve"], capture_output=True, text=True)
    assert serve.returncode == 2 and "Only `truemean worker` is installed" in serve.stderr


def test_at_the_lowest_declared_versions(wheel, tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    pins = [line.replace(">=", "==") for line in project["dependencies"] + extras]
    assert all("==" in pin for pin in pins), "every dependency needs a lower bound"
    programs = install(tmp_path, wheel, *pins)
    assert_up_works(programs, tmp_path)
    run(
        programs / "python",
        "-c",
        "import server_service.store.postgres, paho.mqtt.client, jsonpath",
    )
    for command in ("check", "fit", "study", "tomography", "status", "deploy"):
        run(programs / "truemean", command, "--help", cwd=tmp_path)

import os
import subprocess
from pathlib import Path

import pytest
import yaml

from truemean import Problem
from truemean.errors import InputError
from truemean.files.problem_file import save
from truemean_cli.deploy import stack

ROOT = Path(__file__).parents[3]


def services(out):
    return yaml.safe_load((out / "docker-compose.yml").read_bytes())["services"]


def contents(folder, patterns):
    paths = [path for pattern in patterns for path in folder.glob(pattern) if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


def test_the_committed_stack_is_the_writers_output(deploy, out):
    deploy("compose", "--build-context=.")
    committed = contents(ROOT, ["docker-compose.yml", "problem/*", "scenarios/*"])
    assert committed == contents(out, ["**/*"]), "run make stack"


def test_the_dockerfile_agrees_with_the_writer():
    text = (ROOT / "Dockerfile").read_text()
    assert f"ARG BASE_IMAGE={stack.BASE_IMAGE}\n" in text
    assert f"USER {stack.USER_ID}:{stack.USER_ID}\n" in text
    assert f"/tokens/%g {stack.MOST_WORKERS})" in text
    assert f"-o {stack.POSTGRES_ID} -g {stack.POSTGRES_ID} -m 700 /database" in text


@pytest.mark.parametrize(
    "flags",
    [
        ["--replicas=3", "--fleet"],
        ["--no-testbed", "--tls", "--bind=::1", "--image=example/truemean:1"],
    ],
)
def test_compose_accepts_it(flags, deploy, out, program):
    deploy("compose", *flags)
    files = ["docker-compose.yml", *out.glob("scenarios/adaptive.yml")]
    command = [program("docker-compose"), *(f"--file={file}" for file in files), "config", "-q"]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_workers_spread_over_the_replicas_and_know_them_all(deploy, out):
    deploy("compose", "--replicas=2")
    found = services(out)
    both = ["--server=server:50051", "--server=server-2:50051"]
    assert found["worker-p1"]["command"][1:3] == both
    assert found["worker-p2"]["command"][1:3] == both[::-1]
    assert "--algorithm1" not in found["server"]["command"]
    assert not set(found["worker-p1"]["networks"]) & set(found["postgres"]["networks"])


def test_the_database_keeps_its_data_on_its_volume_whatever_the_image(deploy, out):
    deploy("compose", "--replicas=2", "--no-testbed")
    postgres = services(out)["postgres"]
    assert f"database:{postgres['environment']['PGDATA']}" in postgres["volumes"]


def test_for_real_sensors_nothing_is_simulated(deploy, out):
    assert "truemean tokens" in deploy("compose", "--no-testbed", "--bind=0.0.0.0")
    [server] = services(out).values()
    assert all(port.startswith("0.0.0.0:") for port in server["ports"])
    assert not list(out.glob("scenarios")) + list(out.glob("problem/truth.csv"))


def test_a_changed_problem_changes_the_server(deploy, out):
    deploy("compose", "--no-testbed")
    before = services(out)
    deploy("compose", "--no-testbed", "--half-life=1h", "--force")
    assert services(out) != before


def test_an_edited_file_is_replaced_only_by_force(deploy, out):
    deploy("compose")
    deploy("compose")
    (out / "docker-compose.yml").write_text("# mine\n")
    before = contents(out, ["*.yml", "problem/*"])
    with pytest.raises(InputError, match=r"docker-compose\.yml.*--force"):
        deploy("compose", "--max-liars=0")
    assert contents(out, ["*.yml", "problem/*"]) == before
    deploy("compose", "--force")
    assert "server" in services(out)


def test_the_containers_can_read_the_problem_whatever_the_umask(deploy, out):
    usual = os.umask(0o077)
    try:
        deploy("compose")
    finally:
        os.umask(usual)
    assert all(path.stat().st_mode & 0o004 for path in [out / "problem", *out.glob("problem/*")])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--tls"], "needs --no-testbed"),
        (["--no-testbed", "--attack=flood"], "need --testbed"),
        (["--bind=everywhere"], "must be an IP address"),
        (["--image=a", "--build-context=b"], "only one of"),
    ],
)
def test_bad_flags_are_explained(flags, message, deploy, out):
    with pytest.raises(InputError, match=message):
        deploy("compose", *flags)
    assert not out.exists()


def test_a_law_has_no_worker_and_the_others_keep_their_rows_tokens(deploy, out, tmp_path):
    problem = Problem([[1, -1], [1, 0], [0, 1], [1, 1]], equals={"s1": 0})
    deploy("compose", str(save(problem, tmp_path / "lawful")))
    workers = {name: each for name, each in services(out).items() if name.startswith("worker")}
    assert list(workers) == ["worker-s2", "worker-s3", "worker-s4"]
    assert workers["worker-s2"]["volumes"] == ["token-s2:/secret:ro"]
    assert "token-s2:/tokens/2" in services(out)["tokens"]["volumes"]


def test_the_moving_scenario_tells_the_server_no_truth():
    moving = yaml.safe_load((ROOT / "scenarios/moving.yml").read_bytes())["services"]
    assert not any(word.startswith("--truth") for word in moving["server"]["command"])
    assert "/problem/moving.problem.toml" in moving["server"]["command"]

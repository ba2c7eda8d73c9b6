import json
import re
import time
from pathlib import Path

import numpy as np
import pytest
import trustme
import yaml

from tests.support.compose import Project, run
from tests.support.server import TRUEMEAN
from tests.support.testbed import eventually
from truemean import paper
from truemean_cli.testbed.flags import ScenarioFlags
from worker_service import Sensor, Tls
from worker_service.simulation import Plan, Simulation

pytestmark = pytest.mark.timeout(1200)

ROOT = Path(__file__).parents[2]
SENSORS = paper.network().sensors
PRINT_TOKENS = ("truemean", "tokens", "/problem/problem.toml")
TRUE_READINGS = dict(zip(SENSORS, paper.PATHS @ paper.BASIS @ paper.MEAN, strict=True))


def deploy(folder, *arguments):
    run(*TRUEMEAN, "deploy", "compose", f"--out={folder}", *arguments)
    return folder


def seeded(folder, scratch):
    """An override that makes each worker's readings known: its seed is its row."""
    services = yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]
    changed = {
        f"worker-{name}": {"command": [*services[f"worker-{name}"]["command"], f"--seed={row}"]}
        for row, name in enumerate(SENSORS)
    }
    path = scratch / "seeded.yml"
    path.write_text(yaml.safe_dump({"services": changed}))
    return path


def assert_all_arrived_once(project, *apis):
    """Stops the workers. Each server must then hold just the readings that they took."""
    workers = [project.container(f"worker-{name}") for name in SENSORS]
    run("docker", "stop", "--time=120", *workers)
    assert run("docker", "wait", *workers).split() == ["0"] * len(workers)
    tally = re.compile(r"(\d+) accepted, 0 rejected, 0 dropped")
    counts = [int(tally.search(run("docker", "logs", worker))[1]) for worker in workers]
    for api in apis:
        eventually(lambda api=api: api.estimate()["measurements"] >= sum(counts))
        sensors = api.sensors()
        for row, (name, count) in enumerate(zip(SENSORS, counts, strict=True)):
            lie = "offset" if name == paper.LIAR else None
            plan = Plan(TRUE_READINGS[name], rate=1e6, seed=row, count=count, attack=lie)
            simulation, taken = Simulation(plan), []
            while simulation.due < np.inf:
                taken.extend(simulation.take(np.inf))
            assert sensors[name]["count"] == count
            assert sensors[name]["mean"] == pytest.approx(np.mean(taken), abs=1e-9)
        assert api.sees_through_the_liar()


class TestTheCommittedStack:
    """Started as a new user starts it: `up`, with no image yet."""

    @pytest.fixture(scope="class")
    @classmethod
    def project(cls, compose_v1):
        with Project(compose_v1, ROOT) as project:
            project.up()
            yield project

    def test_it_sees_through_the_liar(self, project):
        eventually(project.api().sees_through_the_liar)

    def test_the_containers_are_confined(self, project):
        containers = project.inspect()
        assert len(containers) == 2 + len(SENSORS)
        for container in containers.values():
            assert container["Config"]["User"] == "10001:10001"
            assert container["HostConfig"]["ReadonlyRootfs"]
        published = {
            (service, binding["HostIp"])
            for service, container in containers.items()
            for bindings in container["NetworkSettings"]["Ports"].values()
            for binding in bindings or ()
        }
        assert published == {("server", "127.0.0.1")}
        mounts = {mount["Destination"]: mount["Type"] for mount in containers["server"]["Mounts"]}
        assert mounts["/state"] == "volume"

    def test_a_worker_holds_its_own_token_and_no_other(self, project):
        server = project.container("server")
        tokens = json.loads(run("docker", "exec", server, *PRINT_TOKENS))
        containers = project.inspect()
        for name in SENSORS:
            worker = containers[f"worker-{name}"]
            assert [mount["Destination"] for mount in worker["Mounts"]] == ["/secret"]
            held = run(
                "docker", "exec", worker["Id"], "grep", "-rh", "", "/secret", "/tokens", "/state"
            )
            assert sorted(held.split()) == sorted([name, tokens[name]])
        visible = json.dumps(containers) + project.compose("logs")
        assert not any(token in visible for token in tokens.values())


@pytest.fixture
def fresh(compose_v1, image):
    with Project(compose_v1, ROOT, image) as project:
        yield project


def test_faults_lose_and_double_nothing(fresh, tmp_path):
    api = fresh.up(seeded(ROOT, tmp_path))
    api.wait_for_counts(100)
    paused, cut_off = fresh.container("worker-p2"), fresh.container("worker-p5")
    network = f"{fresh.name}_sensors"

    def outage_of(name):
        eventually(lambda: api.sensors()[name]["age"] > 5)

    run("docker", "pause", paused)
    run("docker", "network", "disconnect", network, cut_off)
    try:
        outage_of("p2")
        outage_of("p5")
    finally:
        run("docker", "unpause", paused)
    run("docker", "network", "connect", network, cut_off)
    eventually(lambda: max(sensor["age"] for sensor in api.sensors().values()) < 2)

    run("docker", "restart", api.container)
    fresh.api().wait_for_counts(1500)
    run("docker", "restart", "--time=0", api.container)
    api = fresh.api()
    api.wait_for_counts(3000)
    assert_all_arrived_once(fresh, api)


class TestScenarios:
    """On Compose v2, each following the last with no `down` between them."""

    @pytest.fixture(scope="class")
    @classmethod
    def project(cls, compose_v2):
        with Project(compose_v2, ROOT) as project:
            yield project

    def test_none(self, project):
        eventually(project.up().sees_through_the_liar)

    def test_flood(self, project):
        api = project.up("scenarios/flood.yml")
        eventually(api.sees_through_the_liar)
        eventually(lambda: (s := api.sensors())["p7"]["count"] > 80 * s["p6"]["count"])

    def test_adaptive(self, project):
        api = project.up("scenarios/adaptive.yml")
        api.wait_for_counts(1000)

        def lies_unnamed():
            liar = api.sensors()["p7"]
            standard_errors = abs(liar["mean"] - TRUE_READINGS["p7"]) * liar["count"] ** 0.5
            return standard_errors > 5 and not api.estimate()["suspects"] and api.error() < 0.5

        eventually(lies_unnamed)

    def test_sleeper(self, project):
        api = project.up("scenarios/sleeper.yml")
        eventually(lambda: api.estimate()["status"] == "ok" and api.error("least-squares") < 1)
        eventually(api.sees_through_the_liar)

    def test_sync(self, project):
        api = project.up("scenarios/sync.yml")
        assert api.get("/v1/problem")["mode"] == "sync"
        eventually(lambda: api.sees_through_the_liar() and api.error("two-timescale") < 1)

    def test_noisy(self, project):
        api = project.up("scenarios/noisy.yml")
        api.wait_for_counts(500)
        eventually(lambda: api.estimate()["suspects"] == ["p7"])
        assert all(each["high"] - each["low"] > 5 for each in api.estimate()["unknowns"])

    def test_too_many_liars(self, project):
        api = project.up("scenarios/too-many-liars.yml")
        api.wait_for_counts(200)
        assert api.estimate()["status"] == "inconsistent"

    def test_moving(self, project):
        _, scenario = ScenarioFlags().scenario(paper.network()).variations()["moving"]
        api, window = project.up("scenarios/moving.yml"), scenario.problem.window
        api.wait_for_counts(1)
        # Once the sensors' noise is known, watch one whole fault of each kind.
        start = time.time() + 6 * window
        spells = [spell for spell in scenario.faults(start, start + 600) if spell.since >= start][
            :4
        ]
        answers = {}
        while time.time() < spells[-1].until + 8 * window:
            now = api.get("/v1/now")
            if now["since"] is not None and now["since"] >= start:
                answers[now["since"]] = now
            time.sleep(window / 4)

        assert len(answers) >= 0.9 * (spells[-1].until - start) / window
        errors, covered = [], []
        for now in answers.values():
            assert now["status"] != "inconsistent"
            truth = scenario.true_mean(now["since"], now["until"])
            value, low, high = (
                np.array([each[key] for each in now["unknowns"]], float)
                for key in ("value", "low", "high")
            )
            errors.append(np.linalg.norm(value - truth))
            covered.append(not np.any((truth < low) | (high < truth)))
        assert np.sqrt(np.mean(np.square(errors))) < 0.2
        assert np.mean(covered) >= 0.9

        incidents = [
            each
            for each in api.get("/v1/incidents")["incidents"]
            if spells[0].since - 3 * window <= each["since"] < spells[-1].until
        ]
        # A stuck sensor is soon off as well, which is an incident of its own within the freeze.
        [frozen] = [spell for spell in spells if spell.kind == "stuck"]
        for each in list(incidents):
            if (each["sensor"], each["kind"]) == (frozen.sensor, "offset"):
                assert frozen.since - window <= each["since"] < each["until"]
                assert each["until"] <= frozen.until + 4 * window
                incidents.remove(each)
        incidents.sort(key=lambda each: each["since"])
        assert [(each["sensor"], each["kind"]) for each in incidents] == [s[:2] for s in spells]
        for incident, spell in zip(incidents, spells, strict=True):
            assert incident["since"] == pytest.approx(spell.since, abs=3 * window)
            assert incident["until"] == pytest.approx(spell.until, abs=4 * window)
            if spell.kind == "offset":
                assert incident["size"] == pytest.approx(spell.size, rel=0.2)


def test_replicas_outlast_a_server_and_the_database(compose_v1, postgres_image, tmp_path):
    folder = deploy(tmp_path / "stack", "--replicas=2")
    with Project(compose_v1, folder) as project:  # builds from the written image/
        project.up(seeded(folder, tmp_path)).wait_for_counts(100)
        assert all(
            c["Config"]["User"] in ("10001:10001", "999:999") for c in project.inspect().values()
        )

        first, second = project.container("server"), project.api("server-2")
        run("docker", "kill", first)
        second.wait_for_counts(max(sensor["count"] for sensor in second.sensors().values()))
        run("docker", "start", first)
        run("docker", "restart", project.container("postgres"))

        apis = project.api("server"), project.api("server-2")
        apis[0].wait_for_counts(3000)
        assert_all_arrived_once(project, *apis)
        values = [[each["value"] for each in api.estimate()["unknowns"]] for api in apis]
        assert values[0] == pytest.approx(values[1], abs=1e-9)


def test_a_fleet_with_awkward_names(compose_v2, image, tmp_path):
    names = ["$HOME", "a: b # c", "--help", "süd/1", "<<"]
    (tmp_path / "A.csv").write_text("sensor,level\n" + "".join(f"{n},1\n" for n in names))
    for hosting in ("--fleet", "--no-fleet"):
        folder = deploy(tmp_path / hosting[2:], tmp_path / "A.csv", hosting)
        with Project(compose_v2, folder, image) as project:
            api = project.up()
            api.wait_for_counts(100)
            assert list(api.sensors()) == names
            eventually(lambda api=api: api.estimate()["suspects"] == ["<<"])


def test_servers_for_real_sensors_with_tls(compose_v1, image, tmp_path):
    folder, authority = deploy(tmp_path, "--no-testbed", "--tls"), trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    (folder / "tls").mkdir()
    issued.cert_chain_pems[0].write_to_path(folder / "tls/tls.crt")
    issued.private_key_pem.write_to_path(folder / "tls/tls.key")
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Project(compose_v1, folder, image) as project:
        project.compose("up", "--detach")
        eventually(lambda: project.inspect()["server"]["State"]["Health"]["Status"] == "healthy")
        tokens = json.loads(project.compose("exec", "-T", "server", *PRINT_TOKENS))
        address = run("docker", "port", project.container("server"), "50051").strip()
        with Sensor(address, "p1", token=tokens["p1"], tls=Tls(tmp_path / "ca.pem")) as sensor:
            sensor.send(1.0)
        assert sensor.counts.acknowledged == 1


def test_the_kubernetes_containers_run_under_docker(compose_v1, image, tmp_path):
    """No cluster is at hand. This much shows that the arguments, mounts and probes fit."""
    run(*TRUEMEAN, "deploy", "kubernetes", "--testbed", f"--image={image}", f"--out={tmp_path}")
    inputs, _, *workloads, _ = yaml.safe_load_all((tmp_path / "truemean.yaml").read_text())
    server, workers = (each["spec"]["template"]["spec"]["containers"][0] for each in workloads)
    for folder in ("problem", "secret"):
        (tmp_path / folder).mkdir()
    for name, text in inputs["data"].items():
        (tmp_path / "problem" / name).write_text(text)

    def service(container):
        sources = {"problem": "./problem", "secret": "./secret"}
        mounts = [(sources.get(m["name"]), m["mountPath"]) for m in container["volumeMounts"]]
        return {
            "image": container["image"],
            "command": container["args"],
            "read_only": True,
            "environment": {e["name"]: e["value"] for e in container["env"] if "value" in e},
            "volumes": [f"{source}:{path}:ro" if source else path for source, path in mounts],
        }

    services = {"truemean": service(server) | {"ports": ["127.0.0.1::8000"]}}
    services["workers"] = service(workers)
    (tmp_path / "docker-compose.yml").write_text(yaml.safe_dump({"services": services}))
    with Project(compose_v1, tmp_path, image) as project:
        project.compose("up", "--detach", "truemean")
        api = project.api("truemean")
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            assert api.get(server[probe]["httpGet"]["path"])
        (tmp_path / "secret/token").write_text(run("docker", "exec", api.container, *PRINT_TOKENS))
        project.compose("up", "--detach", "workers")
        eventually(api.sees_through_the_liar)

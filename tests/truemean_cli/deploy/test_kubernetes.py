import json
import subprocess
import sys
from base64 import b64decode

import kubernetes_validate
import numpy as np
import pytest
import yaml

from truemean.files import problem_file
from truemean.problem import Problem

FORMS = [[], ["--tls"], ["--replicas=3", "--testbed"]]


def objects(out):
    return list(yaml.safe_load_all((out / "truemean.yaml").read_bytes()))


def workloads(out):
    """Those that run."""
    specs = [each["spec"] for each in objects(out) if "template" in each.get("spec", {})]
    return [spec for spec in specs if spec.get("replicas") != 0]


def validate(manifest):
    for version in ("1.30", "1.37"):
        kubernetes_validate.validate(manifest, version, strict=True)


@pytest.mark.parametrize("flags", FORMS)
def test_the_manifests_fit_the_schemas(flags, deploy, out):
    deploy("kubernetes", "--image=example/truemean:1", *flags)
    for manifest in objects(out):
        validate(manifest)
    with pytest.raises(kubernetes_validate.ValidationError):
        validate({**manifest, "spec": {**manifest["spec"], "replicaz": 1}})


@pytest.mark.parametrize("flags", FORMS)
def test_pods_are_confined_and_their_references_resolve(flags, deploy, out):
    steps = deploy("kubernetes", "--image=example/truemean:1", *flags)
    assert "Secret" not in [each["kind"] for each in objects(out)]
    for workload in workloads(out):
        pod = workload["template"]["spec"]
        [container] = pod["containers"]
        assert workload["selector"]["matchLabels"] == workload["template"]["metadata"]["labels"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["limits"]["memory"]

        claims = [claim["metadata"] for claim in workload.get("volumeClaimTemplates", [])]
        volumes = {volume["name"] for volume in pod["volumes"] + claims}
        assert {mount["name"] for mount in container["volumeMounts"]} == volumes
        keys = [
            each["valueFrom"]["secretKeyRef"] for each in container["env"] if "valueFrom" in each
        ]
        secrets = [key["name"] for key in keys if not key.get("optional")]
        secrets += [each["secret"]["secretName"] for each in pod["volumes"] if "secret" in each]
        assert all(f" {name} " in steps for name in secrets)


def test_a_changed_problem_changes_the_pods(deploy, out):
    deploy("kubernetes", "--image=truemean")
    before = workloads(out)
    deploy("kubernetes", "--image=truemean", "--half-life=1h", "--force")
    assert workloads(out) != before


def test_no_probe_takes_a_pod_out_of_service_for_want_of_the_database(deploy, out):
    deploy("kubernetes", "--image=truemean", "--replicas=2")
    [server] = workloads(out)[0]["template"]["spec"]["containers"]
    paths = {probe["httpGet"]["path"] for key, probe in server.items() if key.endswith("Probe")}
    assert paths == {"/openapi.json"}


def test_applying_a_change_of_replicas_stops_the_earlier_servers(deploy, out):
    cluster, fixed = {}, []
    for flags, running in [
        ([], {"StatefulSet": 1}),
        (["--replicas=3"], {"Deployment": 3}),
        ([], {"StatefulSet": 1}),
    ]:
        deploy("kubernetes", "--image=truemean", "--force", *flags)
        cluster |= {each["kind"]: each.get("spec", {}) for each in objects(out)}
        counts = {kind: spec["replicas"] for kind, spec in cluster.items() if spec.get("replicas")}
        assert counts == running
        immutable = ("selector", "serviceName", "volumeClaimTemplates")
        fixed.append([cluster["StatefulSet"][key] for key in immutable])
    assert fixed[0] == fixed[1] == fixed[2]


@pytest.mark.trial
def test_a_large_problem_travels_in_parts(deploy, out, tmp_path):
    problem = Problem(np.random.default_rng(0).normal(size=(500, 60)))
    deploy("kubernetes", problem_file.save(problem, tmp_path / "given"), "--image=truemean")
    parts, unpacked = tmp_path / "parts", tmp_path / "problem"
    parts.mkdir()
    unpacked.mkdir()
    for manifest in objects(out):
        validate(manifest)
        assert len(json.dumps(manifest)) < 256 * 1024
        for name, data in manifest.get("binaryData", {}).items():
            (parts / name).write_bytes(b64decode(data))
    assert len(list(parts.glob("A.csv.*"))) > 1

    [unpack] = workloads(out)[0]["template"]["spec"]["initContainers"]
    _, *script, source, target = unpack["command"]
    subprocess.run([sys.executable, *script, source[1:], target[1:]], cwd=tmp_path, check=True)
    assert (problem_file.load(unpacked / "problem.toml").matrix != problem.matrix).nnz == 0

"""A stack as Kubernetes manifests, which meet the "restricted" Pod Security Standard.

No manifest holds a secret: they name Secrets, which the operator creates.
"""

import lzma
from base64 import b64encode
from dataclasses import dataclass, replace
from functools import cached_property

from truemean_cli.deploy.stack import (
    GRPC_PORT,
    HTTP_PORT,
    INPUTS,
    USER_ID,
    Fields,
    Files,
    Stack,
    digest,
)
from truemean_cli.deploy.yaml_text import to_yaml

_FILE_NAME = "truemean.yaml"
_DATABASE_SECRET, _TOKENS_SECRET = "truemean-database", "truemean-tokens"
_READ_SECRET, _TLS_SECRET = "truemean-read-token", "truemean-tls"
_WEBHOOK_SECRET = "truemean-webhook"

# `kubectl apply` copies each object, as JSON, into an annotation of at most 256 KiB.
_MOST_BYTES = 120_000

# Joins the parts of each input, named FILE.NUMBER, from one folder into another.
_UNPACK = """\
import lzma, pathlib, sys
parts, out = map(pathlib.Path, sys.argv[1:])
for first in parts.glob("*.0000"):
    packed = b"".join(part.read_bytes() for part in sorted(parts.glob(first.stem + ".*")))
    (out / first.stem).write_bytes(lzma.decompress(packed))
"""
_CONFINED = {
    "allowPrivilegeEscalation": False,
    "readOnlyRootFilesystem": True,
    "capabilities": {"drop": ["ALL"]},
}
_RESOURCES = {
    "requests": {"cpu": "250m", "memory": "256Mi"},
    "limits": {"cpu": "2", "memory": "2Gi"},
}


@dataclass(frozen=True)
class Kubernetes:
    """Writes a stack's manifests. A testbed's sensors must be a fleet."""

    stack: Stack
    image: str

    def files(self) -> Files:
        """One file, to apply as a whole."""
        objects = [*self._config_maps, _service(), self._servers()]
        if (self.stack.replicas or 1) > 1:
            budget = {"maxUnavailable": 1, "selector": _selector("server")}
            objects.append(_object("policy/v1", "PodDisruptionBudget", "truemean", spec=budget))
        if self.stack.scenario:
            objects.append(self._workers())
        objects.append(self._idle_servers())
        return {_FILE_NAME: to_yaml("Written by `truemean deploy kubernetes`.", *objects)}

    def steps(self) -> list[str]:
        """The commands that start it, and then get the sensors' tokens."""
        create, secrets = "kubectl create secret", []
        if self.stack.replicas:
            secrets.append(f"{create} generic {_DATABASE_SECRET} --from-file=url=URL_FILE")
        if self.stack.tls:
            secrets.append(f"{create} tls {_TLS_SECRET} --cert=CERT_FILE --key=KEY_FILE")
        servers = f"{'deployment' if self.stack.replicas else 'statefulset'}/truemean"
        tokens = f"kubectl exec {servers} -- truemean tokens {INPUTS}/problem.toml"
        if self.stack.scenario:
            tokens += f" | {create} generic {_TOKENS_SECRET} --from-file=token=/dev/stdin"
        apply = [f"kubectl apply -f {_FILE_NAME}", f"kubectl rollout status {servers}"]
        return [*secrets, *apply, tokens]

    @property
    def _packed(self) -> bool:
        size = sum(map(len, self.stack.inputs.values()))
        return size > _MOST_BYTES / 2  # JSON's escapes add bytes

    @cached_property
    def _config_maps(self) -> list[Fields]:
        """The inputs as they are or, if one ConfigMap cannot hold them, compressed and in parts."""
        if not self._packed:
            return [_config_map("data", self.stack.inputs)]
        maps = []
        for name, text in self.stack.inputs.items():
            packed = lzma.compress(text)
            for number, start in enumerate(range(0, len(packed), _MOST_BYTES)):
                part = b64encode(packed[start : start + _MOST_BYTES])
                maps.append(_config_map("binaryData", {f"{name}.{number:04}": part}))
        return maps

    def _servers(self) -> Fields:
        volumes: list[Fields] = [{"name": "tmp", "emptyDir": {}}]
        if self.stack.tls:
            volumes.append(_secret_volume("tls", _TLS_SECRET))
        container = self._server([_mount(volume["name"]) for volume in volumes])
        spec: Fields = {
            "replicas": self.stack.replicas or 1,
            "selector": _selector("server"),
            "template": self._pod("server", container, volumes),
        }
        if self.stack.replicas:
            spread: Fields = {
                "topologyKey": "kubernetes.io/hostname",
                "labelSelector": _selector("server"),
            }
            spread |= {"maxSkew": 1, "whenUnsatisfiable": "ScheduleAnyway"}
            spec["template"]["spec"]["topologySpreadConstraints"] = [spread]
            return _object("apps/v1", "Deployment", "truemean", spec=spec)
        # A StatefulSet never runs two servers on the one volume, even during an upgrade.
        claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "2Gi"}}}
        spec["serviceName"] = "truemean"
        spec["volumeClaimTemplates"] = [{"metadata": {"name": "state"}, "spec": claim}]
        return _object("apps/v1", "StatefulSet", "truemean", spec=spec)

    def _idle_servers(self) -> Fields:
        """The other kind of workload, at zero: applying this stops what an earlier file started."""
        other = replace(self.stack, replicas=None if self.stack.replicas else 1)
        workload = replace(self, stack=other)._servers()
        workload["spec"]["replicas"] = 0
        return workload

    def _server(self, mounts: list[Fields]) -> Fields:
        if self.stack.replicas:
            state = _from_secret("TRUEMEAN_STATE", _DATABASE_SECRET, "url")
        else:
            # A folder of its own is private to the server, as the volume's root is not.
            state = {"name": "TRUEMEAN_STATE", "value": "/state/truemean"}
            mounts = [*mounts, _mount("state")]
        webhook = _from_secret("TRUEMEAN_WEBHOOK", _WEBHOOK_SECRET, "url", optional=True)
        scheme = "HTTPS" if self.stack.tls else "HTTP"
        # Not /healthz, which fails with the database. A restart cannot mend that, and a pod that
        # is not ready leaves the Service for reads too. It refuses writes by itself.
        alive = {"httpGet": {"path": "/openapi.json", "port": "http", "scheme": scheme}}
        return {
            "args": self.stack.server_arguments(),
            "env": [state, _read_token(), webhook],
            "ports": [
                {"name": "http", "containerPort": HTTP_PORT},
                {"name": "grpc", "containerPort": GRPC_PORT},
            ],
            "startupProbe": {**alive, "periodSeconds": 2, "failureThreshold": 90},
            "readinessProbe": {**alive, "periodSeconds": 5, "timeoutSeconds": 5},
            "livenessProbe": {**alive, "periodSeconds": 20, "timeoutSeconds": 10},
            "volumeMounts": mounts,
        }

    def _workers(self) -> Fields:
        [fleet] = self.stack.workers()
        container = {
            "args": self.stack.worker_arguments(fleet, ["truemean"]),
            "env": [_read_token()],
            "volumeMounts": [_mount("secret")],
        }
        pod = self._pod("workers", container, [_secret_volume("secret", _TOKENS_SECRET)])
        spec = {"strategy": {"type": "Recreate"}, "selector": _selector("workers"), "template": pod}
        return _object("apps/v1", "Deployment", "truemean-workers", spec=spec)

    def _pod(self, component: str, container: Fields, volumes: list[Fields]) -> Fields:
        """A pod for one container, which finds the inputs in their usual folder."""
        inputs = {"name": "problem", "mountPath": INPUTS}
        mounts = [{**inputs, "readOnly": True}, *container["volumeMounts"]]
        maps = [{"configMap": {"name": each["metadata"]["name"]}} for each in self._config_maps]
        spec: Fields = {
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,  # they would be variables named TRUEMEAN_*
            "securityContext": {
                "runAsNonRoot": True,
                **dict.fromkeys(["runAsUser", "runAsGroup", "fsGroup"], USER_ID),
                "fsGroupChangePolicy": "OnRootMismatch",
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [self._container(component, {**container, "volumeMounts": mounts})],
            "volumes": [{"name": "problem", "projected": {"sources": maps}}, *volumes],
        }
        if self._packed:
            spec["volumes"][0]["name"] = "parts"
            spec["volumes"].append({"name": "problem", "emptyDir": {}})
            command = ["python", "-c", _UNPACK, "/parts", INPUTS]
            unpack = {"command": command, "volumeMounts": [_mount("parts"), inputs]}
            spec["initContainers"] = [self._container("unpack", unpack)]
        return {"metadata": {"labels": _labels(component)}, "spec": spec}

    def _container(self, name: str, fields: Fields) -> Fields:
        confined = {"resources": _RESOURCES, "securityContext": _CONFINED}
        return {"name": name, "image": self.image, **fields, **confined}


def _object(api_version: str, kind: str, name: str, **fields: object) -> Fields:
    metadata = {"name": name, "labels": {"app.kubernetes.io/name": "truemean"}}
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, **fields}


def _config_map(field: str, files: Files) -> Fields:
    """Named after its content, so that a changed problem restarts the pods."""
    content = {"immutable": True, field: {name: data.decode() for name, data in files.items()}}
    return _object("v1", "ConfigMap", f"truemean-problem-{digest(files)}", **content)


def _service() -> Fields:
    ports = [{"name": "http", "port": HTTP_PORT}, {"name": "grpc", "port": GRPC_PORT}]
    spec = {"selector": _labels("server"), "ports": ports}
    return _object("v1", "Service", "truemean", spec=spec)


def _labels(component: str) -> Fields:
    return {"app.kubernetes.io/name": "truemean", "app.kubernetes.io/component": component}


def _selector(component: str) -> Fields:
    return {"matchLabels": _labels(component)}


def _mount(name: str) -> Fields:
    return {"name": name, "mountPath": f"/{name}"}


def _secret_volume(name: str, secret: str) -> Fields:
    return {"name": name, "secret": {"secretName": secret, "defaultMode": 0o440}}


def _from_secret(variable: str, secret: str, key: str, **more: bool) -> Fields:
    return {"name": variable, "valueFrom": {"secretKeyRef": {"name": secret, "key": key, **more}}}


def _read_token() -> Fields:
    return _from_secret("TRUEMEAN_READ_TOKEN", _READ_SECRET, "token", optional=True)

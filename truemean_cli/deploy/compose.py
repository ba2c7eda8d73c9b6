"""A stack as Compose files, for docker-compose 1.29 and Compose v2 alike.

No file holds a secret: one-shot services make the tokens and the database's password, in volumes
that only their readers mount.
"""

from dataclasses import dataclass, replace

from truemean.errors import InputError
from truemean_cli.deploy.image import default_image
from truemean_cli.deploy.stack import (
    BASE_IMAGE,
    GRPC_PORT,
    HTTP_PORT,
    INPUTS,
    MOST_WORKERS,
    POSTGRES_ID,
    POSTGRES_IMAGE,
    USER_ID,
    Fields,
    Files,
    Stack,
    Worker,
    digest,
)
from truemean_cli.deploy.yaml_text import MERGE, Shared, to_yaml

_WRITTEN = "Written by `truemean deploy compose`."
_MOUNT_INPUTS = f"./problem:{INPUTS}:ro,z"
# Not the image's own data folder, whose place and owner changed with PostgreSQL 18.
_DATABASE = "/database"
# Passed on if the host, or its file .env, sets them.
_OPTIONAL = ("TRUEMEAN_READ_TOKEN", "TRUEMEAN_WEBHOOK", "TRUEMEAN_ALLOW_ORIGIN")
_DONE = {"condition": "service_completed_successfully"}
_HEALTHY = {"condition": "service_healthy"}
_CONFINED = {
    "read_only": True,
    "cap_drop": ["ALL"],
    "security_opt": ["no-new-privileges:true"],
    "logging": {"driver": "json-file", "options": {"max-size": "10m", "max-file": "3"}},
}
_MAKE_PASSWORD = """\
test -s /secret/pgpass && exit
umask 027
python -c 'import secrets; print(secrets.token_hex())' > /secret/password
umask 077
sed 's/^/*:*:*:*:/' /secret/password > /secret/pgpass
"""


@dataclass(frozen=True)
class Compose:
    """Writes a stack's Compose files.

    Attributes:
        image: An image to run. None: build one from `context`.
        bind: The host's address that the ports are published on.
    """

    stack: Stack
    image: str | None
    context: str
    bind: str

    def files(self) -> Files:
        """docker-compose.yml, problem/ and, for a testbed, scenarios/."""
        if any(worker.number > MOST_WORKERS for worker in self.stack.workers()):
            raise InputError(f"More than {MOST_WORKERS} simulated sensors need --fleet.")
        files = {f"problem/{name}": data for name, data in self.stack.inputs.items()}
        files["docker-compose.yml"] = to_yaml(_WRITTEN, self._document())
        variations = self.stack.scenario.variations() if self.stack.scenario else {}
        for name, (summary, scenario) in variations.items():
            stack = replace(self.stack, problem=scenario.problem, scenario=scenario)
            files |= self._override(name, summary, replace(self, stack=stack))
        return files

    def _override(self, name: str, summary: str, other: "Compose") -> Files:
        """What differs in another scenario. An input that differs is kept as NAME.INPUT."""
        usual, document = self._document(), other._document()
        inputs = dict(other.stack.inputs.items() - self.stack.inputs.items())
        services = {}
        for title, service in document["services"].items():
            for file in inputs if "command" in service else ():
                old, new = f"{INPUTS}/{file}", f"{INPUTS}/{name}.{file}"
                service["command"] = [word.replace(old, new) for word in service["command"]]
            before = usual["services"][title]
            changes = {key: value for key, value in service.items() if value != before[key]}
            if "volumes" in changes:  # these merge, by their targets
                changes["volumes"] = [v for v in changes["volumes"] if v not in before["volumes"]]
            if changes:
                services[title] = changes
        usage = f"docker-compose -f docker-compose.yml -f scenarios/{name}.yml up"
        override = {"services": services, "volumes": {other._state_volume: {}}}
        return {
            f"scenarios/{name}.yml": to_yaml(f"{summary}\n  {usage}\n{_WRITTEN}", override),
            **{f"problem/{name}.{file}": data for file, data in inputs.items()},
        }

    def _document(self) -> Fields:
        stack, workers = self.stack, self.stack.workers()
        image = _literal(self.image) if self.image else f"${{TRUEMEAN_IMAGE:-{default_image()}}}"
        pulling = {} if self.image else {"pull_policy": "never"}
        common = Shared("truemean", {"image": image, **pulling, **_CONFINED})

        services: dict[str, Fields] = {}
        if stack.replicas:
            services |= {
                "password": {MERGE: common, **self._password()},
                "postgres": self._postgres(),
            }
        if workers:
            services["tokens"] = {MERGE: common, **self._tokens(workers)}
        for index, host in enumerate(self._hosts):
            services[host] = {MERGE: common, **self._server(index)}
        simulated = Shared("worker", {MERGE: common, **self._every_worker()})
        services |= {worker.name: {MERGE: simulated, **self._worker(worker)} for worker in workers}
        if not self.image:
            # The service that starts first builds the one image that all of them run.
            base = {"BASE_IMAGE": f"${{BASE_IMAGE:-{BASE_IMAGE}}}"}
            build = {"context": _literal(self.context), "args": base}
            next(iter(services.values()))["build"] = build

        volumes = [self._state_volume, *(["password"] if stack.replicas else [])]
        volumes += [worker.token_volume for worker in workers]
        return {
            "x-truemean": common,
            **({"x-worker": simulated} if workers else {}),
            "services": services,
            "volumes": {name: {} for name in volumes},
            "networks": {"default": {}, **{n: {"internal": True} for n in self._inner_networks}},
        }

    @property
    def _hosts(self) -> list[str]:
        return ["server", *(f"server-{n}" for n in range(2, (self.stack.replicas or 1) + 1))]

    @property
    def _inner_networks(self) -> list[str]:
        """Workers and the database can reach the servers, and nothing else."""
        needed = {"sensors": self.stack.scenario, "database": self.stack.replicas}
        return [name for name, user in needed.items() if user]

    @property
    def _state_volume(self) -> str:
        """Each scenario has its own, so that their data never mix."""
        store = "database" if self.stack.replicas else "state"
        return f"{store}-{self.stack.scenario.fingerprint}" if self.stack.scenario else store

    def _with_state(self) -> Fields:
        """What a service needs to reach the problem and the state."""
        if not self.stack.replicas:
            return {
                "environment": {"TRUEMEAN_STATE": "/state"},
                "volumes": [_MOUNT_INPUTS, f"{self._state_volume}:/state"],
            }
        return {
            "environment": {
                "TRUEMEAN_STATE": "postgresql://truemean@postgres/truemean",
                "PGPASSFILE": "/secret/pgpass",
            },
            "volumes": [_MOUNT_INPUTS, "password:/secret:ro"],
            "networks": ["database"],
            "depends_on": {"postgres": _HEALTHY},
        }

    def _tokens(self, workers: list[Worker]) -> Fields:
        service = self._with_state()
        service["volumes"] += [f"{w.token_volume}:/tokens/{w.number}" for w in workers]
        # For the tokens of sensors that were added since, which have no simulated worker.
        service["tmpfs"] = [f"/tokens:uid={USER_ID},mode=700"]
        if not self.stack.replicas:
            service["network_mode"] = "none"
        command = ["tokens", f"{INPUTS}/problem.toml"]
        if workers[0].sensor is not None:
            return {"command": [*command, "--out=/tokens"], **service}
        into_one_file = ["sh", "-c", 'umask 077; truemean "$$@" > /tokens/1/token', "sh"]
        return {"entrypoint": into_one_file, "command": command, **service}

    def _server(self, index: int) -> Fields:
        service = self._with_state()
        service["environment"] |= dict.fromkeys(_OPTIONAL)
        service["networks"] = ["default", *self._inner_networks]
        if self.stack.scenario:
            service["depends_on"] = {"tokens": _DONE}
        if self.stack.tls:
            service["volumes"].append("./tls:/tls:ro,z")
        suffix = f"_{index + 1}" if index else ""
        return {
            "command": self.stack.server_arguments(),
            "ports": [
                f"{self.bind}:${{TRUEMEAN_{kind}_PORT{suffix}:-{port + index}}}:{port}"
                for kind, port in [("HTTP", HTTP_PORT), ("GRPC", GRPC_PORT)]
            ],
            **service,
            "tmpfs": ["/tmp"],
            "healthcheck": _healthcheck("python", "-Sc", _probe(self.stack.tls)),
            "mem_limit": "2g",
            "restart": "unless-stopped",
            # Makes Compose replace the server when the problem has been written anew.
            "labels": {"truemean.problem": digest(self.stack.inputs)},
        }

    def _every_worker(self) -> Fields:
        # No restart policy: a worker of the last scenario must not come back into the next one.
        return {
            "environment": {"TRUEMEAN_READ_TOKEN": None},
            "networks": ["sensors"],
            "depends_on": dict.fromkeys(self._hosts, _HEALTHY),
        }

    def _worker(self, worker: Worker) -> Fields:
        assert self.stack.scenario
        fleet = worker.sensor is None
        return {
            "command": list(map(_literal, self.stack.worker_arguments(worker, self._hosts))),
            "volumes": [f"{worker.token_volume}:/secret:ro", *([_MOUNT_INPUTS] if fleet else [])],
            "mem_limit": "2g" if fleet else "256m",
            # Makes Compose replace the worker when the state, and so its token, is another.
            "labels": {"truemean.scenario": self._state_volume},
        }

    def _password(self) -> Fields:
        return {
            "entrypoint": ["sh", "-ec"],
            "command": [_MAKE_PASSWORD],
            # The first to mount a new volume gives it an owner: here, PostgreSQL's user.
            "volumes": ["password:/secret", f"{self._state_volume}:{_DATABASE}:ro"],
            "network_mode": "none",
        }

    def _postgres(self) -> Fields:
        return {
            "image": f"${{POSTGRES_IMAGE:-{POSTGRES_IMAGE}}}",
            "user": f"{POSTGRES_ID}:{POSTGRES_ID}",
            "group_add": [str(USER_ID)],
            **_CONFINED,
            "environment": {
                "POSTGRES_USER": "truemean",
                "POSTGRES_PASSWORD_FILE": "/secret/password",
                "PGDATA": _DATABASE,
            },
            "volumes": [f"{self._state_volume}:{_DATABASE}", "password:/secret:ro"],
            "tmpfs": ["/tmp", f"/var/run/postgresql:uid={POSTGRES_ID}"],
            "networks": ["database"],
            "depends_on": {"password": _DONE},
            # Over TCP, because the image first starts a temporary server on its socket alone.
            "healthcheck": _healthcheck("pg_isready", "--host=127.0.0.1", "--username=truemean"),
            "stop_signal": "SIGINT",
            "mem_limit": "1g",
            "restart": "unless-stopped",
        }


def _probe(tls: bool) -> str:
    """Python that fails unless the server is well. The certificate does not name loopback."""
    secure = ", context=__import__('ssl')._create_unverified_context()" if tls else ""
    connection = f"HTTP{'S' if tls else ''}Connection('127.0.0.1', {HTTP_PORT}{secure})"
    return (
        f"import http.client; c = http.client.{connection}\n"
        "c.request('GET', '/healthz'); assert c.getresponse().status == 200\n"
    )


def _healthcheck(*command: str) -> Fields:
    return {"test": ["CMD", *command], "interval": "2s", "timeout": "10s", "start_period": "120s"}


def _literal(text: str) -> str:
    """Compose would expand a lone $."""
    return text.replace("$", "$$")

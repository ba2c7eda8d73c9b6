"""A real Compose project with a name, an image and ports of its own."""

import json
import os
import secrets
import shlex
import subprocess
import sys

import httpx

from tests.support.server import TRUEMEAN
from tests.support.testbed import Api, eventually


def run(*command, **options):
    """What the command prints, on both streams. It must succeed."""
    merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL}
    done = subprocess.run(command, text=True, **merged, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}"
    return done.stdout


class Published(Api):
    """The API that a container publishes, on a port that changes whenever it starts."""

    def __init__(self, container):
        self.container = container
        self.url = "http://" + run("docker", "port", container, "8000").strip()

    def answers(self):
        try:
            return self.get("/healthz")
        except httpx.HTTPError:
            return None


class Project:
    """`with Project(compose, folder) as project:` removes all that it made, on leaving.

    It builds its image, unless `image` or TRUEMEAN_IMAGE names one that is there. `ports` fixes
    the first server's, by "HTTP" and "GRPC".
    """

    def __init__(self, compose, folder, image=None, ports=None):
        self.name = f"truemean-test-{secrets.token_hex(4)}"
        self.image = image or os.environ.get("TRUEMEAN_IMAGE", self.name)
        self._compose, self._folder, self._files = compose, folder, []
        variables = [f"TRUEMEAN_{kind}_PORT{n}" for kind in ("HTTP", "GRPC") for n in ("", "_2")]
        self._env = os.environ | dict.fromkeys(variables, "0")
        self._env |= {f"TRUEMEAN_{kind}_PORT": str(port) for kind, port in (ports or {}).items()}
        self._env |= {"TRUEMEAN_IMAGE": self.image, "COMPOSE_HTTP_TIMEOUT": "300"}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service, container in self.inspect().items():  # pytest shows this beside a failure
            log = run("docker", "logs", "--tail=20", container["Id"])
            print(f"--- {service}\n{log}", file=sys.stderr)
        # By label, which finds earlier scenarios' volumes too. A failure here is only shown:
        # Docker 20.10 sometimes miscounts a network's endpoints, and then will not remove it.
        made = {"container": self._containers()}
        for kind in ("volume", "network"):
            made[kind] = run("docker", kind, "ls", "--quiet", f"--filter={self._label}").split()
        made["image"] = [self.image] if self.image == self.name else []
        for kind, names in made.items():
            force = ["--force", "--volumes"] if kind == "container" else []
            for name in names:
                subprocess.run(["docker", kind, "rm", *force, name], stdout=subprocess.DEVNULL)

    def compose(self, *arguments):
        command = [*self._compose, f"--project-name={self.name}", *self._files, *arguments]
        return run(*command, cwd=self._folder, env=self._env)

    def shell(self, script):
        """Runs commands in its folder, where `docker-compose` means this project's."""
        compose = shlex.join([*self._compose, f"--project-name={self.name}"])
        names = (
            f'docker-compose() {{ {compose} "$@"; }}; truemean() {{ {shlex.join(TRUEMEAN)} "$@"; }}'
        )
        env = self._env | {"no_proxy": "127.0.0.1"}
        return run("bash", "-eo", "pipefail", "-c", f"{names}\n{script}", cwd=self._folder, env=env)

    def up(self, *overrides):
        """Starts the stack, or changes it over, and returns the first server's API."""
        self._files = [f"--file={path}" for path in ("docker-compose.yml", *overrides)]
        self.compose("up", "--detach")
        return self.api()

    def api(self, service="server"):
        api = Published(self.container(service))
        eventually(api.answers)
        return api

    def container(self, service):
        [found] = self._containers(f"--filter=label=com.docker.compose.service={service}")
        return found

    def inspect(self):
        """Docker's description of each service's container."""
        containers = self._containers()
        described = json.loads(run("docker", "inspect", *containers)) if containers else []
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in described}

    def _containers(self, *filters):
        return run("docker", "ps", "--all", "--quiet", f"--filter={self._label}", *filters).split()

    @property
    def _label(self):
        return f"label=com.docker.compose.project={self.name}"

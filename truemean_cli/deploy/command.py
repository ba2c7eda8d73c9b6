"""The flags of `truemean deploy`, and the writing of its files."""

import shlex
from dataclasses import replace
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from truemean.errors import InputError, listing
from truemean.files.errors import os_errors
from truemean_cli.deploy.compose import Compose
from truemean_cli.deploy.image import build_context, default_image
from truemean_cli.deploy.kubernetes import Kubernetes
from truemean_cli.deploy.stack import INPUTS, USER_ID, Files, Stack
from truemean_cli.testbed.flags import ProblemFlags, ScenarioFlags, grouped_flags

Out = Annotated[Path, Option(metavar="DIR", help="The folder to write in.")]
Replicas = Annotated[
    int | None,
    Option(min=1, max=32, help="So many servers, on PostgreSQL. Default: one, on SQLite."),
]
Image = Annotated[
    str | None, Option(metavar="NAME", help="Run this image. Default: write image/, to build one.")
]
Testbed = Annotated[bool, Option(help="Add simulated workers. Real sensors need only the servers.")]
Tls = Annotated[bool, Option("--tls", help="Serve both ports with a certificate of yours.")]
Force = Annotated[bool, Option("--force", help="Replace files that are there and differ.")]

_CONTEXT = "image"

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    help="Write deployment files for a problem.",
)


@app.command("compose")
@grouped_flags
def for_compose(
    problem: ProblemFlags,
    simulation: ScenarioFlags,
    out: Out,
    testbed: Testbed = True,
    replicas: Replicas = None,
    tls: Tls = False,
    bind: Annotated[
        str, Option(metavar="IP", help="The address to publish the ports on.")
    ] = "127.0.0.1",
    image: Image = None,
    context: Annotated[
        str | None,
        Option("--build-context", metavar="DIR", help="Build from this checkout, seen from --out."),
    ] = None,
    force: Force = False,
) -> None:
    """Write docker-compose.yml and, for a testbed, its scenarios."""
    if image and context:
        raise InputError("Give only one of --image and --build-context.")
    stack = _stack(problem, simulation, testbed, replicas, tls)
    files = Compose(stack, image, context or _CONTEXT, _host(bind)).files()
    _write(files if image or context else files | _image_files(), out, force)
    if tls:
        print(f"Add tls/tls.crt and tls/tls.key there, and let user {USER_ID} read them.")
    steps = [f"cd {_quoted(out)}", "docker-compose up --detach --remove-orphans"]
    if not testbed:
        steps.append(f"docker-compose exec server truemean tokens {INPUTS}/problem.toml")
    _print_steps(steps)


@app.command("kubernetes")
@grouped_flags
def for_kubernetes(
    problem: ProblemFlags,
    simulation: ScenarioFlags,
    out: Out,
    testbed: Testbed = False,
    replicas: Replicas = None,
    tls: Tls = False,
    image: Image = None,
    force: Force = False,
) -> None:
    """Write truemean.yaml: the servers, their Service and the problem."""
    if simulation.fleet is False:
        raise InputError("On Kubernetes one pod hosts all the simulated sensors: drop --no-fleet.")
    stack = _stack(problem, simulation, testbed, replicas, tls)
    if stack.scenario:
        stack = replace(stack, scenario=replace(stack.scenario, fleet=True))
    manifests = Kubernetes(stack, image or default_image())
    _write(manifests.files() if image else manifests.files() | _image_files(), out, force)
    build = f"docker build --tag {default_image()} {_CONTEXT}  # and get it to your cluster"
    _print_steps([f"cd {_quoted(out)}", *([] if image else [build]), *manifests.steps()])


def _stack(
    problem: ProblemFlags, simulation: ScenarioFlags, testbed: bool, replicas: int | None, tls: bool
) -> Stack:
    if not testbed and simulation != ScenarioFlags():
        raise InputError("The simulation's flags need --testbed.")
    if testbed and tls:
        raise InputError("--tls is for real workers, and needs --no-testbed.")
    loaded = problem.load()
    return Stack(loaded, simulation.scenario(loaded) if testbed else None, replicas, tls)


def _host(bind: str) -> str:
    try:
        address = ip_address(bind)
    except ValueError:
        raise InputError(f"--bind must be an IP address, like 0.0.0.0, not {bind!r}.") from None
    return f"[{address}]" if address.version == 6 else str(address)


def _image_files() -> Files:
    return {f"{_CONTEXT}/{name}": data for name, data in build_context().items()}


def _write(files: Files, out: Path, force: bool) -> None:
    """Write all or, if one would replace something else, none."""
    with os_errors(out):
        paths = {out / name: data for name, data in files.items()}
        differing = [str(p) for p, data in paths.items() if p.exists() and p.read_bytes() != data]
        if differing and not force:
            raise InputError(f"This would change {listing(differing, 3)}. Give --force to do so.")
        for path, data in paths.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
            if path.parent != out:  # whatever the umask, the containers' user must read these
                path.parent.chmod(0o755)
                path.chmod(0o644)
    tops = {name.partition("/")[0] + "/" * ("/" in name) for name in files}
    print(f"Wrote {listing(sorted(tops))} in {out.resolve()}")


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


def _print_steps(steps: list[str]) -> None:
    print("Next:", *steps, sep="\n  ")

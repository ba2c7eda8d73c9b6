"""The container image: its name, and a folder to build it from."""

from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path

import tomli_w

from truemean_cli.deploy.stack import Files

PACKAGES = ("truemean", "server_service", "worker_service", "truemean_cli")


def default_image() -> str:
    """Tagged with the version, so that an upgrade is never run on an old image."""
    return f"truemean:{distribution('truemean').version}"


def build_context() -> Files:
    """The Dockerfile and a copy of this very installation, which needs no checkout or index."""
    context = {
        "Dockerfile": files(__package__).joinpath("Dockerfile").read_bytes(),
        "pyproject.toml": tomli_w.dumps(_project()).encode(),
    }
    for package in PACKAGES:
        root = Path(str(files(package)))
        for path in sorted(root.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                context[path.relative_to(root.parent).as_posix()] = path.read_bytes()
    return context


def _project() -> dict[str, object]:
    """An installed package has no pyproject.toml, but its metadata says all that matters."""
    installed = distribution("truemean")
    needed: dict[str, list[str]] = {}
    for line in installed.requires or []:
        requirement, _, extra = line.partition("extra == ")
        requirement = requirement.removesuffix(" and ").removesuffix("; ")
        needed.setdefault(extra.strip("'\""), []).append(requirement)
    return {
        "build-system": {"requires": ["hatchling"], "build-backend": "hatchling.build"},
        "project": {
            "name": installed.name,
            "version": installed.version,
            "dependencies": needed.pop(""),
            "optional-dependencies": needed,
            "scripts": {point.name: point.value for point in installed.entry_points},
        },
        "tool": {"hatch": {"build": {"targets": {"wheel": {"packages": PACKAGES}}}}},
    }

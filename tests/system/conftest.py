"""The slow tests, which `make test-system` runs: real containers, and fresh installations."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support.compose import Project
from truemean_cli.deploy.stack import BASE_IMAGE, POSTGRES_IMAGE


def require_image(docker, variable, default):
    """Tests pull nothing: the image must be there already."""
    image = os.environ.get(variable, default)
    if subprocess.run([docker, "image", "inspect", image], capture_output=True).returncode:
        pytest.skip(f"Docker has no image {image}: pull it, or name another in {variable}")


@pytest.fixture(scope="session")
def docker(program):
    path = program("docker")
    require_image(path, "BASE_IMAGE", BASE_IMAGE)
    return path


@pytest.fixture(scope="session")
def postgres_image(docker):
    require_image(docker, "POSTGRES_IMAGE", POSTGRES_IMAGE)


@pytest.fixture(scope="session")
def compose_v1(docker, program):
    return [program("docker-compose")]


@pytest.fixture(scope="session")
def compose_v2(docker, program):
    if subprocess.run([docker, "compose", "version"], capture_output=True).returncode == 0:
        return [docker, "compose"]
    return [program("docker-compose-v2")]


@pytest.fixture(scope="session")
def image(compose_v1):
    """For the tests that need not build one themselves."""
    with Project(compose_v1, Path(__file__).parents[2]) as project:
        if project.image == project.name:
            project.compose("build")
        yield project.image

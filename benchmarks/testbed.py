"""How soon the testbed gives the right answer, and each estimator's error after 30 seconds.

The clock starts with the command. For containers, the image is built beforehand.
"""

import argparse
import shlex
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.compose import Project
from tests.support.testbed import Api, Up

ROOT = Path(__file__).parents[1]
TARGET_SECONDS = 30
ESTIMATORS = ("robust", "l1", "two-timescale", "algorithm1", "least-squares")


def measure(title: str, api: Api, start: float) -> bool:
    """Whether the answer is right at the end; it counts from when it last became so."""
    right_since = None
    while right_since is None or time.monotonic() < start + TARGET_SECONDS:
        right = api.sees_through_the_liar()
        elapsed = time.monotonic() - start
        right_since = (right_since or elapsed) if right else None
        if elapsed > 10 * TARGET_SECONDS:
            sys.exit(f"{title}: still wrong after {elapsed:.0f} s")
        time.sleep(0.25)
    errors = ", ".join(f"{name} {api.error(name):.3g}" for name in ESTIMATORS)
    print(f"{title}: within 0.3, naming p7 alone, from {right_since:.1f} s", end=" ")
    print(f"(target {TARGET_SECONDS} s)\n  error at {elapsed:.0f} s: {errors}")
    return right_since <= TARGET_SECONDS


def local() -> bool:
    start = time.monotonic()
    with TemporaryDirectory() as folder, Up(folder) as up:
        return measure("truemean up", up, start)


def containers(compose: str) -> bool:
    with Project(shlex.split(compose), ROOT) as project:
        project.compose("build")
        start = time.monotonic()
        return measure(f"{compose} up", project.up(), start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compose", metavar="COMMAND", help="Use containers: docker-compose.")
    compose = parser.parse_args().compose
    sys.exit(not (containers(compose) if compose else local()))

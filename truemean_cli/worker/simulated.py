"""Sets up simulated sensors: one from flags, or a fleet from a plan file."""

import os
import resource
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from truemean.errors import InputError, did_you_mean
from truemean_cli.worker.inputs import json_object, read_text, tls_for
from worker_service.simulation import Plan, Simulation


def simulations(plans: Mapping[str, Plan], given: Mapping[str, Any]) -> list[Simulation]:
    """A simulation for each plan, with a spy at work if any attack needs one."""
    by_name = {name: Simulation(plan) for name, plan in plans.items()}
    informed = {name: s for name, s in by_name.items() if s.attack and s.attack.informed}
    if informed:
        if "http" not in given:
            raise InputError("This attack reads the server's API: give --http http://HOST:PORT.")
        from worker_service.spy import Spy

        Spy(given["http"], os.environ.get("TRUEMEAN_READ_TOKEN"), tls_for(given), informed).start()
    return list(by_name.values())


def read_fleet(path: Path) -> dict[str, Plan]:
    """The plans in a file like `{"p1": {"mean": 5.0, "rate": 20}, ...}`."""
    plans = {}
    for name, settings in json_object(read_text(path), str(path)).items():
        try:
            plans[name] = _plan(settings)
        except InputError as error:
            raise InputError(f"{path} (sensor {name}): {error}") from None
    return plans


def allow_connections(count: int) -> None:
    """Raise the limit on open files, which is often 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = count + 100
    if 0 <= hard < needed:
        raise InputError(f"{count} sensors need {needed} open files, but the limit is {hard}.")
    if 0 <= soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def _plan(settings: object) -> Plan:
    keys = [field.name for field in fields(Plan)]
    for key in settings if isinstance(settings, dict) else ():
        if key not in keys:
            raise InputError(f"there is no setting {key!r}.{did_you_mean(key, keys)}")
    if not isinstance(settings, dict) or "mean" not in settings:
        raise InputError('a plan needs at least a mean, like {"mean": 5.0}.')
    return Plan(**settings)

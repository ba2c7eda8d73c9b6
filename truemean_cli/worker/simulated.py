"""Sets up simulated sensors: one from flags, or a fleet from a plan file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from truemean.errors import InputError, did_you_mean
from truemean_cli.worker.inputs import json_object, tls_for
from worker_service.simulation import Plan, Simulated, Simulation
from worker_service.small_files import read_text
from worker_service.sources.kinds import Kind, Reader, Settings

_PLAN = tuple(field.name for field in fields(Plan) if field.name not in ("mean", "count"))


def simulations(plans: Mapping[str, Plan], given: Mapping[str, Any]) -> list[Simulation]:
    """A simulation for each plan, with a spy at work if any attack needs one."""
    for plan in plans.values():
        _require_http(plan, given)
    by_name = {name: Simulation(plan) for name, plan in plans.items()}
    informed = {name: s for name, s in by_name.items() if s.attack and s.attack.informed}
    if informed:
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


def _require_http(plan: Plan, given: Settings) -> None:
    if (attack := plan.lie()) and attack.informed and "http" not in given:
        raise InputError("This attack reads the server's API: give --http http://HOST:PORT.")


def _plan(settings: object) -> Plan:
    keys = [field.name for field in fields(Plan)]
    for key in settings if isinstance(settings, dict) else ():
        if key not in keys:
            raise InputError(f"there is no setting {key!r}.{did_you_mean(key, keys)}")
    if not isinstance(settings, dict) or "mean" not in settings:
        raise InputError('a plan needs at least a mean, like {"mean": 5.0}.')
    for key, value in settings.items():
        if isinstance(value, dict | list):
            raise InputError(f"{key} must be a number or text, with nothing nested in it.")
    return Plan(**settings)


def _plan_of(settings: Settings) -> Plan:
    return Plan(settings["simulate"], **{key: settings[key] for key in _PLAN if key in settings})


def _place(settings: Settings) -> None:
    """The same for all, as a thread for each of a thousand would choke the machine."""
    _require_http(_plan_of(settings), settings)  # now, or the first sensor would be blamed


def _open(readers: Sequence[Reader]) -> Simulated:
    each = (simulations({s.get("sensor", ""): _plan_of(s)}, s)[0] for s, _ in readers)
    return Simulated(*each)


SIMULATE = Kind(
    "--simulate X",
    "Simulate a sensor with this true value.",
    _open,
    takes=(*_PLAN, "http"),
    place=_place,
)

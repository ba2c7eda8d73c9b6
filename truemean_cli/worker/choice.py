"""Picks the source that the flags ask for, and imports no other."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from importlib.util import find_spec
from typing import Any

from truemean.durations import seconds
from truemean.errors import InputError, listing
from truemean_cli.worker.simulated import simulations
from worker_service.simulation import Plan, Simulated
from worker_service.sources import Source, formats
from worker_service.sources.polled import PolledFile, Schedule

_FORMATS = ("column", "field", "metric", "pattern")
_UNITS = ("sensor", "scale", "offset", "count", "dry_run", "spool")
_LINES = (*_UNITS, "column", "field", "pattern", "decimal_comma")
_TIMED = (*_UNITS, "every", "timeout")
_POLLED = (*_LINES, *_TIMED, "metric")
_PLAN = tuple(field.name for field in fields(Plan) if field.name not in ("mean", "count"))

# Each source's flag, and the flags that go with it. None is standard input.
_SOURCES: dict[str | None, tuple[str, ...]] = {
    None: _LINES,
    "follow": (*_LINES, "baud"),
    "command": _POLLED,
    "read": _POLLED,
    "poll": _POLLED,
    "mqtt": _LINES,
    "ping": _TIMED,
    "tcp_ping": _TIMED,
    "replay": (*_UNITS, "column", "decimal_comma", "speed"),
    "simulate": (*_UNITS, *_PLAN, "http"),
    "fleet": ("http",),
}


def check_flags(given: Mapping[str, Any]) -> None:
    """Refuse a flag that the chosen source would ignore."""
    kind = _one_of(filter(None, _SOURCES), given)
    for name in given:
        takers = [_flag(source) for source, allowed in _SOURCES.items() if name in allowed]
        if takers and name not in _SOURCES[kind]:
            hint = f" It is for {listing(takers)}." if len(takers) <= 5 else ""
            raise InputError(f"{_flag(name)} does not go with {_flag(kind)}.{hint}")


def choose_source(given: Mapping[str, Any]) -> Source:
    """The source for the flags that were given."""
    secret = os.environ.get("TRUEMEAN_SOURCE_SECRET")
    times = {key: seconds(given[key], _flag(key)) for key in ("every", "timeout") if key in given}
    schedule = Schedule(**times)
    match given:
        case {"follow": path}:
            from worker_service.sources.follow import Follow

            return Follow(path, _format(given), given.get("baud"))
        case {"command": command}:
            from worker_service.sources.command import Command

            return Command(command, _format(given), schedule)
        case {"read": path}:
            return PolledFile(path, _format(given), schedule)
        case {"poll": url}:
            from worker_service.sources.http import Endpoint

            return Endpoint(url, _format(given), schedule, secret)
        case {"mqtt": url}:
            if find_spec("paho") is None:
                raise InputError("--mqtt needs the mqtt extra: pip install 'truemean[mqtt]'")
            from worker_service.sources.mqtt import Topic

            return Topic(url, _format(given), secret)
        case {"ping": host}:
            from worker_service.sources.ping import IcmpPing

            return IcmpPing(host, schedule)
        case {"tcp_ping": address}:
            from worker_service.sources.ping import TcpPing

            return TcpPing(address, schedule)
        case {"replay": path}:
            from worker_service.sources.replay import Replay

            sensor, column, speed = map(given.get, ("sensor", "column", "speed"))
            return Replay(path, sensor, column, speed, "decimal_comma" in given)
        case {"simulate": mean}:
            plan = Plan(mean, **{name: given[name] for name in _PLAN if name in given})
            return Simulated(*simulations({given.get("sensor", ""): plan}, given))
        case _:
            from worker_service.sources.stdin import StandardInput

            return StandardInput(_format(given))


def _format(given: Mapping[str, Any]) -> formats.Format:
    decimal_comma = "decimal_comma" in given
    match _one_of(_FORMATS, given):
        case "field" | "metric" as kind if decimal_comma:
            raise InputError(f"--decimal-comma does not go with --{kind}.")
        case "column":
            return formats.Column(given["column"], decimal_comma)
        case "field":
            return formats.Field(given["field"])
        case "pattern":
            return formats.Pattern(given["pattern"], decimal_comma)
        case "metric":
            from worker_service.sources.prometheus import Metric

            return Metric(given["metric"])
        case _:
            return formats.Number(decimal_comma)


def _one_of(names: Iterable[str], given: Mapping[str, Any]) -> str | None:
    chosen = [name for name in names if name in given]
    if len(chosen) > 1:
        raise InputError(f"Give only one of {listing([_flag(name) for name in chosen])}.")
    return chosen[0] if chosen else None


def _flag(name: str | None) -> str:
    return "standard input" if name is None else f"--{name.replace('_', '-')}"

"""Reads a gateway's file: the worker's flags as TOML keys, for all sensors and for each."""

import tomllib
from argparse import ArgumentTypeError
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from truemean.errors import InputError, did_you_mean
from truemean_cli.worker.choice import FORMATS, KINDS, SOURCES, check_flags, misfits
from truemean_cli.worker.flags import REPEATABLE, TYPES, VALUES
from worker_service.small_files import read_text
from worker_service.sources.kinds import Settings

MOST_SENSORS = 10_000
_OF_THE_PROCESS = ("dry_run", "give_up")
_NOT_KEYS = {
    "config": "one file cannot name another",
    "fleet": "give each simulated sensor a table, with the key simulate",
    "sensor": "a sensor is named by its table, like [sensors.hall]",
}


def read_config(path: Path, flags: Settings) -> list[Settings]:
    """Each sensor's settings. Its own keys override those at the top, and `flags` override both."""
    for name in flags:
        if name in SOURCES or name == "sensor":
            raise InputError(f"--{name.replace('_', '-')} does not go with --config.")
    document = _parse(path)
    with _blaming(str(path)):
        tables = document.pop("sensors", None)
        common = _settings(document, path.parent)
        if not isinstance(tables, dict) or not tables:
            raise InputError("it needs a table for each sensor, like [sensors.hall].")
        if len(tables) > MOST_SENSORS:
            raise InputError(f"it has {len(tables):,} sensors, and the limit is {MOST_SENSORS:,}.")
    sensors: list[Settings] = []
    for name, table in tables.items():
        with blaming(path, name):
            own = _own(table, path.parent)
            sensors.append({**_merged(common, own, flags), "sensor": name})
    # Standard input feeds all or none, so that a forgotten source is not taken for it.
    piped = not any(each.keys() & KINDS for each in sensors)
    for each in sensors if len(sensors) > 1 else ():
        if not each.keys() & (FORMATS if piped else KINDS):
            with blaming(path, each["sensor"]):
                raise InputError("it needs a source, such as read, poll or mqtt.")
    for key, value in {**common, **flags}.items():
        written = any(key in table for table in tables.values())
        if value is not False and not written and not any(key in each for each in sensors):
            raise InputError(f"{path}: {key} goes with none of its sensors.")
    return sensors


def blaming(path: Path, sensor: str) -> AbstractContextManager[None]:
    """Says in any `InputError` where in the file its cause is."""
    return _blaming(f"{path} (sensor {sensor})")


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply: no key takes more than a list.") from None
    except ValueError as error:
        hint = " Write backslashes within 'single quotes'." * ("\\" in str(error))
        raise InputError(f"{path} is not TOML: {error}.{hint}") from None


def _own(table: object, folder: Path) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError("a sensor is a table of keys, like [sensors.hall].")
    for key in _OF_THE_PROCESS:
        if key in table:
            raise InputError(f"{key} is for all sensors: put it at the top of the file.")
    return _settings(table, folder)


def _merged(common: Settings, own: Settings, flags: Settings) -> dict[str, Any]:
    """A key for all sensors passes over those whose source or format has no use for it."""
    merged = dict(common)
    for layer in (own, flags):
        for choices in (SOURCES, FORMATS):
            if layer.keys() & choices.keys():
                merged = {key: value for key, value in merged.items() if key not in choices}
        merged |= layer
    merged = {key: value for key, value in merged.items() if value is not False}
    for key in misfits(merged).keys() - own.keys():
        del merged[key]
    if "time" not in merged and "time_zone" not in own:
        merged.pop("time_zone", None)
    check_flags(merged)
    return merged


def _settings(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, value in table.items():
        if key in _NOT_KEYS:
            raise InputError(f"there is no key {key!r}: {_NOT_KEYS[key]}.")
        if key not in VALUES:
            hint = did_you_mean(key, [*(VALUES.keys() - _NOT_KEYS.keys()), "sensors"])
            if isinstance(value, dict) and not hint:
                hint = ' Quote a name that holds a dot, like [sensors."a.b"].'
            raise InputError(f"there is no key {key!r}.{hint}")
        if key == "where" and isinstance(value, dict):
            value = [f"{name}={_text(key, each)}" for name, each in value.items()]
        if key in REPEATABLE:
            values = value if isinstance(value, list) else [value]
            settings[key] = [_value(key, each, folder) for each in values]
        else:
            settings[key] = _value(key, value, folder)
    return settings


def _value(key: str, value: object, folder: Path) -> object:
    """The value as the flag of that name would give it. Paths start from the file's folder."""
    if not VALUES[key]:
        if not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, without quotes.")
        return value
    if isinstance(value, bool):
        raise InputError(f"{key} takes a value ({VALUES[key]}), not true or false.")
    text, convert = _text(key, value), TYPES.get(VALUES[key], str)
    try:
        converted = convert(text)
    except ArgumentTypeError as error:
        raise InputError(f"{key}: {error}.") from None
    except ValueError:
        kind = "a whole number" if convert is int else "a number"
        raise InputError(f"{key} must be {kind}, not {value!r}.") from None
    return folder / converted if isinstance(converted, Path) else converted


def _text(key: str, value: object) -> str:
    if not isinstance(value, str | int | float) or "\0" in str(value):
        raise InputError(f"{key} must be one number or piece of text.")
    return str(value).lower() if isinstance(value, bool) else str(value)

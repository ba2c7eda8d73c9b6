"""What `fit` and `track` are given as readings: a path, a data frame, a mapping or arrays."""

from collections.abc import Sequence
from os import PathLike, fspath
from typing import Any, Literal

from truemean.errors import InputError, listing
from truemean.files.batch import Batch
from truemean.files.choice import Choice, Options
from truemean.files.frames import as_sheet, is_plain
from truemean.files.memory import in_memory
from truemean.files.readings import Readings


def as_file(
    readings: Any,
    sensors: Sequence[str] | None,
    timed: bool | Literal["optional"],
    options: Options,
) -> Readings | None:
    """The readings, if they are a file or must be read like one."""
    if isinstance(readings, str | PathLike):
        return Readings(fspath(readings), sensors, timed=timed, **options)
    Choice.of(**options)
    given = [name for name, value in options.items() if value]
    if hasattr(readings, "columns"):
        if given or not is_plain(readings, sensors):
            return Readings(as_sheet(readings), sensors, timed=timed, **options)
    elif unfit := [name for name in given if name != "skip_unknown"]:
        raise InputError(f"Only a file or a data frame can be read with {listing(unfit)}.")
    return None


def as_batch(readings: Any, sensors: Sequence[str], options: Options) -> Batch:
    """The readings for which `as_file` has no file."""
    if options.get("skip_unknown") and hasattr(readings, "items"):
        known = set(sensors)
        readings = {name: values for name, values in readings.items() if str(name) in known}
    return in_memory(readings, sensors)

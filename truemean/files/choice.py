"""What a user may say of how readings are to be taken, where the file leaves it open."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypedDict, Unpack, get_args

from truemean.errors import InputError, did_you_mean
from truemean.files.numbers import Mark
from truemean.files.times import TimeFormat

Column: TypeAlias = str | int  # its heading, or its place from 1
ANY = "*"  # in `where`
NO_TIMES = "none"  # as `time_column`

# How each question is answered in Python. The command line has its own wording.
ARGUMENTS = {
    "encoding": 'Or name its code page, as in encoding="cp1252".',
    "decimal": 'Or pass decimal="." or decimal=",".',
    "time_format": "Or say which with time_format=.",
    "sensor_column": "Name the column of sensors with sensor_column=.",
    "value_column": "Say which to read, as in value_column={0!r}.",
    "time_column": 'Name the column of times with time_column=, or pass time_column="none".',
    "where": 'Choose one, as in where={{{0!r}: {1!r}}}, or take all with {{{0!r}: "*"}}.',
    "skip_unknown": "To pass over sensors that the problem lacks, pass skip_unknown=True.",
}


class Options(TypedDict, total=False):
    """The keyword arguments with which `fit` and `track` take readings.

    Attributes:
        sensor_column: The column that says whose each row is.
        value_column: The column of values; in a wide table, the sensors' columns to read.
        time_column: The column of times; a date's and an hour's; or "none".
        where: Keep the rows that have this cell, or one of these, in each of these columns.
        skip_unknown: Pass over sensors that the problem lacks.
        encoding, decimal, time_format: Settle how a file's text, numbers and times are written.
    """

    sensor_column: Column | None
    value_column: Column | Sequence[Column] | None
    time_column: Column | Sequence[Column] | None
    where: Mapping[str, object] | None
    skip_unknown: bool
    encoding: str | None
    decimal: Mark | None
    time_format: TimeFormat | None


@dataclass(frozen=True)
class Choice:
    """The options that choose columns and rows, checked and in one form."""

    sensor: list[str]
    values: list[str]
    time: list[str]
    where: dict[str, list[str]]
    skip_unknown: bool

    @classmethod
    def of(cls, **options: Unpack[Options]) -> "Choice":
        """Raises `TypeError` for an argument that does not exist, as Python would."""
        known = Options.__annotations__
        for name in sorted(options.keys() - known.keys()):
            raise TypeError(f"There is no argument {name!r}.{did_you_mean(name, known)}")
        for name, kind in (("decimal", Mark), ("time_format", TimeFormat)):
            if options.get(name) not in (None, *get_args(kind)):
                raise InputError(f"{name} must be one of {', '.join(map(repr, get_args(kind)))}.")
        where = options.get("where") or {}
        if not isinstance(where, Mapping):
            raise InputError('where must map columns to cells, as in {"field": "temperature"}.')
        return cls(
            _texts(options.get("sensor_column")),
            _texts(options.get("value_column")),
            _texts(options.get("time_column")),
            {str(column): _texts(cells) for column, cells in where.items()},
            options.get("skip_unknown", False),
        )

    @property
    def headings(self) -> list[str]:
        """All the columns that are named."""
        return [*self.sensor, *self.values, *self.time, *self.where]


def _texts(given: object) -> list[str]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [str(each) for each in given]
    return [] if given is None else [str(given)]

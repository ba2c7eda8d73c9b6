"""LabVIEW's measurement files (.lvm): segments of samples, each under a header of its own."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from typing import NamedTuple

from truemean.errors import InputError
from truemean.files.errors import located, quoted
from truemean.files.numbers import is_text
from truemean.files.sheets import Delimited, Row
from truemean.files.times import Times

_MAGIC = "LabVIEW Measurement"


class _Channel(NamedTuple):
    """A channel of one segment. Its sample at x was taken at `start + x - x0`."""

    name: str
    column: int
    x_column: int
    start: float | None
    x0: float
    step: float | None


def is_labview(text: Delimited) -> bool:
    """Whether the file opens as LabVIEW's do."""
    return any(line.lstrip('"').startswith(_MAGIC) for line in text.first_lines[:3])


class LabView:
    """The samples as a wide table: `time`, in Unix seconds, then a column per channel."""

    headed = True
    comment = ""

    def __init__(self, text: Delimited) -> None:
        self.path, self._text = text.path, text
        # The header's lines vary in width, so the delimiter is the one that follows a key.
        keyed = (s.replace('"', "").partition("Writer_Version")[2] for s in text.first_lines)
        told = next(filter(None, keyed), "").lstrip(" ")[:1]
        self.delimiter = text.delimiter = told if told and told in "\t,;|" else text.delimiter
        # A number never has thousands separators, so its mark is the only one in it.
        self._marks = {} if self.delimiter == "," else str.maketrans(",", ".")

    def rows(self) -> Generator[Row]:
        """The header, then a row for each moment at which some channels were sampled."""
        names: list[str] = []
        for row, channels, count in self._samples():
            if not names:
                names = [channel.name for channel in channels]
                yield Row(row.line, ["time (s)", *names])
            if count < 0:
                if [channel.name for channel in channels] != names:
                    raise self._error(row, "this segment has other channels than the first.")
                continue
            moments: dict[str, list[str]] = defaultdict(lambda: [""] * len(names))  # noqa: B023
            for place, channel in enumerate(channels):
                if cell := _cell(row.cells, channel.column).translate(self._marks):
                    moments[self._time(row, channel, count)][place] = cell
            yield from (Row(row.line, [time, *cells]) for time, cells in moments.items())

    def _samples(self) -> Iterator[tuple[Row, list[_Channel], int]]:
        """Each row of samples, with its number in its segment; -1 for the row of names."""
        keys: dict[str, list[str]] = {}
        channels: list[_Channel] = []
        count, special, width = 0, False, 0
        for row in self._text.rows():
            key = row.cells[0]
            if special or key == "***Start_Special***":
                special = key != "***End_Special***"
            elif key == "X_Value":
                channels, count, width = self._channels(row, keys), 0, row.width
                yield row, channels, -1
            elif key == "Channels":
                keys, channels = {}, []
            elif not channels:
                keys[key] = row.cells
            elif is_text(key) or row.width > width:
                raise self._error(row, "this is not a row of the channels' samples.")
            else:
                yield row, channels, count
                count += 1
        if not width:
            raise InputError(f"{self.path} has no line of channel names, which begins X_Value.")

    def _channels(self, row: Row, keys: dict[str, list[str]]) -> list[_Channel]:
        names = row.cells[: row.width - (row.cells[row.width - 1] == "Comment")]
        channels, x_column = [], 0
        for column, name in enumerate(names):
            if name == "X_Value":
                x_column = column
                continue
            own = {key: _cell(cells, column) for key, cells in keys.items()}
            if (dimension := own.get("X_Dimension") or "Time") != "Time":
                raise self._error(row, f"{quoted(name)} runs over {quoted(dimension)}, not time.")
            x0, step = (own.get(key) and self._number(row, own[key]) for key in ("X0", "Delta_X"))
            start = self._start(row, own)
            channels.append(_Channel(name, column, x_column, start, x0 or 0.0, step or None))
        return channels

    def _start(self, row: Row, own: dict[str, str]) -> float | None:
        if not (own.get("Date") and own.get("Time")):
            return None
        try:
            return Times(None, tuple).from_text(f"{own['Date']} {own['Time']}")
        except InputError as error:
            raise located(error, f"{self.path}, above line {row.line}") from None

    def _time(self, row: Row, channel: _Channel, count: int) -> str:
        if cell := _cell(row.cells, channel.x_column):
            x = self._number(row, cell)
        elif channel.step:
            x = channel.x0 + count * channel.step
        else:
            return ""
        return f"{x if channel.start is None else channel.start + x - channel.x0:.6f}"

    def _number(self, row: Row, cell: str) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            raise self._error(row, f"{quoted(cell)} is not a number.") from None

    def _error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {cause}")


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""

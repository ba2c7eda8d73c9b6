"""A file of readings, streamed in batches."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np

from truemean.arrays import Indices
from truemean.errors import InputError, listing
from truemean.files.arrays import read_array
from truemean.files.batch import BATCH_CELLS, Batch, from_grid
from truemean.files.choice import ARGUMENTS, Choice, Options
from truemean.files.errors import counted, offering, os_errors, quoted, with_fix
from truemean.files.formats import FormatError
from truemean.files.headers import is_heading, settle_header
from truemean.files.layout import find_layout, own_layout
from truemean.files.names import Names
from truemean.files.roster import Roster
from truemean.files.sheets import Delimited
from truemean.files.table import Table
from truemean.files.table_readings import TableReadings

# In characters. The first block goes row by row, which settles how numbers and times are written.
FIRST_BLOCK = 2**16
BLOCK = 2**21


class Readings:
    """Iterates over a file's batches, once.

    Args:
        path: The file, or a sheet that was written from a table in memory.
        sensors: The problem's names for its rows. None: take them from the file.
        timed: Whether the times matter. If not, they are not read, however they are written.
            If "optional", a time that cannot be read is noted, and later batches have none.
        fixes: For each of the `options`, the sentence that tells a user how to give it.

    Attributes:
        notes: What a user should know of how the file was taken, in sentences. They are
            complete once it has been read.
    """

    def __init__(
        self,
        path: str | Path | Delimited,
        sensors: Sequence[str] | None,
        *,
        timed: bool | Literal["optional"] = False,
        fixes: Mapping[str, str] = ARGUMENTS,
        **options: Unpack[Options],
    ) -> None:
        self.path = Path(path) if isinstance(path, str | PathLike) else path.path
        self.notes: list[str] = []
        self._sensors, self._fixes = sensors, fixes
        self._table: TableReadings | None = None
        choice = Choice.of(**options)
        if not isinstance(path, Delimited) and (array := read_array(self.path)) is not None:
            if sensors is None:
                raise InputError(f"{path} does not name its sensors, so it needs a problem.")
            if choice.headings:
                raise InputError(f"{path} is a bare array, with no columns to choose from.")
            self._batches = self._checked(_array_batches(self.path, array, len(sensors)))
            return
        with offering(**fixes):
            self._table = self._open(path, choice, timed, options)
        self._batches = self._checked(self._table.batches(FIRST_BLOCK, BLOCK))

    @property
    def sensors(self) -> Sequence[str]:
        """The names that the batches' rows stand for."""
        return self.find_sensors()

    @property
    def timed(self) -> bool:
        """Whether the batches have times."""
        return bool(self._table and self._table.time)

    @property
    def done(self) -> float | None:
        """The fraction of the file that was read so far, if its format tells."""
        return self._table.done if self._table else None

    def find_sensors(
        self, watch: Callable[[Iterable[Batch]], Iterable[Batch]] = iter
    ) -> Sequence[str]:
        """As `sensors`. A long file must be read for them, which `watch` sees batch by batch.

        Its batches then wait in a temporary file, so that it is parsed only once.
        """
        if self._sensors is not None or self._table is None:
            return self._sensors or ()
        waiting, heard = _Waiting(), set[int]()
        with os_errors(self.path):
            for batch in watch(self._batches):
                waiting.add(batch)
                heard.update(np.flatnonzero(np.bincount(batch.rows)).tolist())
        names, rows = self._table.roster.names, sorted(heard)
        self._sensors = [names[row] for row in rows]
        self._batches = waiting.batches(np.searchsorted(rows, np.arange(len(names))))
        return self._sensors

    def __iter__(self) -> Iterator[Batch]:
        self.find_sensors()
        return self._batches

    def _open(
        self,
        source: str | Path | Delimited,
        choice: Choice,
        timed: bool | Literal["optional"],
        options: Options,
    ) -> TableReadings:
        names = None if self._sensors is None else Names(self._sensors, "sensor")
        try:
            table = Table(
                source,
                lambda cell: is_heading(cell, names, choice),
                encoding=options.get("encoding"),
                decimal=options.get("decimal"),
                time_format=options.get("time_format"),
            )
        except FormatError as error:
            raise error.besides("LabVIEW's .lvm, .npy, Matrix Market") from None
        settle_header(table, names, choice)
        if names:
            layout = find_layout(table, names, choice)
        else:
            layout, names = own_layout(table, choice)
            self._sensors = names.names if names else None
        readings = TableReadings(table, layout, Roster(names, choice.skip_unknown), timed)
        if timed is True and not choice.time:
            readings.require_times()
        if unused := [
            quoted(cell) for k in layout.unused for cell in table.header[k : k + 1] if cell
        ]:
            self.notes.append(
                f"{self.path}: left out the column{'s' * (len(unused) > 1)} {listing(unused)}."
            )
        return readings

    def _checked(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        empty, table = True, self._table
        with offering(**self._fixes):
            for batch in batches:
                if len(batch.values):
                    empty = False
                    yield batch
        notes = [f"{self.path}: {note}" for note in table.notes()] if table else []
        if empty:
            why = table.sieve.rejected() if table else ""
            raise InputError(" ".join([f"{self.path} holds no readings.{why}", *notes]))
        self.notes += notes
        if table and table.untimed:
            self.notes.append(
                f"{with_fix(table.untimed, self._fixes)} "
                "The times were left out, so a change cannot be followed."
            )


class _Waiting:
    """Batches in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed once it is read)
        weakref.finalize(self, self._file.close)  # or if it never is
        self._timed: list[bool] = []

    def add(self, batch: Batch) -> None:
        self._timed.append(batch.times is not None)
        for part in batch:
            if part is not None:
                np.save(self._file, part)

    def batches(self, renumbered: Indices) -> Iterator[Batch]:
        with self._file as file:
            file.seek(0)
            for timed in self._timed:
                rows, values = renumbered[np.load(file)], np.load(file)
                yield Batch(rows, values, np.load(file) if timed else None)


def _array_batches(path: Path, array: Any, sensors: int) -> Iterator[Batch]:
    """An array has no names: its sensors lie along whichever side has their number."""
    if not isinstance(array, np.ndarray):
        raise InputError(f"{path} is sparse, so a reading of 0 cannot be told from a missing one.")
    if array.ndim not in (1, 2) or sensors not in array.shape:
        raise InputError(
            f"{path} holds an array of shape {array.shape}, but the problem has "
            f"{counted(sensors, 'sensor')}. Save a row or a column for each."
        )
    if array.shape == (sensors, sensors) and sensors > 1:
        raise InputError(
            f"{path} is square, so its rows or its columns may be the sensors. "
            "Save it as CSV, under a header of the sensors' names."
        )
    grid = np.atleast_2d(array if array.shape[-1] == sensors else array.T)
    step = max(BATCH_CELLS // sensors, 1)
    for start in range(0, len(grid), step):
        yield from_grid(np.arange(sensors), np.asarray(grid[start : start + step], np.float64))

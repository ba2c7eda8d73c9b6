"""A track: an estimate for each window, and the incidents."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from truemean.arrays import Matrix, Vector
from truemean.estimate import Estimate, Status
from truemean.files.names import as_text
from truemean.files.times import moment
from truemean.tracking.incidents import Incident
from truemean.tracking.runs import Run, Runs

_CSV_HEAD = "since,until,unknown,value,low,high,error,protected,status,suspects,doubtful"


@dataclass(frozen=True, eq=False)
class Track:
    """Each property has an entry or a row for each window. NaN is what the data do not determine.

    Attributes:
        window: The length of a window, in seconds.
        names: The unknowns, which are the columns of `value`, `low` and `high`.
    """

    window: float
    names: tuple[str, ...]
    windows: Sequence[Estimate]
    incidents: Sequence[Incident]

    @cached_property
    def since(self) -> Vector:
        """When each window begins, in Unix seconds."""
        return np.concatenate([np.empty(0), *(run.since for run in self._runs)])

    @cached_property
    def until(self) -> Vector:
        """When each window ends."""
        return np.concatenate([np.empty(0), *(run.until for run in self._runs)])

    @cached_property
    def status(self) -> list[Status]:
        """Each window's status."""
        return [run.like.status for run in self._runs for _ in range(len(run))]

    @cached_property
    def suspects(self) -> list[list[str]]:
        """Each window's suspects."""
        return [[*run.like.suspects] for run in self._runs for _ in range(len(run))]

    @cached_property
    def value(self) -> Matrix:
        """The mean of each unknown over each window."""
        return self._stacked("value")

    @cached_property
    def low(self) -> Matrix:
        """The low ends of the 95% intervals."""
        return self._stacked("low")

    @cached_property
    def high(self) -> Matrix:
        """Their high ends."""
        return self._stacked("high")

    def to_json(self) -> dict[str, Any]:
        """The body of `GET /v1/track`."""
        return {
            "window": self.window,
            "windows": [each.to_json() for each in self.windows],
            "incidents": [each.to_json() for each in self.incidents],
        }

    def to_csv(self) -> Iterator[str]:
        """A line for each window and unknown, in pieces."""
        yield f"{_CSV_HEAD}\r\n"
        for each, since, until in zip(self.windows, self.since, self.until, strict=True):
            text = io.StringIO()
            verdict = each.status, *(as_text("; ".join(x)) for x in (each.suspects, each.doubtful))
            csv.writer(text).writerows(
                [moment(since), moment(until), as_text(row.pop("name")), *row.values(), *verdict]
                for row in each.rows()
            )
            yield text.getvalue()

    def to_frame(self) -> Any:
        """A pandas data frame with a row for each window, indexed by its start.

        Each unknown has a column of its name, and two more that end in `_low` and `_high`.
        """
        import pandas

        columns: list[tuple[str, Any]] = []
        for k, name in enumerate(self.names):
            ends = (f"{name}_low", self.low[:, k]), (f"{name}_high", self.high[:, k])
            columns += [(name, self.value[:, k]), *ends]
        columns += [("status", self.status), ("suspects", self.suspects)]
        index = pandas.to_datetime(self.since, unit="s", utc=True).round("us").rename("since")
        return pandas.concat([pandas.Series(x, index, name=name) for name, x in columns], axis=1)

    @cached_property
    def _runs(self) -> Sequence[Run]:
        windows = self.windows
        return windows.runs if isinstance(windows, Runs) else [Run.of(each) for each in windows]

    def _stacked(self, field: str) -> Matrix:
        width = len(self.names)
        parts = (getattr(run, field)[:, :width] for run in self._runs)
        return np.concatenate([np.empty((0, width)), *parts])

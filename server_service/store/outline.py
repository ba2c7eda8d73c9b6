"""The outline of a problem: enough to tell whether two are the same, and what an edit changed."""

import inspect
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse

from server_service.store.database import digest, listed
from server_service.store.series import series_id
from truemean.errors import listing
from truemean.problem import Problem

_PER_SENSOR = (
    *("sigma", "tolerance", "learns_tolerance", "relative_tolerance", "resolution", "valid"),
    *("hosts", "kind", "hold", "per", "period", "despike"),
)
# Every other argument of `Problem` is a setting of the whole, so a new one needs no entry here.
_ARGUMENTS = inspect.signature(Problem).parameters.keys() - {"ignore", "matrix", "sensors"}
_KEPT_AS = {"basis_columns": "unknowns", "unit": "units"}
_OF_THE_WHOLE = sorted(_KEPT_AS.get(name, name) for name in _ARGUMENTS - set(_PER_SENSOR))
_NAMED = 20  # sensors, in a sentence about a change


@dataclass(frozen=True)
class Changes:
    """What an edit did.

    Attributes:
        changed: The sensors whose rows have changed, and which therefore start afresh.
        adjusted: Those that keep their rows, with other settings of their own.
        settings: The settings of the whole problem that have changed.
    """

    added: list[str] = field(default_factory=list)
    retired: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    adjusted: list[str] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        parts = {
            "Added": self.added,
            "Retired": self.retired,
            "Changed the row of": self.changed,
            "Changed the settings of": self.adjusted,
            "Changed": self.settings,
        }
        said = [f"{verb} {listing(names, _NAMED)}." for verb, names in parts.items() if names]
        return " ".join(said) or "No sensor or setting has changed."


@dataclass(frozen=True)
class Outline:
    """Two are equal if servers of the two problems give the same answers.

    Attributes:
        series: Each sensor's series, in hexadecimal. It stands for the sensor's name and row.
        own: A digest of each sensor's own settings.
        settings: A digest of each setting of the whole.
        source: The file that the problem was read from.
    """

    sensors: list[str]
    hosts: list[str]
    series: dict[str, str]
    own: dict[str, str]
    settings: dict[str, str]
    source: str = field(compare=False)

    @classmethod
    def of(cls, problem: Problem, source: str = "") -> Self:
        """The outline of this problem."""
        names = list(problem.sensors)
        ignored = [values[~np.isnan(values)].tolist() for values in problem.ignore]
        own = zip(*(_plain(getattr(problem, key)) for key in _PER_SENSOR), ignored, strict=True)
        return cls(
            sensors=names,
            hosts=sorted({host for host in problem.hosts if host}),
            series={name: series_id(problem, row).hex() for row, name in enumerate(names)},
            own={name: digest(each).hex() for name, each in zip(names, own, strict=True)},
            settings={key: digest(_plain(getattr(problem, key))).hex() for key in _OF_THE_WHOLE},
            source=source,
        )

    def resembles(self, other: "Outline") -> bool:
        """Whether at least half of the smaller problem's sensors are in both, with the same row."""
        shared = len(self.series.items() & other.series.items())
        return 2 * shared >= min(len(self.sensors), len(other.sensors))

    def since(self, old: "Outline") -> Changes:
        """What turned that problem into this one."""
        kept = [name for name in self.sensors if name in old.series]
        moved = {name for name in kept if self.series[name] != old.series[name]}
        return Changes(
            added=[name for name in self.sensors if name not in old.series],
            retired=[name for name in old.sensors if name not in self.series],
            changed=[name for name in kept if name in moved],
            adjusted=[n for n in kept if n not in moved and self.own[n] != old.own.get(n)],
            settings=[key for key, now in self.settings.items() if old.settings.get(key) != now],
        )


def _plain(value: object) -> list[object]:
    """A setting in a form that `digest` takes, with an item for each sensor if it has one."""
    if sparse.issparse(value):
        return list(listed(value))
    if isinstance(value, np.ndarray):
        return list(value.tolist())
    if isinstance(value, dict):
        return [*sorted(value.items())]
    return list(value) if isinstance(value, tuple) else [value]

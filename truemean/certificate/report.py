"""The certificate, as data and in words."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from truemean.certificate.share import TIE, Condition
from truemean.errors import listing


@dataclass(frozen=True)
class Witness:
    """Why a condition fails: sensors that hold half or more of ‖Ax‖₁ in one direction x.

    Attributes:
        sensors: Empty if no sensor sees the direction at all.
        direction: A number per unknown, the largest being 1.
        moves: The unknowns that change along it, those that change most first.
        share: The fraction that the sensors hold; None if there are none.
        hosts: Those of the sensors that have a host, by its name.
    """

    sensors: list[str]
    direction: list[float]
    moves: list[str]
    share: float | None
    hosts: dict[str, list[str]] = field(default_factory=dict)

    def __str__(self) -> str:
        moved = listing(self.moves) + (" together" if len(self.moves) > 1 else "")
        if self.share is None:
            return f"No sensor would notice a change in {moved}."
        hosted = {sensor for sensors in self.hosts.values() for sensor in sensors}
        liars = [f"host {host}" for host in self.hosts]
        liars += [sensor for sensor in self.sensors if sensor not in hosted]
        holds = "holds" if len(liars) == 1 else "hold"
        outcome = "outweigh" if self.share > 0.5 + TIE else "tie with"
        return (
            f"{listing(liars)} {holds} {self.share:.1%} of the evidence on a change in "
            f"{moved}: enough to {outcome} all other sensors in an l1 fit."
        )


@dataclass(frozen=True)
class Unknown:
    """Whether one quantity survives m liars. `protected` is None if that is undecided."""

    name: str
    protected: bool | None
    reason: str | None


@dataclass(frozen=True)
class Partial:
    """The verdict on condition (A2′), and whether all of α is protected."""

    condition: Condition
    witness: Witness | None
    protected: bool | None


@dataclass(frozen=True)
class Advice:
    """Rows that would protect more. A sensor to duplicate is listed once for each new copy.

    Attributes:
        new_hosts: Whether the problem has hosts, so that each new row needs one of its own.
    """

    action: Literal["duplicate", "add"]
    sensors: list[str]
    protects: list[str]
    leaves: list[str]
    new_hosts: bool = False

    def __str__(self) -> str:
        counts = Counter(self.sensors).items()
        names = [name if count == 1 else f"{name} ({count} more)" for name, count in counts]
        advice = f"{self.action.capitalize()} {listing(names, len(names))}"
        sentences = [f"{advice} to protect {listing(self.protects)}."] if names else []
        if names and self.new_hosts:
            sentences.append(
                "Put each new sensor on a new host of its own: "
                "a copy on the same host protects nothing."
            )
        if self.leaves:
            source = "duplicates" if self.action == "duplicate" else "candidates"
            sentences.append(f"No {source} were found that protect {listing(self.leaves)}.")
        return " ".join(sentences)


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """What a matrix can withstand.

    A figure is None if it is undefined or too costly. In the second case `bounds` has its proven
    (low, high) under the same name.

    Attributes:
        condition: The verdict on the paper's recovery condition (A2) for `max_liars`.
        share: The largest fraction of ‖Ax‖₁ that m liars can hold.
        eta: The paper's η, if the condition holds, and there are neither hosts nor laws.
        K: The paper's K = 2m·max‖a_j‖/(N·η) + 1, likewise.
        largest_m: The most liars for which the condition holds.
        expanded: With a basis, the entries of B·theta.
        partial: Given U, the verdict on partial recovery.
        advice: None if nothing is exposed, or if time ran out.
        blind_sensors: The sensors whose row is zero.
        counts_hosts: Whether the problem has hosts, each of which counts as one liar throughout.
    """

    rank: int | None
    max_liars: int
    condition: Condition
    share: float | None
    eta: float | None
    K: float | None
    largest_m: int | None
    bounds: dict[str, tuple[float, float]]
    witness: Witness | None
    unknowns: list[Unknown]
    expanded: list[Unknown] | None
    partial: Partial | None
    advice: Advice | None
    blind_sensors: list[str]
    counts_hosts: bool = False

    @property
    def summary(self) -> str:
        """The verdict in one sentence."""
        total = len(self.unknowns)
        liar = "lying host" if self.counts_hosts else "liar"
        liars = f"{self.max_liars} {liar}{'' if self.max_liars == 1 else 's'}"
        verdict: str = "is undecided" if self.condition == "undecided" else self.condition
        if self.rank is not None and self.rank < total:
            verdict += f" (rank {self.rank} of {total})"
        elif self.share is not None:
            verdict += f" (share {self.share:.4g})"
        exposed = [unknown.name for unknown in self.unknowns if unknown.protected is False]
        proven = sum(unknown.protected is True for unknown in self.unknowns)
        protection = "every unknown is protected"
        if proven < total:
            protection = f"{proven} of {total} unknowns {'is' if proven == 1 else 'are'} protected"
            protection += f", but not {listing(exposed)}" if exposed and proven else ""
        if undecided := total - proven - len(exposed):
            protection += f" ({undecided} undecided)"
        return f"Against {liars}, the recovery condition {verdict}; {protection}."

    def to_json(self) -> dict[str, Any]:
        """The output of `truemean check --json`."""
        bounds = {name: list(pair) for name, pair in self.bounds.items()}
        return {**asdict(self), "bounds": bounds, "summary": self.summary}

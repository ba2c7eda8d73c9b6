"""What `truemean tomography` worked out: as files, as JSON, and in words."""

import shlex
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from truemean.certificate.reduced import Reduced
from truemean.certificate.report import Unknown
from truemean.certificate.unknowns import Targets
from truemean.errors import listing
from truemean.files.errors import counted
from truemean.files.problem_file import save
from truemean.problem import Problem
from truemean.tomography import Addition, Network, Route, from_both_ends, probers, write_paths
from truemean_cli.certificates import MOST_ROWS, paragraphs, protection_table, table
from truemean_cli.drafts import drafting

_PATHS, _ADDITIONS = "paths.csv", "paths-to-add.csv"
_REPLIES = (
    "A host is taken to lie only about its own probes. One that also delays its replies "
    "spoils every path that ends at it, and almost no link survives that."
)


@dataclass(frozen=True)
class Plan:
    """The paths to probe, and what they protect.

    Attributes:
        additions: None if none were proven in time.
        offered: How many paths there were before any selection.
        unjoined: How many pairs of monitors no route joins.
    """

    network: Network
    routes: list[Route]
    problem: Problem
    additions: list[Addition] | None
    offered: int
    unjoined: int

    @cached_property
    def links(self) -> list[Unknown]:
        """The verdict on each link, which is the one that the server will reach."""
        return _verdicts(self.problem)

    @cached_property
    def protected_from_both_ends(self) -> int | None:
        """With hosts, how many links probing from both ends would protect, if that is more."""
        safe = _count(self.links)
        if not any(self.problem.hosts) or safe == len(self.links):
            return None
        routes = from_both_ends(self.network, self.routes)
        both = self.network.problem(routes, self.problem.max_liars, hosts=probers(routes))
        count = _count(_verdicts(both))
        return count if count > safe else None

    def write(self, out: Path, force: bool) -> Path:
        """Write every file or none, and return the problem's."""
        with drafting(out, force, optional=[_ADDITIONS]) as folder:
            write_paths(folder / _PATHS, self.routes)
            if self.additions:
                write_paths(folder / _ADDITIONS, [each.route for each in self.additions])
            return out / save(self.problem, folder).name

    def to_json(self, written: Path | None) -> dict[str, Any]:
        """The output of `--json`."""
        problem = self.problem
        crossings = np.bincount(problem.matrix.indices, minlength=len(problem.columns)).tolist()
        return {
            "problem": written and str(written),
            "max_liars": problem.max_liars,
            "hosts": sorted(set(filter(None, problem.hosts))),
            "weight": self.network.weight,
            "links": [
                asdict(link) | asdict(verdict) | {"paths": count}
                for link, verdict, count in zip(
                    self.network.links, self.links, crossings, strict=True
                )
            ],
            "paths": [
                asdict(route) | {"name": name}
                for route, name in zip(self.routes, problem.sensors, strict=True)
            ],
            "paths_to_add": self.additions
            and [asdict(each.route) | {"needs": each.needs} for each in self.additions],
            "protected_from_both_ends": self.protected_from_both_ends,
            "warnings": self._warnings(),
        }

    def report(self, written: Path | None) -> RenderableType:
        """The network, the verdict on each link, the paths to add, and what to do next."""
        warnings = [Text(warning, "yellow") for warning in self._warnings()]
        parts = [
            Group(Text(self._overview()), *warnings, Text(self._verdict(), "bold")),
            protection_table("link", self.links),
        ]
        if count := self.protected_from_both_ends:
            gain = "every link" if count == len(self.links) else counted(count, "link")
            parts.append(Text(f"Probe from both ends (--both-ends) to protect {gain}.", "bold"))
        if self.additions:
            parts.append(self._additions(self.additions))
        elif self.additions is None:
            parts.append(Text(self._why_no_additions()))
        if written is None:
            return paragraphs([*parts, Text("Give --out DIR to write the problem.", "dim")])
        files = listing([str(written), _PATHS, *([_ADDITIONS] if self.additions else [])])
        trial = f"To try it on simulated probes: truemean up {shlex.quote(str(written))}"
        return paragraphs([*parts, Text(f"Wrote {files}.\n{trial}")])

    def _overview(self) -> str:
        network = self.network
        ends = {node for route in self.routes for node in (route.nodes[0], route.nodes[-1])}
        links = counted(len(network.links), "one-way link" if network.directed else "link")
        if network.basis is not None:
            links += f" with {counted(len(network.unknowns), 'unknown delay')}"
        paths = counted(len(self.routes), "path")
        if len(self.routes) < self.offered:
            paths = f"Selected {len(self.routes):,} of {self.offered:,} paths"
        return (
            f"{counted(len(network.nodes), 'node')} and {links}, weighed by {network.weight}. "
            f"{paths} between {counted(len(ends), 'monitor')}."
        )

    def _verdict(self) -> str:
        safe, total = _count(self.links), len(self.links)
        share = f"{safe:,} of {counted(total, 'link')} {'is' if safe == 1 else 'are'}"
        liar = "lying host" if any(self.problem.hosts) else "lying path"
        liars = counted(self.problem.max_liars, liar)
        return f"Against {liars}, {'every link is' if safe == total else share} protected."

    def _why_no_additions(self) -> str:
        needed = 2 * self.problem.max_liars + 1
        if any(self.problem.hosts) and len(self.network.nodes) < needed:
            return f"No paths can help: it takes {needed} hosts to protect a link."
        return "No paths to add were proven. A longer --time-limit may find some."

    def _warnings(self) -> list[str]:
        named = zip(self.routes, self.problem.sensors, strict=True)
        warnings = [
            f"{listing([repr(node) for node in nodes])} are taken as different nodes."
            for nodes in self.network.lookalikes()
        ]
        if tied := [name for route, name in named if route.tied]:
            warnings.append(
                f"Equally short routes exist for {listing(tied, 3)}. A probe that takes another "
                f"than {_PATHS} says will look like a liar: give the real routes with --paths."
            )
        if self.unjoined:
            warnings.append(f"No route joins {counted(self.unjoined, 'pair')} of monitors.")
        if any(self.problem.hosts):
            warnings.append(_REPLIES)
        return warnings

    @staticmethod
    def _additions(additions: list[Addition]) -> RenderableType:
        rows = [
            [Text(each.route.name or ""), Text(str(each.route)), Text(", ".join(each.needs))]
            for each in additions[:MOST_ROWS]
        ]
        heading = f"Add {counted(len(additions), 'path')} to protect every link:"
        hidden = len(additions) - len(rows)
        more = [Text(f"... and {hidden:,} more (see --json)", "dim")] if hidden else []
        return Group(Text(heading, "bold"), table(["path", "route", "needs"], rows), *more)


def _verdicts(problem: Problem) -> list[Unknown]:
    targets = Targets(Reduced(problem))
    return targets.verdicts(targets.survey())[-len(problem.columns) :]


def _count(links: list[Unknown]) -> int:
    return sum(link.protected is True for link in links)

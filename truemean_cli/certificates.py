"""Certificates for people, shared by `check` and `tomography`.

Every cell is a `Text`, so that no name is ever read as markup.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Annotated

from rich import box
from rich.console import Console, Group, RenderableType
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text
from typer import Option

from truemean.certificate.report import Certificate, Partial, Unknown
from truemean.errors import listing
from truemean.files.errors import counted
from truemean.problem import Problem

TimeLimit = Annotated[
    float, Option(metavar="SECONDS", help="After this long, report what is proven so far.")
]

MOST_ROWS = 40
_PROTECTED = {True: ("yes", "green"), False: ("no", "red"), None: ("undecided", "yellow")}
_FIGURES = {
    "share": ("share", "of ‖Ax‖₁ that m sensors can hold; 0.5 fails"),
    "eta": ("η", "the other sensors' least margin over them"),
    "K": ("K", "the constant in the paper's rates"),
    "largest_m": ("largest m", "the most liars for which the condition holds"),
}


@contextmanager
def time_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal's standard error, to be told the stage and the time limit's used part."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1)
        yield lambda stage, used: bar.update(task, description=stage, completed=min(used, 0.999))


def certificate_report(certificate: Certificate, problem: Problem, details: bool) -> RenderableType:
    """The verdict in plain words, the unknowns, and what to do about those that are exposed."""
    parts: list[RenderableType] = [_verdict(certificate, problem)]
    if details:
        parts += [Text(certificate.summary), _figures(certificate, problem)]
    if details and certificate.witness:
        parts.append(_note("Witness", str(certificate.witness)))
    if certificate.partial:
        parts.append(_note("Partial recovery", _partial(certificate.partial)))
    parts.append(protection_table("unknown", certificate.unknowns))
    if certificate.expanded:
        parts.append(protection_table("expanded", certificate.expanded))
    if certificate.blind_sensors:
        parts.append(_note("Rows of zeros, which see nothing", listing(certificate.blind_sensors)))
    if certificate.advice:
        parts.append(_note("Advice", str(certificate.advice)))
    if _is_unfinished(certificate):
        parts.append(Text("A longer --time-limit may settle more.", "dim"))
    return paragraphs(parts)


def protection_table(heading: str, unknowns: Sequence[Unknown]) -> RenderableType:
    """A row for each unknown, with those that are not protected first."""
    ranked = sorted(unknowns, key=lambda unknown: (False, None, True).index(unknown.protected))
    shown, hidden = ranked[:MOST_ROWS], ranked[MOST_ROWS:]
    rows = [
        [Text(unknown.name), Text(*_PROTECTED[unknown.protected]), Text(unknown.reason or "")]
        for unknown in shown
    ]
    listed = table([heading, "protected", "why not"], rows)
    if not hidden:
        return listed
    safe = sum(unknown.protected is True for unknown in hidden)
    count = "all" if safe == len(hidden) else f"{safe:,}"
    return Group(
        listed, Text(f"... and {len(hidden):,} more, {count} protected (see --json)", "dim")
    )


def table(headings: Sequence[str], rows: Sequence[Sequence[Text]]) -> Table:
    """A table of words, less the columns that are empty."""
    filled = [k for k in range(len(headings)) if any(row[k] for row in rows)]
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k in filled:
        result.add_column(headings[k], overflow="fold")
    for row in rows:
        result.add_row(*(row[k] for k in filled))
    return result


def paragraphs(parts: Iterable[RenderableType]) -> RenderableType:
    """The parts with an empty line between each two."""
    return Group(*[line for part in parts for line in (Text(), part)][1:])


def _verdict(certificate: Certificate, problem: Problem) -> Text:
    m, total = certificate.max_liars, len(certificate.unknowns)
    liar = "lying host" if certificate.counts_hosts else "liar"
    sensors = counted(len(problem.sensors) - len(problem.equals), "sensor")
    aim = f"withstand {counted(m, liar)}" if m else "determine every unknown"
    exposed = [each.name for each in certificate.unknowns if each.protected is False]
    proven = sum(each.protected is True for each in certificate.unknowns)
    if exposed:
        kept = f" They do protect {proven:,} of the {total:,} unknowns." if proven else ""
        cause = f": {listing(exposed)} {'is' if len(exposed) == 1 else 'are'} not protected."
        return Text.assemble((f"The {sensors} cannot {aim}", "bold red"), cause, kept)
    if proven < total:
        kept = f" {proven:,} of the {total:,} unknowns are proven protected."
        return Text.assemble((f"It is undecided whether the {sensors} can {aim}.", "yellow"), kept)

    text = Text.assemble((f"The {sensors} can {aim}.", "bold green"))
    if m:
        text.append(" No lie, however large, can carry an unknown away.")
    else:
        text.append(" With max_liars = 0, every reading is believed.")
    if (most := certificate.largest_m) and most > m:
        text.append(f" They could withstand {counted(most, liar)}: try --max-liars {most}.")
    if certificate.condition != "holds":
        can = "can" if certificate.condition == "fails" else "may"
        text.append(
            " That is with the default estimator, robust. The l1 and iterative estimators "
            f"{can} be misled, so the exit code is 1; --details says why.",
            "yellow",
        )
    return text


def _figures(certificate: Certificate, problem: Problem) -> Table:
    grid = Table.grid(padding=(0, 2))
    height, width = problem.design.shape
    rank = "unknown" if certificate.rank is None else f"{certificate.rank:,}"
    grid.add_row("rank", rank, Text(f"of a matrix of {height:,} × {width:,}", "dim"))
    for key, (label, meaning) in _FIGURES.items():
        if certificate.counts_hosts:
            meaning = meaning.replace("m sensors", "m hosts").replace("liars", "lying hosts")
        if (value := getattr(certificate, key)) is not None:
            grid.add_row(label, f"{value:.6g}", Text(meaning, "dim"))
        elif key in certificate.bounds:
            grid.add_row(label, _between(*certificate.bounds[key]), Text(meaning, "dim"))
    return grid


def _between(low: float, high: float) -> str:
    """Bounds, rounded outwards so that they stay true."""
    down, up = Context(4, ROUND_FLOOR), Context(4, ROUND_CEILING)
    return f"{float(down.create_decimal(repr(low))):g} to {float(up.create_decimal(repr(high))):g}"


def _partial(partial: Partial) -> str:
    if partial.condition == "holds":
        return "A2′ holds, so every l1 fit has the true α."
    verdict = "A2′ fails." if partial.condition == "fails" else "A2′ is undecided."
    protection = {
        True: "All of α is protected even so: the robust estimator recovers it.",
        False: "Not all of α is protected.",
        None: "Whether α is protected is undecided.",
    }
    return " ".join(
        filter(None, (verdict, str(partial.witness or ""), protection[partial.protected]))
    )


def _is_unfinished(certificate: Certificate) -> bool:
    """Whether time ran out. η and K are left aside: no time would do for a matrix of any size."""
    verdicts = [unknown.protected for unknown in certificate.unknowns]
    unadvised = False in verdicts and certificate.advice is None
    loose = certificate.bounds.keys() - {"eta", "K"}
    return bool(loose) or unadvised or None in verdicts or certificate.condition == "undecided"


def _note(label: str, words: str) -> Text:
    return Text.assemble((f"{label}: ", "bold"), words)

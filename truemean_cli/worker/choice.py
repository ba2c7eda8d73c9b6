"""Picks the source and the format that the flags ask for."""

from collections.abc import Iterable

from truemean.errors import InputError, listing
from truemean_cli.worker.simulated import SIMULATE
from worker_service.sources import formats, stdin
from worker_service.sources.kinds import Kind, Settings, discover
from worker_service.sources.labels import Labels
from worker_service.sources.prometheus import Metric

KINDS = {kind.name: kind for kind in (*discover(), SIMULATE)}
# Each format's flag, and the flags that go with it. None is a number alone.
FORMATS: dict[str | None, tuple[str, ...]] = {
    None: ("decimal_comma", "all"),
    "column": ("decimal_comma", "where", "time", "time_zone"),
    "field": ("where", "time", "time_zone"),
    "metric": (),
    "pattern": ("decimal_comma", "all", "where", "time", "time_zone"),
}
_ANY_SOURCE = ("sensor", "kind", "scale", "offset", "count", "dry_run", "spool")
# The same for each source. None is standard input.
SOURCES: dict[str | None, tuple[str, ...]] = {
    None: (*_ANY_SOURCE, *stdin.KIND.keys),
    **{name: (*_ANY_SOURCE, *kind.keys) for name, kind in KINDS.items()},
    "fleet": ("http",),
}


def check_flags(given: Settings) -> None:
    """Refuse a flag that the chosen source or format would ignore."""
    for why in misfits(given).values():
        raise InputError(why)


def misfits(given: Settings) -> dict[str, str]:
    """The flags that the chosen source or format would ignore, each with a sentence to say so."""
    found: dict[str, str] = {}
    for table, default in ((SOURCES, "standard input"), (FORMATS, "a number alone on its line")):
        chosen = _one_of(table, {name: given[name] for name in given if name not in found})
        for name in given:
            takers = [_flag(each, default) for each, allowed in table.items() if name in allowed]
            if takers and name not in table[chosen] and name not in found:
                hint = f" It is for {listing(takers)}." if len(takers) <= 5 else ""
                found[name] = f"{_flag(name)} does not go with {_flag(chosen, default)}.{hint}"
    return found


def choose_kind(given: Settings) -> Kind:
    """The kind of source that the flags name."""
    return KINDS.get(_one_of(KINDS, given) or "", stdin.KIND)


def choose_format(given: Settings) -> formats.Format:
    """Where the flags say that the number is."""
    comma, every = "decimal_comma" in given, "all" in given
    labels = Labels(given.get("where", ()), given.get("time"), given.get("time_zone"))
    match _one_of(FORMATS, given):
        case "column":
            return formats.Column(given["column"], comma, labels)
        case "field":
            return formats.Field(given["field"], labels)
        case "pattern":
            return formats.Pattern(given["pattern"], comma, labels, every)
        case "metric":
            return Metric(given["metric"])
        case _:
            return formats.Number(comma, every)


def _one_of(names: Iterable[str | None], given: Settings) -> str | None:
    chosen = [name for name in given if name in names]
    if len(chosen) > 1:
        raise InputError(f"Give only one of {listing(sorted(map(_flag, chosen)))}.")
    return chosen[0] if chosen else None


def _flag(name: str | None, default: str = "") -> str:
    return default if name is None else f"--{name.replace('_', '-')}"

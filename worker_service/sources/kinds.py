"""How a module offers its sources to the command line and to a gateway's file.

It lists them in `KINDS`, and that is all. Every module is imported to learn its flags, so it loads
a large library only once its source is opened.
"""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, NamedTuple, TypeAlias

from truemean.errors import InputError
from worker_service import sources
from worker_service.small_files import read_text
from worker_service.sources import Source
from worker_service.sources.formats import Format

Settings: TypeAlias = Mapping[str, Any]  # the flags that were given, by their Python names

# The flags that find a number in text.
FORMATS = (
    "column",
    "field",
    "pattern",
    "decimal_comma",
    "all",
    "where",
    "time",
    "time_zone",
    "mix",
)


class Reader(NamedTuple):
    """One sensor's use of a source."""

    settings: Settings
    parse: Format


@dataclass(frozen=True)
class Kind:
    """A kind of source.

    Attributes:
        usage: Its flag and what follows it, like "--poll URL".
        purpose: That flag's help.
        open: Makes the source for the readers of one place.
        own: The usage and help of the flags that only it has.
        takes: The names of the common flags that go with it.
        place: Sensors whose settings give the same place share a source. Default: none do.
    """

    usage: str
    purpose: str
    open: Callable[[Sequence[Reader]], Source]
    own: Mapping[str, str] = field(default_factory=dict)
    takes: tuple[str, ...] = ()
    place: Callable[[Settings], Hashable] = lambda settings: object()

    @property
    def name(self) -> str:
        """The Python name of its flag."""
        return key_of(self.usage)

    @property
    def keys(self) -> tuple[str, ...]:
        """The Python names of the flags that go with it."""
        return (*map(key_of, self.own), *self.takes)


@cache
def discover() -> tuple[Kind, ...]:
    """The kinds that the modules of this package offer."""
    found = iter_modules(sources.__path__, f"{sources.__name__}.")
    return tuple(kind for each in found for kind in getattr(import_module(each.name), "KINDS", ()))


def key_of(usage: str) -> str:
    """The Python name of a flag: "tcp_ping" for "--tcp-ping HOST:PORT"."""
    return usage.partition(" ")[0].removeprefix("--").replace("-", "_")


def alone(make: Callable[[Settings], Source]) -> Callable[[Sequence[Reader]], Source]:
    """The `open` of a kind that is never shared."""
    return lambda readers: make(readers[0].settings)


def same_file(key: str) -> Callable[[Settings], Hashable]:
    """The `place` of a kind whose flag names a file."""
    return lambda settings: os.path.realpath(settings[key])


def agreed(readers: Sequence[Reader], key: str) -> Any:
    """A setting of the source itself, which those of its readers who give it must give alike."""
    given = {r.settings[key]: r.settings.get("sensor") for r in readers if key in r.settings}
    if len(given) > 1:
        first, second, *_ = given.values()
        raise InputError(f"{first} and {second} read one source, so their {key} must be the same.")
    return next(iter(given), None)


def secret_of(settings: Settings) -> str | None:
    """The source's password or bearer token: from its file, or else from the environment."""
    if "secret_file" in settings:
        return read_text(settings["secret_file"]).rstrip("\r\n")
    return os.environ.get("TRUEMEAN_SOURCE_SECRET")

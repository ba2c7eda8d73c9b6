"""What a simulated sensor does by the clock: waves in its true value, and faults that recur.

Both are functions of Unix time, so workers in separate containers agree without talking. Each is
written as numbers with colons between them, and a list of them with commas.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass

from truemean.errors import InputError, listing

KINDS = ("offset", "stuck", "noisy", "silent")


@dataclass(frozen=True)
class Wave:
    """amplitude·sin(2π·t/period + phase)."""

    amplitude: float
    period: float
    phase: float

    def at(self, time: float) -> float:
        """Its value at a moment."""
        return self.amplitude * math.sin(math.tau * (time / self.period % 1) + self.phase)

    def mean(self, since: float, until: float) -> float:
        """Its mean over a period of time."""
        half = math.pi * (until - since) / self.period
        return self.at((since + until) / 2) * (math.sin(half) / half if half else 1)


@dataclass(frozen=True)
class Fault:
    """Lasts `length` seconds from `start`, and comes back every so many seconds.

    Attributes:
        size: The offset, or the standard deviation of the added noise. The other kinds have none.
    """

    kind: str
    start: float
    length: float
    every: float
    size: float

    def began(self, time: float) -> float | None:
        """When the spell that is under way began, if one is."""
        cycle, elapsed = divmod(time - self.start, self.every)
        return self.start + cycle * self.every if elapsed < self.length else None

    def spells(self, since: float, until: float) -> Iterator[tuple[float, float]]:
        """The start and end of each spell that reaches into a period."""
        first = math.floor((since - self.start - self.length) / self.every) + 1
        for cycle in range(first, math.floor((until - self.start) / self.every) + 1):
            start = self.start + cycle * self.every
            yield start, start + self.length


def written(items: Sequence[Wave] | Sequence[Fault]) -> str | None:
    """The text that `read_waves` or `read_faults` reads back; None for no items."""
    return ",".join(":".join(map(_word, astuple(item))) for item in items) or None


def read_waves(text: str | None) -> list[Wave]:
    """The waves in a text like `3:120:0,1:90:1.57`."""
    form = "AMPLITUDE:PERIOD:PHASE, with a period of 0.001 or more"
    waves = []
    for part in _parts(text):
        numbers = _numbers(part.split(":"))
        if len(numbers) != 3 or numbers[1] < 0.001:
            raise InputError(f"Each of waves must be {form}, not {part!r}.")
        waves.append(Wave(*numbers))
    return waves


def read_faults(text: str | None) -> list[Fault]:
    """The faults in a text like `offset:0:20:180:2`."""
    form = "KIND:START:LENGTH:EVERY:SIZE, with a length above zero and at most EVERY"
    faults = []
    for part in _parts(text):
        kind, *words = part.split(":")
        if kind not in KINDS:
            raise InputError(f"No fault is named {kind!r}. There are {listing(KINDS)}.")
        numbers = _numbers(words)
        if len(numbers) != 4 or not 0 < numbers[1] <= numbers[2]:
            raise InputError(f"Each of faults must be {form}, not {part!r}.")
        faults.append(Fault(kind, *numbers))
    return faults


def _word(value: str | float) -> str:
    # Rounded, so that generated files are the same on every machine.
    return value if isinstance(value, str) else f"{value:.10g}"


def _parts(text: str | None) -> list[str]:
    return [] if text is None else str(text).split(",")


def _numbers(words: list[str]) -> list[float]:
    """No numbers at all, unless each word is one."""
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        return []
    return numbers if all(abs(number) < 1e300 for number in numbers) else []

"""Readings that carry their unit, as Grafana exports them: 21.5 °C, or 950 W and then 1.2 kW."""

import unicodedata

from truemean.errors import InputError, listing
from truemean.files.errors import quoted
from truemean.files.text import decodings

_PREFIXES = {"n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "h": 1e2, "k": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30}
_BASES = "W Wh VA var V A Ah Ω J Hz Pa bar N g m L s B b B/s b/s Sv Sv/h g/m3"
# Each unit's base, and how many of that it is.
_SCALES = {
    prefix + base: (base, size) for base in _BASES.split() for prefix, size in _PREFIXES.items()
} | {
    name + plural: ("s", size)
    for name, size in (("min", 60.0), ("hour", 3600.0), ("day", 86400.0))
    for plural in ("", "s")
}
_MULTIPLES = ("k", "Mil", "Bil", "Tri")


class Units:
    """Holds each sensor to one unit. Multiples of a unit become the first that the file has."""

    def __init__(self) -> None:
        self._own: dict[int, str] = {}
        self._first: dict[str, str] = {}  # by base
        self._converted: dict[str, str] = {}

    def factor(self, sensor: int, written: str) -> float:
        """What to multiply this sensor's reading by. A bare number has the unit ""."""
        unit = unicodedata.normalize("NFKC", decodings(written)[0])
        if unit in _MULTIPLES:
            raise InputError(f"{quoted(unit)} abbreviates the number. Export it unformatted.")
        base, size = _SCALES.get(unit, (unit, 1.0))
        first = self._first.setdefault(base, unit)
        if (own := self._own.setdefault(sensor, first)) != first:
            raise InputError(
                f"this reading {_in(unit)}, but the sensor's first {_in(own)}. "
                "Export them in one unit, or unformatted."
            )
        if unit == first:
            return 1.0
        self._converted[unit] = first
        return size / _SCALES[first][1]

    def notes(self) -> list[str]:
        """The units that the estimate is in."""
        if not (units := [quoted(unit) for unit in self._first.values() if unit]):
            return []
        changes = [f"{quoted(old)} to {quoted(new)}" for old, new in self._converted.items()]
        converted = f", and converted {listing(changes)}" if changes else ""
        return [f"took the readings in {listing(units)}{converted}."]


def _in(unit: str) -> str:
    return f"is in {quoted(unit)}" if unit else "has no unit"

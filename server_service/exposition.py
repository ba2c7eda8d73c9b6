"""Prometheus's text format, a whole family of series at a time.

prometheus_client formats each sample on its own, which takes a second for 10,000 sensors.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import to_json

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def label(key: str, value: str) -> str:
    """One label, as it stands between the braces."""
    return f'{key}="{value.translate(_ESCAPES)}"'


@lru_cache(maxsize=16)
def labels(key: str, values: tuple[str, ...]) -> list[str]:
    """A label for each value. The names of a problem come again at every scrape."""
    return [label(key, value) for value in values]


def joined(*columns: Iterable[str]) -> list[str]:
    """For each series, its labels from these columns."""
    return list(map(",".join, zip(*columns, strict=False)))


def family(name: str, meaning: str, series: Sequence[str], values: ArrayLike) -> str:
    """A gauge, or a counter if its name ends in `_total`. `series` has the labels of each value.

    What is not determined is left out: a NaN would spoil every sum that it entered.
    """
    name, kind = f"truemean_{name}", "counter" if name.endswith("_total") else "gauge"
    head = f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n"
    numbers = np.array(values, np.float64)
    if not (finite := np.isfinite(numbers)).all():
        series, numbers = list(compress(series, finite.tolist())), numbers[finite]
    if not series:
        return head
    parts = [f"{name}{{", "", "} ", "", "\n"] if series[0] else [name, "", " ", "", "\n"]
    parts *= len(series)
    parts[1::5] = series
    parts[3::5] = to_json(numbers.tolist())[1:-1].decode().split(",")  # ten times repr's speed
    return head + "".join(parts)

"""Estimates the mean of a vector from many sensors, while some of them lie.

This package is the library: it touches no socket, clock or database. Its names load on first use,
so that a worker can import the stubs without paying for SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from truemean.certificate import check
    from truemean.errors import InputError
    from truemean.estimate import Estimate
    from truemean.files.problem_file import load, save
    from truemean.fitting import fit
    from truemean.problem import Problem
    from truemean.tracking.recording import track
    from truemean.tracking.result import Track

__all__ = ["Estimate", "InputError", "Problem", "Track", "check", "fit", "load", "save", "track"]

_HOMES = {
    "Estimate": "estimate",
    "InputError": "errors",
    "Problem": "problem",
    "Track": "tracking.result",
    "track": "tracking.recording",
    "check": "certificate",
    "fit": "fitting",
    "load": "files.problem_file",
    "save": "files.problem_file",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'truemean' has no attribute {name!r}")
    return getattr(import_module(f"truemean.{_HOMES[name]}"), name)

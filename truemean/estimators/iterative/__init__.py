"""The estimators that keep state between readings: the paper's iteration, as printed and mended."""

from truemean.estimators.iterative.algorithm1 import Algorithm1
from truemean.estimators.iterative.base import Iterative
from truemean.estimators.iterative.two_timescale import TwoTimescale

ITERATIVE: dict[str, type[Iterative]] = {kind.name: kind for kind in (TwoTimescale, Algorithm1)}

__all__ = ["ITERATIVE", "Algorithm1", "Iterative", "TwoTimescale"]

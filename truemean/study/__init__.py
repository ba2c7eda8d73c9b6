"""The paper's experiments and more, simulated without a network.

Decorate a function with `aggregator`, `attack`, `momentum_attack` or `estimator`, then `run`.
"""

from truemean.attacks import attack
from truemean.study.aggregators import aggregator
from truemean.study.momentum_attacks import momentum_attack
from truemean.study.running import redraw, run
from truemean.study.served import estimator

__all__ = ["aggregator", "attack", "estimator", "momentum_attack", "redraw", "run"]

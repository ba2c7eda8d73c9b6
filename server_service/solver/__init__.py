"""Turns the ledger's snapshots into answers. Start at `solver.py`."""

from server_service.solver.latest import Answer
from server_service.solver.solver import Solver

__all__ = ["Answer", "Solver"]

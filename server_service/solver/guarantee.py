"""Keeps the certificate true of the sensors that are in service, as they are muted and return."""

import asyncio
import logging
import threading

import numpy as np
from scipy import sparse

from server_service.ledger import Ledger
from truemean.certificate import Certificate, check
from truemean.errors import listing
from truemean.problem import Problem

log = logging.getLogger(__name__)


class Guarantee:
    """What the matrix can withstand without the muted sensors."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._muted: list[str] | None = None
        self._found: tuple[list[str], Certificate] | None = None
        self._outdated = threading.Event()

    @property
    def certificate(self) -> Certificate | None:
        """None until the check for the present mutes has ended."""
        found = self._found
        return found[1] if found and found[0] == self._muted_now() else None

    async def turn(self) -> None:
        """Start a check in the background, if the mutes are not those of the last one."""
        if (muted := self._muted_now()) != self._muted:
            self.close()
            self._muted, self._outdated = muted, threading.Event()
            asyncio.get_running_loop().run_in_executor(None, self._check, muted, self._outdated)

    def close(self) -> None:
        """Call off the check that is under way."""
        self._outdated.set()

    def _muted_now(self) -> list[str]:
        return sorted(each.sensor for each in self._ledger.mutes())

    def _check(self, muted: list[str], outdated: threading.Event) -> None:
        try:
            certificate = check(_without(self._ledger.problem, muted), cancelled=outdated.is_set)
        except Exception:
            log.exception("The matrix could not be checked.")
            return
        if not outdated.is_set():
            self._found = muted, certificate
            level = logging.INFO if certificate.condition == "holds" else logging.WARNING
            log.log(level, "%s%s", certificate.summary, f" Muted: {listing(muted)}." * bool(muted))


def _without(problem: Problem, muted: list[str]) -> Problem:
    """What `check` reads of a problem, with rows of zeros for these sensors: they tell nothing."""
    if not muted:
        return problem
    kept = np.ones(len(problem.sensors))
    kept[[problem.row(name) for name in muted]] = 0
    return Problem(
        sparse.diags_array(kept) @ problem.matrix,
        problem.max_liars,
        sensors=problem.sensors,
        columns=problem.columns,
        basis=problem.basis,
        basis_columns=None if problem.basis is None else problem.unknowns,
        hosts=problem.hosts,
        equals=problem.equals,
        max_faults=problem.max_faults,
    )

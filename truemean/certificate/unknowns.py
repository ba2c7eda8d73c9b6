"""A survey in a problem's own words: which unknowns are protected, and why the others are not."""

from typing import Any

import numpy as np
from scipy import sparse

from truemean.arrays import Sparse
from truemean.certificate.protection import Survey, moves, survey
from truemean.certificate.reduced import Reduced
from truemean.certificate.report import Unknown
from truemean.errors import listing
from truemean.files.errors import counted


class Targets:
    """All that a problem reports: its unknowns, and then the entries of B·theta if it has a basis.

    Attributes:
        rows: Each as a combination of the unknowns that the laws leave free.
    """

    def __init__(self, reduced: Reduced) -> None:
        self.reduced, problem = reduced, reduced.problem
        rows, self.names = sparse.eye_array(len(problem.unknowns), format="csr"), problem.unknowns
        if problem.basis is not None:
            rows = sparse.vstack((rows, problem.basis), format="csr")
            self.names += problem.columns
        self.rows: Sparse = reduced.restrict(rows)

    def survey(self, **limits: Any) -> Survey:
        """A survey of `rows`, within these limits on its work."""
        reduced = self.reduced
        return survey(reduced.design, reduced.max_liars, self.rows, reduced.groups, **limits)

    def verdicts(self, found: Survey, *, all_protected: bool = False) -> list[Unknown]:
        """What a survey of `rows` says of each. An exposed one is shown its thinnest cut."""
        seers = self.reduced.seers(found.cuts).T.tocsr()
        sizes, movers = np.diff(seers.indptr), moves(self.rows, found.cuts)

        def verdict(k: int) -> tuple[bool | None, str | None]:
            if all_protected or found.protected[k]:
                return True, None
            cuts = movers.indices[movers.indptr[k] : movers.indptr[k + 1]]
            thinnest = cuts[sizes[cuts].argmin()] if len(cuts) else None
            if not found.exposed[k] or thinnest is None:
                return None, "Too costly to decide."
            if sizes[thinnest] > 2 * self.reduced.max_liars:
                return None, "The matrix is too ill-conditioned to decide."
            if not sizes[thinnest]:
                return False, "The sensors do not determine it, even if none lies."
            groups = np.sort(seers.indices[seers.indptr[thinnest] : seers.indptr[thinnest + 1]])
            sensors = listing(self.reduced.liars(groups), most=8)
            liars = counted(self.reduced.max_liars, "liar")
            return False, f"Only {sensors} can check it: too few to outvote {liars}."

        return [Unknown(name, *verdict(k)) for k, name in enumerate(self.names)]

"""Which rows to add so that exposed targets become protected.

A target is protected once more than 2m sensors see every cut that moves it. That is a covering
problem with too many constraints to list, so they are found as needed: cover the known cuts
greedily, survey the result for more, and at the end drop every row that can be spared.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from truemean.arrays import Indices, Mask, Sparse
from truemean.certificate.budget import Budget
from truemean.certificate.frame import cleaned, column_units, scale_columns, unit_rows
from truemean.certificate.protection import moves, survey


class Cover:
    """Chooses rows of `pool` to add to `design`, for targets that the whole pool would protect.

    Args:
        reuse: Whether a row may be chosen more than once.
    """

    def __init__(
        self,
        design: Sparse,
        pool: Sparse,
        max_liars: int,
        targets: Sparse,
        *,
        reuse: bool,
        budget: Budget,
    ) -> None:
        self.design, self.pool, self.max_liars, self.targets = design, pool, max_liars, targets
        self.reuse, self.budget = reuse, budget
        self._sees = sparse.csr_array((pool.shape[0], 0), dtype=np.intp)  # pool rows by cuts
        self._needs: Indices = np.zeros(0, dtype=np.intp)  # how many pool rows must see each cut

    def __iter__(self) -> Iterator[tuple[list[int], Mask]]:
        """Ever shorter choices of rows, each with the targets that it is proven to protect."""
        chosen: list[int] = []
        while True:
            safe, cuts = self._survey(chosen)
            if safe.all() or not (more := self._reveal(chosen, cuts) or self._cover(chosen)):
                break
            chosen = chosen + more
        yield sorted(chosen), safe
        for place in reversed(range(len(chosen))):
            fewer = chosen[:place] + chosen[place + 1 :]
            ruled_out = safe.all() and self._lacking(fewer).max(initial=0) > 0
            if not ruled_out and self._survey(fewer)[0][safe].all():
                chosen = fewer
                yield sorted(chosen), safe

    def _rows(self, chosen: list[int]) -> Sparse:
        return sparse.vstack((self.design, self.pool[chosen]), format="csr")

    def _survey(self, chosen: list[int]) -> tuple[Mask, Sparse]:
        found = survey(self._rows(chosen), self.max_liars, self.targets, stop=self.budget.spent)
        self.budget.tick()
        cuts = found.cuts[moves(self.targets, found.cuts).sum(axis=0) > 0]
        needs = 2 * self.max_liars + 1 - moves(self.design, cuts).sum(axis=0)
        self._sees = sparse.hstack((self._sees, moves(self.pool, cuts)), "csr", dtype=np.intp)
        self._needs = np.concatenate((self._needs, needs))
        return found.protected, cuts

    def _lacking(self, chosen: list[int]) -> Indices:
        return np.asarray(self._needs - self._sees[chosen].sum(axis=0))

    def _reveal(self, chosen: list[int], cuts: Sparse) -> list[int]:
        """Well-conditioned rows that span the directions no sensor sees, all in one step."""
        unseen = cuts[moves(self._rows(chosen), cuts).sum(axis=0) == 0]
        if not unseen.shape[0]:
            return []
        units = column_units(self.pool)
        rows = unit_rows(scale_columns(self.pool, units))
        triangle, order = linalg.qr(
            cleaned(unseen.toarray() / units) @ rows.T, mode="r", pivoting=True
        )
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-6)
        return [row for row in order[:rank].tolist() if row not in chosen]

    def _cover(self, chosen: list[int]) -> list[int]:
        lacking, more = self._lacking(chosen), list[int]()
        while True:
            self.budget.tick()
            gains = self._sees @ (lacking > 0)
            if not self.reuse:
                gains[chosen + more] = 0
            if not gains.any():
                return more
            more.append(int(gains.argmax()))
            lacking[self._sees[[more[-1]]].indices] -= 1

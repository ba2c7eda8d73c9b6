"""Which rows to add so that exposed targets become protected.

A target is protected once more than 2m groups see every cut that moves it. That is a covering
problem with too many constraints to list, so they are found as needed: cover the known cuts
greedily, survey the result for more, and at the end drop every row that can be spared.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from truemean.algebra.matrices import scale_columns
from truemean.arrays import Indices, Mask, Sparse
from truemean.certificate.budget import Budget
from truemean.certificate.frame import cleaned, column_units, unit_rows
from truemean.certificate.groups import by_group
from truemean.certificate.protection import moves, survey


class Cover:
    """Chooses rows of `pool` to add to `design`, for targets that the whole pool would protect.

    Args:
        reuse: Whether a row may be chosen more than once.
        groups: A number for each row of the design, from 0, shared by those that lie together.
        pool_groups: Likewise for the pool. Default: each chosen row is a new group.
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
        groups: Indices | None = None,
        pool_groups: Indices | None = None,
    ) -> None:
        self.design, self.pool, self.max_liars, self.targets = design, pool, max_liars, targets
        self.reuse, self.budget = reuse, budget
        self.groups = np.arange(design.shape[0]) if groups is None else groups
        self.pool_groups = pool_groups
        self._sees = sparse.csr_array((pool.shape[0], 0), dtype=np.intp)  # pool rows by cuts
        self._needs: Indices = np.zeros(0, dtype=np.intp)  # how many more groups must see each cut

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

    def _groups(self, chosen: list[int]) -> Indices:
        if self.pool_groups is not None:
            return np.concatenate((self.groups, self.pool_groups[chosen]))
        return np.append(self.groups, self.groups.max(initial=0) + 1 + np.arange(len(chosen)))

    def _survey(self, chosen: list[int]) -> tuple[Mask, Sparse]:
        rows, groups = self._rows(chosen), self._groups(chosen)
        found = survey(rows, self.max_liars, self.targets, groups, stop=self.budget.spent)
        self.budget.tick()
        cuts = found.cuts[moves(self.targets, found.cuts).sum(axis=0) > 0]
        seen = moves(self.design, cuts)
        needs = 2 * self.max_liars + 1 - by_group(seen, self.groups).sum(axis=0)
        sees = self._unless_seen(moves(self.pool, cuts).astype(np.intp), seen, self.groups)
        self._sees = sparse.hstack((self._sees, sees), "csr", dtype=np.intp)
        self._needs = np.concatenate((self._needs, needs))
        return found.protected, cuts

    def _unless_seen(self, sees: Sparse, seen: Sparse, groups: Indices) -> Sparse:
        """The cuts that each pool row sees, less those that its group has seen in other rows."""
        if self.pool_groups is None:
            return sees
        known = by_group(seen, groups, self.pool_groups.max(initial=0) + 1)
        return sparse.csr_array(sees - sees.multiply(known[self.pool_groups]))

    def _lacking(self, chosen: list[int]) -> Indices:
        seers = self._sees[chosen]
        if self.pool_groups is not None:
            seers = by_group(seers, self.pool_groups[chosen])
        return np.asarray(self._needs - seers.sum(axis=0))

    def _news(self, sees: Sparse, chosen: list[int]) -> Sparse:
        """What each pool row would add, once these are chosen."""
        return self._unless_seen(sees, sees[chosen], self._groups(chosen)[len(self.groups) :])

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
        sees = self._news(self._sees, chosen)
        while True:
            self.budget.tick()
            gains = sees @ (lacking > 0)
            if not self.reuse:
                gains[chosen + more] = 0
            if not gains.any():
                return more
            more.append(int(gains.argmax()))
            lacking[sees[more[-1:]].indices] -= 1
            sees = self._news(sees, more[-1:])

"""A bound on what any m liars can do to a fit, for when the sets of m are too many to try.

Leaving out the true liars S gives an honest fit. With C as in `clusters`, and a target's gains g
and the residuals r whitened alike, that adds F = g_S·C_SS⁺·g_S to the target's variance. It moves
the target by at most √(F·Q), where Q = r_S·C_SS⁺·r_S. Each is at most its sum over the clusters of
S, so the best clusters bound it for every S.
"""

from collections.abc import Callable

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.estimators.agreement import allowance
from truemean.estimators.clusters import Clusters, Couplings, TooWeak
from truemean.estimators.evidence import Evidence
from truemean.estimators.gains import Gains
from truemean.estimators.regression import Regression, chunks, largest

_MOST_TRIES = 6
_HIDDEN = 1e-10  # of a target's variance: what rounding puts on a direction that it is blind to


class LocalBound:
    """Intervals that hold if at most `liars` of the fit's groups lie.

    All that is costly depends on the rows and their scales alone, so one bound serves many means.
    """

    def __init__(self, fit: Regression, groups: Indices, liars: int) -> None:
        self._fit, self._liars = fit, min(liars, len(np.unique(groups[fit.used])))
        self._couplings: Couplings | None = None
        self._clusters: list[Clusters] = []
        self._exposures: dict[Gains, tuple[Gains, Vector]] = {}
        if self._liars:
            self._find_clusters(groups)

    def _find_clusters(self, groups: Indices) -> None:
        """The bound holds for any weights, so a fit that it cannot bear is made sturdier.

        Where many rows check each other, heavy ones are weighed down and every coupling is charged.
        In a sparse network, the rows that cannot pay are left out.
        """
        linked, fit = True, self._fit
        for _ in range(_MOST_TRIES):
            couplings = Couplings(fit, groups)
            try:
                self._clusters = couplings.clusters(self._liars, linked)
            except TooWeak as weak:
                if linked and self._liars * fit.rank < len(couplings.groups):
                    linked, fit = False, fit.levelled()
                elif len(weak.groups):
                    fit = fit.without(np.flatnonzero(np.isin(groups, weak.groups)))
                else:
                    linked = False
                if not fit.used.any():
                    return
            else:
                self._fit, self._couplings = fit, couplings
                return

    def interval(self, evidence: Evidence, gains: Gains, margin: Vector) -> tuple[Vector, Vector]:
        """The centre and half-width for each target. `margin` is each row's random error."""
        fit = self._fit.refit(evidence.means)
        if gains not in self._exposures:
            own = gains if gains.serves(fit) else Gains(fit, gains.targets)
            self._exposures[gains] = own, self._exposure(own)
        gains, exposure = self._exposures[gains]
        added = np.where(np.isfinite(exposure), exposure, 0) * gains.deviation
        widest = np.max(margin / fit.system.scale, initial=0, where=fit.used)
        noise = np.minimum(
            widest * np.hypot(gains.deviation, added), gains.noise(margin) + widest * added
        )
        width = noise + gains.bias(evidence.offset) + added * self._reach(evidence, fit)
        return gains.targets @ fit.x, np.where(np.isfinite(exposure), width, np.inf)

    def _exposure(self, gains: Gains) -> Vector:
        """√F over each target's deviation; infinite where the liars could hide it altogether."""
        fit, couplings = self._fit, self._couplings
        exposure = np.where(fit.determines(gains.targets), 0.0, np.inf)
        if couplings is None:
            return exposure + (np.inf if self._liars else 0)
        unchecked = couplings.unchecked @ fit.system.rows
        for part in chunks(np.arange(len(exposure)), len(fit.used) // 2):
            pulls = np.ascontiguousarray((gains.unit_targets[part] @ fit.inverse).T)
            whitened = couplings.rows @ pulls
            lost = np.any((unchecked @ pulls) ** 2 > _HIDDEN, axis=0) | self._hidden(whitened)
            exposure[part] += np.where(lost, np.inf, np.sqrt(self._most(whitened)))
        return exposure

    def _reach(self, evidence: Evidence, fit: Regression) -> float:
        """√Q, for the residuals as they would be without the honest rows' offsets."""
        if self._couplings is None:
            return 0.0
        whitener: Sparse = self._couplings.whitener
        reach = np.sqrt(self._most((whitener @ fit.residual)[:, None])[0])
        if (offset := (evidence.offset / fit.system.scale)[fit.used]).any():
            bias = abs(whitener) @ np.where(fit.used, allowance(evidence, fit).bias, 0)
            reach += min(np.sqrt(self._most(bias[:, None], np.abs)[0]), np.linalg.norm(offset))
        return float(reach)

    def _hidden(self, gains: Matrix) -> Mask:
        lost = np.zeros(gains.shape[1], dtype=bool)
        for each in self._clusters:
            singular = np.flatnonzero(each.blind.any(axis=(1, 2)))
            for part in chunks(singular, each.rows.shape[1] * gains.shape[1]):
                lost |= np.any((each.blind[part] @ gains[each.rows[part]]) ** 2 > _HIDDEN, (0, 1))
        return lost

    def _most(self, vectors: Matrix, signs: Callable[[Matrix], Matrix] = np.asarray) -> Vector:
        """For each column, the largest sum of ‖root·v‖² over clusters with m groups in all."""
        liars, width = self._liars, vectors.shape[1]
        best = np.zeros((liars + 1, width))  # by the number of groups spent
        for each in self._clusters:
            room = liars // each.size
            tops = [np.zeros((0, width))]
            for part in chunks(np.arange(len(each.rows)), each.rows.shape[1] * width // 8):
                root, own = signs(each.root[part]), vectors[each.rows[part]]
                if root.shape[1] == 1:  # most are, and these steps make no further arrays
                    terms = np.square(np.multiply(own, root, out=own), out=own)[:, 0]
                else:
                    terms = np.sum((root @ own) ** 2, axis=1)
                tops.append(largest(terms, room))
            for term in largest(np.vstack(tops), room):
                best[each.size :] = np.maximum(best[each.size :], best[: -each.size] + term)
        return np.asarray(best[-1])

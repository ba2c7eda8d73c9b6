"""A bound on what any m liars can do to a fit, for when the sets of m are too many to try.

Leaving out the true liars S gives an honest fit. With C as in `clusters`, and a target's gains g
and the residuals r whitened alike, that adds F = g_S·C_SS⁺·g_S to the target's variance. It moves
the target by at most √(F·Q), where Q = r_S·C_SS⁺·r_S. Each is at most its sum over the clusters of
S, so the best clusters bound it for every S.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from truemean.algebra.matrices import chunks
from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.estimators import nearby
from truemean.estimators.agreement import allowance
from truemean.estimators.clusters import Clusters, Couplings, TooWeak
from truemean.estimators.evidence import Evidence
from truemean.estimators.gains import Gains
from truemean.estimators.regression import Regression, largest

_MOST_TRIES = 6
_WORTH = 0.98  # of a width
_HIDDEN = 1e-10  # of a target's variance: what rounding puts on a direction that it is blind to


class LocalBound:
    """Intervals that hold if at most `liars` of the fit's groups lie.

    All that is costly depends on the rows and their scales alone, so one bound serves many means.
    """

    def __init__(self, fit: Regression, groups: Indices, liars: int) -> None:
        self._fit, self._liars = fit, min(liars, _speakers(groups[fit.used]))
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
        margins = (margin / fit.system.scale)[fit.used]
        widest = margins.max(initial=0)
        noise = widest * np.hypot(gains.deviation, added)
        # Going by each row's own margin is costly, and cannot help if they are all much the same.
        if np.any(margins.min(initial=widest) * gains.deviation + widest * added < _WORTH * noise):
            noise = np.minimum(noise, gains.noise(margin) + widest * added)
        width = noise + gains.bias(evidence.offset) + added * self._reach(evidence, fit)
        return gains.targets @ fit.x, np.where(np.isfinite(exposure), width, np.inf)

    def _exposure(self, gains: Gains) -> Vector:
        """√F over each target's deviation; infinite where the liars could hide it altogether."""
        fit, couplings = self._fit, self._couplings
        exposure = np.where(fit.determines(gains.targets), 0.0, np.inf)
        if couplings is None:
            return exposure + (np.inf if self._liars else 0)
        unchecked = couplings.unchecked @ fit.system.rows
        for _, moved in fit.effects(unchecked, gains.unit_targets):
            exposure[np.any(moved**2 > _HIDDEN, axis=1)] = np.inf
        if gains.too_many and self._liars == 1:
            far = nearby.exposure(fit, couplings.rows, couplings.owner, gains.unit_targets)
            return exposure + far

        tops = [(1, self._of_lone_rows(gains, couplings.whitener))]
        if joint := [each for each in self._clusters if each.rows.shape[1] > 1]:
            rows = np.unique(np.concatenate([each.rows.ravel() for each in joint]))
            joint = [replace(each, rows=np.searchsorted(rows, each.rows)) for each in joint]
            tops += [(c.size, np.empty((self._liars // c.size, len(exposure)))) for c in joint]
            for part, whitened in fit.effects(gains.unit_targets, couplings.rows[rows]):
                for each, (_, top) in zip(joint, tops[1:], strict=True):
                    top[:, part] = self._largest(each, whitened)
                    exposure[part[_hides(each, whitened)]] = np.inf
        return np.asarray(exposure + np.sqrt(self._best(tops)))

    def _of_lone_rows(self, gains: Gains, whitener: Sparse) -> Matrix:
        """`_largest` for the clusters of one row, which most are. They need no signs."""
        weights = np.zeros((whitener.shape[1], 1), np.float32)
        for each in self._clusters:
            if each.rows.shape[1] == 1:
                weights += whitener[each.rows[:, 0]].power(2).T @ each.root[:, 0] ** 2
        top = np.zeros((self._liars, len(gains.deviation)))
        for part, squares in gains.squares() if weights.any() else ():
            top[:, part] = largest(squares * weights, self._liars)
        return top

    def _reach(self, evidence: Evidence, fit: Regression) -> float:
        """√Q, for the residuals as they would be without the honest rows' offsets."""
        if self._couplings is None:
            return 0.0
        whitener: Sparse = self._couplings.whitener
        reach = np.sqrt(self._most(whitener @ fit.residual))
        if (offset := (evidence.offset / fit.system.scale)[fit.used]).any():
            bias = abs(whitener) @ np.where(fit.used, allowance(evidence, fit).bias, 0)
            reach += min(np.sqrt(self._most(bias, np.abs)), np.linalg.norm(offset))
        return float(reach)

    def _most(self, vector: Vector, signs: Callable[[Matrix], Matrix] = np.asarray) -> float:
        """The largest sum of ‖root·v‖² over clusters with m groups in all."""
        tops = [(c.size, self._largest(c, vector[:, None], signs)) for c in self._clusters]
        return float(self._best(tops)[0])

    def _largest(
        self, clusters: Clusters, vectors: Matrix, signs: Callable[[Matrix], Matrix] = np.asarray
    ) -> Matrix:
        """For each column, the largest ‖root·v‖² of as many of these clusters as m has room for."""
        room, (count, width) = self._liars // clusters.size, clusters.rows.shape
        tops = []
        for part in chunks(np.arange(count), width * vectors.shape[1] // 8):
            root, own = signs(clusters.root[part]), vectors[clusters.rows[part]]
            tops.append(largest(np.sum((root * own if width == 1 else root @ own) ** 2, 1), room))
        return largest(np.vstack(tops), room)

    def _best(self, tops: list[tuple[int, Matrix]]) -> Vector:
        """For each column, the largest sum of these terms whose sizes add up to m at most."""
        best = np.zeros((self._liars + 1, tops[0][1].shape[1]))  # by the number of groups spent
        for size, terms in tops:
            for term in terms:
                best[size:] = np.maximum(best[size:], best[:-size] + term)
        return np.asarray(best[-1])


def _speakers(groups: Indices) -> int:
    return int(np.count_nonzero(np.bincount(groups)))


def _hides(clusters: Clusters, gains: Matrix) -> Mask:
    """The targets (columns) that leaving out one of these clusters makes invisible."""
    lost = np.zeros(gains.shape[1], dtype=bool)
    singular = np.flatnonzero(clusters.blind.any(axis=(1, 2)))
    for part in chunks(singular, clusters.rows.shape[1] * gains.shape[1]):
        lost |= np.any((clusters.blind[part] @ gains[clusters.rows[part]]) ** 2 > _HIDDEN, (0, 1))
    return lost

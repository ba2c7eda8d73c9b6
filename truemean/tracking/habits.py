"""From what is known of the sensors' noise to what each claims for a window."""

from dataclasses import dataclass

import numpy as np

from truemean.algebra.matrices import owners
from truemean.arrays import Mask, Matrix, Vector
from truemean.estimators.alone import PLAINLY_LARGER
from truemean.estimators.evidence import Claims
from truemean.estimators.noise import MEDIAN_SQUARE, ratio, rounding
from truemean.estimators.scope import Scope
from truemean.ranking import beyond_liars_in
from truemean.tracking.lessons import Lessons
from truemean.tracking.moves import LATELY, Moves

WELL_KNOWN = 16  # degrees of freedom, with which a variance is seldom out by more than…
MARGIN = 1.5  # …this factor
_SUDDEN = 2.0  # times the usual surprise; a smaller step is within what noise explains anyway
_SUDDEN_FOR_ALL = 5.0  # which chance does not reach in m+1 sensors at once
# n random readings leave a stretch of 3/n of the window unseen one time in twenty.
_UNSEEN = 3.0
# With more, something is always stepping somewhere. It concerns only the rows of that unknown.
_FEW_UNKNOWNS = 500


@dataclass(frozen=True, eq=False)
class Habits:
    """What the recent windows showed of each sensor in a scope.

    Methods take the moves of one window or of many, and answer in the same shape.

    Attributes:
        variance, freedom: Of one reading: declared, its own, or borrowed.
        own: The variance that its own series showed.
        surprise: The usual variance of its surprises.
        step: Its resolution. `coarse` is as much of that as the variance does not cover.
    """

    scope: Scope
    variance: Vector
    freedom: Vector
    own: Vector
    surprise: Vector
    step: Vector
    coarse: Vector
    lessons: Lessons

    def claims(self, moves: Moves, stepped: Vector | float = np.nan) -> Claims:
        """`stepped` is how far the quantity itself has jumped, in each sensor's unit, or NaN."""
        rows, lessons, variance = self.scope.heard, self.lessons, self.variance
        count, share = moves.count[..., rows], moves.share[..., rows]
        declared = ~np.isnan(self.scope.problem.sigma[rows])

        # A sensor's own series cannot see slow noise, and takes shared movement for noise.
        thin = np.maximum(lessons.count / count, 1)
        usual = variance * share
        ceiling = np.minimum(lessons.most, MARGIN * lessons.least) * thin
        exact = self.scope.problem.resolution[rows] == 0
        shared = ~declared & ~exact & (ceiling < usual) & (lessons.freedom >= WELL_KNOWN)
        usual = np.where(shared, ceiling, usual)
        # Until the windows have shown how far its noise averages out, none is taken to.
        unproven = np.isnan(lessons.least)
        square = np.maximum(usual, np.where(unproven, variance, lessons.least * thin))
        slow = ~unproven & (square > 2 * usual)
        usual = np.where(slow, square, usual)
        freedom = np.where(shared | slow, lessons.freedom, self.freedom)

        now = np.where(count > 1, moves.sample[..., rows], moves.lately[..., rows] / MEDIAN_SQUARE)
        larger = now > PLAINLY_LARGER * np.maximum(variance, self.own * ~declared)
        louder = np.where(shared, ratio(now, variance) * square, now * share)
        extra = np.where(larger, np.maximum(louder - square, 0), 0) + moves.slip[..., rows] ** 2
        freedom = np.where(larger & (variance == 0), np.maximum(count - 1, LATELY / 2), freedom)

        # A sensor may have seen a step before the others did, or after them.
        jump = moves.jump[..., rows]
        sudden = np.fmax(jump * (jump > _SUDDEN * self._usual_jump(moves)), stepped)
        # Movement that the sensors share does not dither one's rounding against another's.
        dither = np.where(shared, np.minimum(usual * count, self.own), self.own)
        offset = rounding(self.coarse, dither) + sudden * np.minimum(_UNSEEN / count, 1)
        return Claims(
            means=moves.aligned[..., rows],
            error=np.sqrt(square + extra),
            freedom=freedom,
            usual=np.sqrt(usual + extra),
            offset=offset + lessons.tolerance,
        )

    @property
    def lasting(self) -> Vector:
        """For how many windows an error lasts. A held value brings its own to all it stands in."""
        held = self.scope.problem.kind[self.scope.heard] == "held"
        return np.where(held, np.inf, self.lessons.lasting)

    def leaps(self, moves: Moves) -> Mask:
        """Which sensors jumped by more than chance does."""
        limit = _SUDDEN_FOR_ALL * self._usual_jump(moves) + self.step
        return np.asarray(moves.jump[..., self.scope.heard] > limit)

    def stepped(self, move: Moves) -> Vector:
        """In one window, the jump that more than m sensors vouch for; else NaN."""
        peers = self.scope.peers
        if not (leaps := self.leaps(move)).any():
            return np.full(len(leaps), np.nan)
        jumps = np.where(leaps, move.jump[self.scope.heard], np.nan) / peers.lengths
        if (design := self.scope.design).shape[1] <= _FEW_UNKNOWNS:
            return np.asarray(peers.beyond_liars(jumps) * peers.lengths)
        rows, stepped = owners(design), np.full(len(jumps), np.nan)
        each = design.indices, design.shape[1], jumps[rows], peers.groups[rows], peers.liars
        np.fmax.at(stepped, rows, beyond_liars_in(*each)[design.indices])
        return np.asarray(stepped * peers.lengths)

    def _usual_jump(self, moves: Moves) -> Matrix:
        # A second difference has six times the variance of its terms.
        guess = 6 * self.variance / np.maximum(moves.count[..., self.scope.heard], 1)
        return np.sqrt(np.fmax(np.where(np.isnan(self.lessons.least), guess, self.surprise), 0))

"""What each sensor claims for the latest window, with its noise learned from the windows before."""

from dataclasses import dataclass, replace

import numpy as np

from truemean.arrays import Mask, Matrix, Vector
from truemean.estimators.alone import PLAINLY_LARGER, borrow
from truemean.estimators.disagreement import Disagreement
from truemean.estimators.evidence import Claims
from truemean.estimators.movement import common_time, lever
from truemean.estimators.noise import MEDIAN_SQUARE, UNSEEN_EVENTS, ratio, rounding, step_of
from truemean.estimators.scope import Scope, scope_of
from truemean.kinds.intake import comparable
from truemean.problem import Problem
from truemean.tracking.lessons import OVERLAP, Lessons, learn, usual_square
from truemean.windows.table import Table, quantile

MEMORY = 64  # windows
LATELY = 7  # windows, of which one step in the quantity can spoil three

_LESSON_EVERY = 4  # windows
_FIRST_LESSON = 8
_WELL_KNOWN = 16  # degrees of freedom, with which a variance is seldom out by more than…
_MARGIN = 1.5  # …this factor
_SUDDEN = 2.0  # times the usual surprise; a smaller step is within what noise explains anyway
_SUDDEN_FOR_ALL = 5.0  # which chance does not reach in m+1 sensors at once
# n random readings leave a stretch of 3/n of the window unseen one time in twenty.
_UNSEEN = 3.0
_ENOUGH_TO_SPAN = 4  # readings, whose scatter shows the movement within their window
_NEAR = 0.1  # of a window, from the time at which the sensors are compared
_OUTAGE = 3.0  # times the usual gap
_STEEPEST = 1e3  # a lever or a ratio of gaps, beyond which a slope says nothing


@dataclass(frozen=True, eq=False)
class Window:
    """The claims of the sensors that can be judged in one window.

    Attributes:
        stepped: Whether the quantity itself changed suddenly.
    """

    scope: Scope
    claims: Claims
    stepped: bool


class Recent:
    """The last `MEMORY` windows. Arrays have a row for every sensor of the problem.

    Attributes:
        samples: What each window showed of the variance of one reading.
        usual: What those have been, but for rare large ones.
        unit, step: The sensors' steps as their readings show them, and as declared if they are.
        off_centre: How far from the window's middle the sensors were compared, in windows.
        repeated: Whether each sensor said nothing but its previous value in the latest window.
    """

    def __init__(self, problem: Problem, width: float) -> None:
        self._problem, self._width = problem, width
        count = len(problem.sensors)
        self.table = Table(*np.empty((6, count, 0)))
        self.samples, self._surprises, self._aligned = np.empty((3, count, 0))
        # Of the last two windows in which each sensor reported, however long ago: the latest first.
        self._means, self._times, self._counts = np.full((3, 2, count), np.nan)
        self._least_change = np.full(count, np.inf)
        self.usual, self.unit, self.step = np.zeros((3, count))
        self.off_centre = 0.0
        self._lying: Mask = np.zeros(count, dtype=bool)
        self.repeated: Mask = np.zeros(count, dtype=bool)
        self.lessons = Lessons.none(count)
        self._seen = 0

    def take(self, column: Table, middle: float) -> Window | None:
        """Add the next window. Returns None if it has no sensor that can be judged."""
        column = self._plain(column)
        count, weight, mean, scatter, time, step = (array[:, 0] for array in vars(column).values())
        there = (count > 0) & ~self._problem.is_law
        self.table = self.table.followed_by(column, MEMORY)
        self.repeated = there & (scatter == 0) & (mean == self._means[0])
        self._least_change = np.fmin(self._least_change, step)
        target = common_time(time[there, None], np.array([middle]))[0] if there.any() else middle
        pull = np.nan_to_num(lever(time, self._times[0], target, self._width))
        change = mean - self._means[0]
        shift = np.nan_to_num(pull * change)
        surprise, dilution = self._surprise(count, time, change)
        sample = np.where(count > 1, scatter / np.maximum(count - 1, 1), surprise**2 / dilution)
        for name, new in ("samples", sample), ("_surprises", surprise), ("_aligned", mean + shift):
            setattr(self, name, np.column_stack((getattr(self, name)[:, 1 - MEMORY :], new)))

        # With no slope to go by, a few readings at one end say little of the window's middle.
        placed = (count >= _ENOUGH_TO_SPAN) | (np.abs(time - target) <= _NEAR * self._width)
        usable = there & (placed | ~np.isnan(change))
        # A counter's rate over an outage is not that of this window.
        usual = np.fmax(self._times[0] - self._times[1], self._width)
        usable &= (self._problem.kind != "counter") | (weight <= _OUTAGE * usual)
        self.off_centre = abs(target - middle) / self._width
        # The shifted mean mixes this window's noise with the last one's.
        share = (1 + pull) ** 2 / np.maximum(count, 1) + np.nan_to_num(pull**2 / self._counts[0])
        jump = np.nan_to_num(np.fmin(np.abs(change), np.abs(surprise)))
        for past, new in (self._means, mean), (self._times, time), (self._counts, count):
            past[:, there] = new[there], past[0, there]
        # The shift may be wrong by half, or by as much as the slope has just changed.
        slip = np.nan_to_num(np.fmin(np.abs(shift) / 2, np.abs(pull * surprise)))
        return self._window(usable, share, slip, jump)

    def distrust(self, lying: Mask, since: Vector) -> None:
        """Learn nothing from these sensors' windows from then on, or a lie would pass for noise."""
        self._lying = lying.copy()
        self._aligned[lying[:, None] & (self.table.time >= since[:, None])] = np.nan

    @property
    def freedoms(self) -> Matrix:
        """The degrees of freedom of each of the `samples`."""
        counts = self.table.count
        return np.asarray(np.where(counts > 1, counts - 1, OVERLAP) * ~np.isnan(self.samples))

    @property
    def lately(self) -> Vector:
        """The variance of one reading over the last few windows: the most that a majority of them
        show, or NaN if the sensor missed a majority."""
        falling = -np.sort(-self.samples[:, -LATELY:], axis=1)
        if falling.shape[1] <= LATELY // 2:
            return np.full(len(falling), np.nan)
        return falling[:, LATELY // 2]

    def _plain(self, column: Table) -> Table:
        """A mean over time is one reading, however many made it."""
        problem = self._problem
        if not problem.special.any():
            return column
        timed = (problem.kind != "sample")[:, None] & (column.count > 0)
        column = comparable(problem, column, self._means[0])
        count, scatter = np.where(timed, 1, column.count), np.where(timed, 0, column.scatter)
        return replace(column, count=count, scatter=scatter)

    def _surprise(self, count: Vector, time: Vector, change: Vector) -> tuple[Vector, Vector]:
        """The change beyond what the last slope foretold, and its variance under unit noise."""
        (last, before), (then, earlier) = self._means, self._times
        gaps = np.minimum((time - then) / np.maximum(then - earlier, self._width / 2), _STEEPEST)
        dilution = 1 / np.maximum(count, 1) + (1 + gaps) ** 2 / self._counts[0]
        return change - gaps * (last - before), dilution + gaps**2 / self._counts[1]

    def _window(self, usable: Mask, share: Vector, slip: Vector, jump: Vector) -> Window | None:
        problem, counts = self._problem, self.table.count
        freedoms = self.freedoms
        self.usual = np.nan_to_num(usual_square(self.samples, freedoms))
        self.unit = step_of(
            self._least_change, np.nan_to_num(self._means[0]), problem.kind == "held"
        )
        self.step = np.where(np.isnan(problem.resolution), self.unit, problem.resolution)
        if (exact := problem.resolution == 0).any():  # rare events are then all the noise there is
            seen = ratio(np.nansum(self.samples * freedoms, axis=1), freedoms.sum(axis=1))
            unseen = UNSEEN_EVENTS * self.unit**2 / np.maximum(counts[:, -1], 1)
            self.usual = np.where(exact, seen + unseen, self.usual)
        while usable.any():
            scope = scope_of(problem, usable)
            variance, freedom = self._variance(scope, freedoms.sum(axis=1)[usable])
            if not (unknown := np.isnan(variance)).any():
                return self._claim(
                    scope, variance, freedom, share[usable], slip[usable], jump[usable]
                )
            usable = scope.among_all(~unknown)
        return None

    def _variance(self, scope: Scope, freedom: Vector) -> tuple[Vector, Vector]:
        """The usual variance of one reading, and its degrees of freedom."""
        rows = scope.heard
        declared = self._problem.sigma[rows] ** 2
        variance, own = borrow(scope.peers, self.usual[rows], freedom, declared)
        steady = (self.usual[rows] == 0) & (freedom >= _FIRST_LESSON) & np.isnan(declared)
        variance, own = np.where(steady, 0, variance), np.where(steady, np.inf, own)
        if (lacking := np.isnan(variance)).any():
            found = Disagreement.of(scope, self._aligned[rows, -1])
            guess = found.variance() * self.table.count[rows, -1]
            variance, own = np.where(lacking, [guess, found.freedom], [variance, own])
        return variance, own

    def _claim(
        self,
        scope: Scope,
        variance: Vector,
        freedom: Vector,
        share: Vector,
        slip: Vector,
        jump: Vector,
    ) -> Window:
        rows, count = scope.heard, self.table.count[scope.heard, -1]
        declared = ~np.isnan(self._problem.sigma[rows])
        self._seen += 1
        newcomer = np.isnan(self.lessons.tolerance[rows]).any()
        if newcomer or self._seen < _FIRST_LESSON * 2 or not self._seen % _LESSON_EVERY:
            own = np.sqrt(variance * share)
            self.lessons = learn(
                scope, self._aligned, self.table.count, own, self.lessons, self._lying
            )
        lessons = self.lessons[rows]

        # A sensor's own series cannot see slow noise, and takes shared movement for noise.
        thin = np.maximum(lessons.count / count, 1)
        usual = variance * share
        ceiling = np.minimum(lessons.most, _MARGIN * lessons.least) * thin
        exact = self._problem.resolution[rows] == 0
        shared = ~declared & ~exact & (ceiling < usual) & (lessons.freedom >= _WELL_KNOWN)
        usual = np.where(shared, ceiling, usual)
        # Until the windows have shown how far its noise averages out, none is taken to.
        unproven = np.isnan(lessons.least)
        square = np.maximum(usual, np.where(unproven, variance, lessons.least * thin))
        slow = ~unproven & (square > 2 * usual)
        usual = np.where(slow, square, usual)
        freedom = np.where(shared | slow, lessons.freedom, freedom)

        now = np.where(count > 1, self.samples[rows, -1], self.lately[rows] / MEDIAN_SQUARE)
        larger = now > PLAINLY_LARGER * np.maximum(variance, self.usual[rows] * ~declared)
        louder = np.where(shared, ratio(now, variance) * square, now * share)
        extra = np.where(larger, np.maximum(louder - square, 0), 0) + slip**2

        freedom = np.where(larger & (variance == 0), np.maximum(count - 1, LATELY / 2), freedom)

        sudden, stepped = self._sudden(scope, jump, variance / count, lessons)
        step = np.where(declared & np.isinf(self._least_change[rows]), 0, self.step[rows])
        step = np.where(np.isnan(self._problem.resolution[rows]), step, self.step[rows])
        # Movement that the sensors share does not dither one's rounding against another's.
        dither = np.where(shared, np.minimum(usual * count, self.usual[rows]), self.usual[rows])
        offset = rounding(step, dither) + sudden * np.minimum(_UNSEEN / count, 1)
        claims = Claims(
            means=self._aligned[rows, -1],
            error=np.sqrt(square + extra),
            freedom=freedom,
            usual=np.sqrt(usual + extra),
            offset=offset + lessons.tolerance,
        )
        return Window(scope, claims, stepped)

    def _sudden(
        self, scope: Scope, jump: Vector, square: Vector, lessons: Lessons
    ) -> tuple[Vector, bool]:
        """The step that each sensor may have seen before the others did, or after them."""
        surprises: Matrix = self._surprises[scope.heard, :-1] ** 2
        # A second difference has six times the variance of its terms.
        usual = np.where(
            np.isnan(lessons.least), 6 * square, quantile(surprises, 0.5) / MEDIAN_SQUARE
        )
        usual = np.sqrt(np.fmax(usual, 0))
        lengths = scope.peers.lengths
        plain = np.where(jump > _SUDDEN_FOR_ALL * usual + self.step[scope.heard], jump, np.nan)
        everyone = scope.peers.beyond_liars(plain / lengths) * lengths
        return np.fmax(jump * (jump > _SUDDEN * usual), everyone), bool(np.any(everyone > 0))

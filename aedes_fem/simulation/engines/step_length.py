"""The one place that decides how long a step on the mesh is. Everything here is collective.

An adaptive step is the shortest of these:

- what the scheme's error estimate proposes, and `FIRST_STEP` after an event;
- `solver.max_step`, or a day where a coefficient changes;
- what small densities and long rises or falls allow (`StepControl`);
- what each observer can follow, such as the catch of traps;
- what follows the modes that grow (`InstabilityWatch`).

A fixed step keeps to a grid that starts at the last event. Either kind ends on the next stop: an
event, a knot of a coefficient, or a row whose counts are too curved to be interpolated. It is taken
again, shorter, if it drives a density below zero. The scheme itself shortens a step only when its
error turns out too large.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from aedes_fem.simulation.coefficients.breakpoints import rounded_days
from aedes_fem.simulation.engines.engine import SAME_DAY
from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.extremes import UNDERSHOOT, ExtremesMemory
from aedes_fem.simulation.observers.observer import Observer, Period
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.backend.petsc_options import Precision
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.instant import ForcedPeriod
from aedes_fem.solver.stepping.instability import InstabilityMemory, InstabilityWatch
from aedes_fem.solver.stepping.step_limits import ControlMemory, StepControl, StepLimits
from aedes_fem.solver.stepping.stepper import FIRST_STEP, Stepper, landing
from aedes_fem.solver.stepping.tolerances import tolerance_of

# These two were fitted by hand. Rows between steps would be off in the random scenarios if either
# were too large, and the `ordinary` benchmarks would slow down if either were too small.
_LONGEST_IN_CHANGING_WEATHER = 1.0  # days
_STEEP = 0.15  # the relative change of a count in a step, beyond which steps land on rows

# So were these, for which tests/solver/stepping/test_schemes.py and the random scenarios with a
# fixed step are the check.
_GRADED_STEPS = 10  # halvings of a fixed step, with which it starts after each event
_SHORTEST_FIRST_STEP = 1e-10  # days
# A poor mesh or a user's model may drive a density below zero at any length, so retries run out.
_FREE_RETRIES = 20
_STEPS_PER_RETRY = 4


@dataclass
class StepMemory:
    """What the choice of steps carries across a checkpoint."""

    steepest: float = 0.0  # the largest relative change of a count in the last step, per day
    control: ControlMemory = field(default_factory=ControlMemory)
    instability: InstabilityMemory = field(default_factory=InstabilityMemory)


class StepLength:
    """Chooses each step of a `stepper`, and has it taken."""

    def __init__(self, problem: Problem, history: History, stepper: Stepper) -> None:
        self.steps = 0
        self.retries = 0
        self._stepper = stepper
        self._system = stepper.system
        self._memory = history.memory(StepMemory)
        self._extremes = history.memory(ExtremesMemory)

        scenario = problem.scenario
        tolerance = tolerance_of(scenario.solver)
        self._control = StepControl(self._system, tolerance, self._memory.control)
        self._instability = InstabilityWatch(
            self._system, tolerance, scenario.days, self._memory.instability
        )

        self._may_retry = problem.overrides.retries
        self._fixed = scenario.solver.step
        self._row_interval = scenario.output.every
        knots = problem.timeline.stops(self._fixed)
        self._stops = np.union1d(knots, [*problem.schedule.stops, np.inf]).tolist()
        self._longest = scenario.solver.max_step or default_longest(problem)
        self._last_event = -1.0
        self._first_fixed = 0.0  # the length of the first fixed step after that event

    def note_event(self, statistics: Statistics, period: Period) -> None:
        """Start afresh from a state with these `statistics`, since an event brings transients."""
        self._stepper.proposal = min(self._stepper.proposal, FIRST_STEP)
        self._update_control(statistics, 0, period)

    def note_step(
        self, before: Statistics, after: Statistics, length: float, period: Period
    ) -> None:
        """Learn from a step of this `length` how fast the solution changes."""
        self._update_control(after, length, period)
        totals = zip(before.totals.tolist(), after.totals.tolist(), strict=True)
        change = max(abs(later - earlier) / max(later, 1e-3) for earlier, later in totals)
        self._memory.steepest = change / length if length else 0.0
        self.steps += 1

    def take_step(
        self,
        day: float,
        limit: float,
        period: Period,
        forced: ForcedPeriod,
        before: Statistics,
        observers: Sequence[Observer],
    ) -> tuple[float, Statistics]:
        """Take a step from `day`, to `limit` at most. Return its end, and the statistics there."""
        stepper = self._stepper
        allowed = self._limits(day, period, before, observers)
        stop = self._next_stop(day, period)
        if stop >= limit - SAME_DAY:
            stop = limit
        if period.start != self._last_event:
            self._last_event = period.start
            self._first_fixed = (self._fixed or 0) / 2**_GRADED_STEPS

        after_event = day == period.start
        while True:
            length = self._length(day - period.start, stop - day, allowed.longest)
            end = stepper.advance(forced, day, length, stop, allowed, after_event)
            after = stepper.statistics()
            if not (self._undershoots(after) and self._can_retry(end - day, after_event)):
                return end, after
            stepper.undo()
            stepper.proposal = (end - day) / 3
            self._first_fixed = (end - day) / 32
            self.retries += 1

    def warnings(self) -> list[str]:
        """Return a warning if no length of step could keep the solver's errors from growing."""
        return self._instability.warnings()

    def _length(self, since_event: float, left: float, longest: float) -> float:
        """Return the length to try, where `left` days remain until the next stop."""
        if self._fixed is None:
            return landing(min(self._stepper.proposal, longest), left)
        if self._stepper.keeps_its_grid or since_event > 0.75 * self._fixed:
            return _next_on_grid(self._fixed, since_event, left)
        # An event starts transients far shorter than any sensible step, so steps double into it.
        return _next_on_grid(max(since_event, self._first_fixed), since_event, left)

    def _limits(
        self, day: float, period: Period, before: Statistics, observers: Sequence[Observer]
    ) -> StepLimits:
        """Return the limits on the next step's length and error, and set how it is solved."""
        limits = self._control.limits(
            before,
            self._extremes.highest,
            since_event=day - period.start,
            to_event=period.end - day,
        )
        longest = min(limits.longest, self._longest)
        for observer in observers:
            longest = min(longest, observer.longest_step(day, period))
        if self._fixed is None:
            wanted = min(longest, self._stepper.proposal, period.end - day)
            following_growth = self._instability.longest_step(
                self._stepper.state, day, wanted, after_event=day == period.start
            )
            longest = min(longest, following_growth)

        control = self._memory.control
        precision = Precision(
            pointwise=control.pointwise,
            exact=self._memory.instability.exact,
            wide_range=control.pointwise and control.wide_range_steps > 0,
            spared=self._control.spared(),
        )
        self._system.transport.use(precision)
        return StepLimits(limits.sizes, limits.counts, longest)

    def _next_stop(self, day: float, period: Period) -> float:
        """Return the next knot, or the next row if a count is too curved to be interpolated."""
        knot = self._stops[bisect_left(self._stops, day + SAME_DAY)]
        is_steep = self._memory.steepest * self._stepper.proposal > _STEEP
        if day == period.start or self._fixed is not None or not is_steep:
            return knot
        rows_so_far = math.floor(day / self._row_interval + 1e-6)
        next_row = float(rounded_days(self._row_interval * (rows_so_far + 1)))
        return min(knot, next_row)

    def _undershoots(self, after: Statistics) -> bool:
        if min(after.lowest.tolist()) >= 0:
            return False
        peaks = np.maximum(self._extremes.highest, after.highest)
        return bool((after.lowest < -UNDERSHOOT * peaks).any())

    def _can_retry(self, length: float, after_event: bool) -> bool:
        """Return whether a shorter step may replace one of this `length`."""
        if self._stepper.keeps_its_grid or not self._may_retry:
            return False
        if self.retries >= _FREE_RETRIES + self.steps / _STEPS_PER_RETRY:
            return False
        if self._fixed is None:
            return True
        return after_event and length >= _SHORTEST_FIRST_STEP

    def _update_control(self, statistics: Statistics, length: float, period: Period) -> None:
        states = (self._stepper.previous, self._stepper.state)
        peaks = self._extremes.highest
        self._control.observe(states, statistics, peaks, length, period.end - period.start)


def default_longest(problem: Problem) -> float:
    """Return the limit on a step, in days. Rows would miss a change that lay within a long one."""
    if problem.equations.varies or problem.schedule.varies:
        return _LONGEST_IN_CHANGING_WEATHER
    return math.inf


def _next_on_grid(step: float, elapsed: float, left: float) -> float:
    """Return the time to the next multiple of a fixed `step`, or to the stop before it."""
    length = step * (np.floor(elapsed / step + 1e-6) + 1) - elapsed
    return left if left < length + 1e-6 * step else float(length)

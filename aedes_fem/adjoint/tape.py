"""A run that can be played backwards in bounded memory, from checkpoints."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np

from aedes_fem.adjoint.step import TapedStage, take_step
from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.engines.on_mesh import UNDERSHOOT, OnMesh
from aedes_fem.simulation.interventions.actions import Pulse
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Run, Watcher
from aedes_fem.solver.backend.petsc_options import Precision
from aedes_fem.solver.stepping.tolerances import linear_tolerance
from aedes_fem.solver.system import System

CHECKPOINTS = 64  # the most states that the run keeps
TAPED_STEPS = 16  # the most steps whose stages are held at once, at four states each
_LAST_STEP, _TOWARDS_EVENT = 0.5, 0.15  # days, and a share of the time that is left
_FROM_START = 0.5  # a share of the time that has passed
_FIRST_STEP = 1e-5  # days
_LONGEST = 0.03  # a share of the whole run
_FROM_ONSET, _FROM_PULSE = 1.0, 0.4  # multiples of the time that has passed


@dataclass(frozen=True)
class Step:
    """The choices of the error control for one step, from which the step can be repeated."""

    day: float
    end: float
    period: tuple[float, float]  # between two events
    density_floor: float  # the density below which the Jacobian ignored a share
    precision: Precision  # with which transport was solved


@dataclass(frozen=True)
class TapedStep:
    """A step with its states."""

    step: Step
    releases: list[tuple[Pulse, float]]  # at its start, with the count for an `amount` of 1
    stages: list[TapedStage]  # the first one's point is the state just after those releases
    after: Floats
    unmended: Floats | None  # that state before deficits were filled, if any was below the `floors`


class Tape:
    """Runs a problem with the default scheme, landing on the `stops`. Collective.

    Error control sees only the population, so adaptive steps are also kept short where the slopes
    change fast: after day 0, before each event, and just after the `onsets` of releases.
    """

    def __init__(
        self, problem: Problem, stops: Sequence[float], onsets: Collection[float], watch: Watcher
    ) -> None:
        self.problem, self.steps, self._stride = problem, list[Step](), 1
        days, periods = problem.scenario.days, problem.schedule.periods()
        day, period = 0.0, next(periods)

        def follow(run: Run) -> None:
            nonlocal day, period
            if run.day > day:
                chosen = engine.system.kernel.density_floor, engine.system.transport.precision
                self._keep(Step(day, run.day, period, *chosen), run.state)
                day, period = run.day, period if run.day < period[1] else next(periods, period)
            growth = _FROM_PULSE if problem.schedule.pulses_at(period[0]) else _FROM_ONSET
            after = _FIRST_STEP + growth * (day - period[0]) if period[0] in onsets else usual
            before = _LAST_STEP + _TOWARDS_EVENT * (period[1] - day)
            engine.max_step = min(usual, after, before, _LAST_STEP + _FROM_START * day)
            watch(run)

        with Run(problem) as run:
            engine = cast(OnMesh, run.engine)
            usual = min(engine.max_step, _LAST_STEP + _LONGEST * days)
            self._checkpoints = {0: run.state.copy()}  # by the number of steps before each
            for stop in sorted({days, *(stop for stop in stops if stop < days)}):
                run.advance(stop, follow)
            self.result = run.result()
        self.floors = -UNDERSHOOT * np.array(engine.history.highest)  # below which a run warns
        self.system = System(problem.equations, linear_tolerance(problem.scenario.solver))
        self.system.set_tableau(engine.system.tableau)

    def backwards(self) -> Iterator[TapedStep]:
        """Yield the steps from the last to the first, with the system set for each. Once only."""
        starts = [start for start in self._checkpoints if start < len(self.steps)]
        for first, last in reversed(list(pairwise([*starts, len(self.steps)]))):
            yield from self._backwards(self._checkpoints.pop(first), first, last)

    def _keep(self, step: Step, state: Floats) -> None:
        self.steps.append(step)
        if len(self._checkpoints) >= min(CHECKPOINTS, 4 * self._stride):  # as many as on the tape
            self._stride *= 2
            self._checkpoints = {n: s for n, s in self._checkpoints.items() if not n % self._stride}
        if not len(self.steps) % self._stride:
            self._checkpoints[len(self.steps)] = state.copy()

    def _backwards(self, state: Floats, first: int, last: int) -> Iterator[TapedStep]:
        """A stretch too long for the tape is halved, at the cost of one more state."""
        while last - first > TAPED_STEPS:
            middle, halfway = (first + last) // 2, state
            for step in self.steps[first:middle]:
                halfway = self._take(step, halfway).after
            yield from self._backwards(halfway, middle, last)
            last = middle
        tape: list[TapedStep] = []
        for step in self.steps[first:last]:
            tape.append(self._take(step, state))
            state = tape[-1].after
        while tape:
            self._prepare(tape[-1].step)
            yield tape.pop()

    def _prepare(self, step: Step) -> None:
        system, problem = self.system, self.problem
        if system.period != step.period:
            system.set_forcing(
                problem.schedule.forcing(problem.space, step.period[0]), *step.period
            )
        system.kernel.density_floor = step.density_floor
        system.transport.use(step.precision)

    def _take(self, step: Step, state: Floats) -> TapedStep:
        system, layout, releases = self.system, self.problem.layout, []
        self._prepare(step)
        if step.day == step.period[0]:
            pulses, state = self.problem.schedule.pulses_at(step.day), state.copy()
            releases = [(p, p.unit(layout, state, step.day)) for p in pulses]
            for pulse, unit in releases:
                pulse.add_to(layout, state, pulse.capped(unit))
            system.hold(state, step.day)
        after, stages = take_step(system, state, step.day, step.end)
        found = system.statistics(after)
        unmended = after.copy() if (found.lowest < self.floors).any() else None
        system.clip_conserving_mass(after, found)
        system.hold(after, step.end)
        return TapedStep(step, releases, stages, after, unmended)

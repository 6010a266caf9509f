"""Integrating a problem through time, from event to event."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from aedes_fem.analysis.reaction import undefined_rate
from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import warn
from aedes_fem.scenario.sections import Solver
from aedes_fem.simulation.bottlenecks import Trough, note_troughs
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.timeline import rounded_days
from aedes_fem.solver.control import StepControl, StepLimits
from aedes_fem.solver.implicit import Implicit
from aedes_fem.solver.options import petsc_message, petsc_options
from aedes_fem.solver.splitting import Splitting
from aedes_fem.solver.stepper import FIRST_STEP, Stepper
from aedes_fem.solver.system import Statistics, System
from aedes_fem.solver.vetting import numerical_options, vet_options

# Each keeps the time error of the totals under 0.5% in the reference cases.
TOLERANCES = {"rosenbrock": 1e-3, "newton": 1e-3, "strang": 1e-4, "lie": 1e-4}
UNDERSHOOT = 1e-6  # of a species' peak: the most that a density may fall below zero
_OVERSHOOT = 0.25  # of a count: how far below 0 a step may carry a decay that is too fast for it
_STEEP = 0.15  # the relative change of a count in a step, beyond which rows are landed on
_EXPLODED = 1e100
_DAYS_PER_STEP_IN_CHANGING_WEATHER = 1.0  # since rows are interpolated between steps


@dataclass
class Departure:
    """A species' largest relative distance from a second solution, and its count on that day."""

    error: float = 0
    count: float = 0
    day: float = 0
    highest: float = 0  # count of the whole run


@dataclass
class History:
    """All that a run has to remember besides its state. Lists have an entry per species."""

    integrals: list[float]  # individual-days
    lowest: list[float]  # before negative densities were filled in
    highest: list[float]
    day: float = 0.0
    next_step: float = FIRST_STEP
    steepest: float = 0.0  # relative change of a count in the last step, per day
    cases: float = 0.0
    pulsed: dict[str, float] = field(default_factory=dict)
    work: dict[str, int] = field(default_factory=dict)
    troughs: list[Trough] = field(default_factory=list)  # by population
    departures: dict[str, Departure] = field(default_factory=dict)  # by species

    @classmethod
    def empty(cls, species: int) -> "History":
        """Return the history of day 0."""
        return cls([0.0] * species, [0.0] * species, [0.0] * species)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "History":
        """Return the history that `dataclasses.asdict` described."""
        troughs = [Trough(**trough) for trough in stored.get("troughs", ())]
        departures = {name: Departure(**d) for name, d in stored.get("departures", {}).items()}
        return replace(cls(**stored), troughs=troughs, departures=departures)


class Integrator:
    """Iterating takes one step at a time. Everything here is collective."""

    def __init__(self, problem: Problem, stepper: Stepper, history: History) -> None:
        self.problem, self.history = problem, history
        self.state = stepper.state
        self._stepper, self.system = stepper, stepper.system
        self._previous_day, self._blend = history.day, np.empty_like(self.state)
        self._earlier_work = Counter(history.work)
        self._steps = self._retries = 0
        stepper.proposal = history.next_step
        settings = problem.scenario.solver
        self._control = StepControl(self.system, tolerance_of(settings))
        self._stops = np.append(problem.timeline.stops(settings.step), np.inf)
        usual = _DAYS_PER_STEP_IN_CHANGING_WEATHER if self.system.equations.varies else np.inf
        self._max_step = settings.max_step or usual
        self.warnings: list[str] = []  # about its settings

    def __iter__(self) -> Iterator[float]:
        """Yield the day after each step. A release on that day has not happened yet."""
        history, system = self.history, self.system
        for since, until in self.problem.schedule.periods():
            if until <= history.day:
                continue
            system.force(self.problem.schedule.forcing(self.problem.space, since), since, until)
            system.move_to(history.day)
            if history.day == since:
                self._release(since)
                self._stepper.proposal = min(self._stepper.proposal, 2 * FIRST_STEP)
            statistics, cases = (
                self._noted(system.statistics(self.state), history.day),
                self._cases(),
            )
            while history.day < until:
                statistics, cases = self._step(since, until, statistics, cases)
                yield history.day

    def state_at(self, day: float) -> Floats:
        """Return the state at a day within the last step. The next call overwrites it.

        Linear interpolation errs as much as the step itself may, keeps totals and stays positive.
        """
        if day >= self.history.day:
            return self.state
        blend = np.subtract(self.state, self._stepper.previous, out=self._blend)
        blend *= (day - self._previous_day) / (self.history.day - self._previous_day)
        blend += self._stepper.previous
        return blend

    def _release(self, day: float) -> None:
        layout, pulses = self.problem.layout, self.problem.schedule.pulses_at(day)
        for pulse, count in [(pulse, pulse.count(layout, self.state)) for pulse in pulses]:
            layout.add(self.state, pulse.species, pulse.density, count)
            self.history.pulsed[pulse.species] = self.history.pulsed.get(pulse.species, 0) + count
        self.system.hold(self.state)

    def _step(
        self, since: float, until: float, before: Statistics, cases: float
    ) -> tuple[Statistics, float]:
        history, day = self.history, self.history.day
        try:
            reached, after = self._advance(since, until, before)
            if self._steps >= limits.STEPS:
                raise RunError(f"it has taken {limits.STEPS:,} steps")
        except (RunError, PETSc.Error) as error:
            reason = petsc_message(error) if isinstance(error, PETSc.Error) else error
            advice = "Check the rates and their units."
            if self.problem.scenario.solver.step is not None:
                advice = "Try a shorter solver.step."
            if options := numerical_options():
                advice = f"Try it without the PETSc options {', '.join(options)}."
            raise RunError(f"the solve diverged on day {day:.6g}: {reason}. {advice}") from None
        self.system.fill_deficits(self.state, after)
        new_cases = self._cases()
        half = (reached - day) / 2
        history.integrals = (history.integrals + half * (before.totals + after.totals)).tolist()
        change = np.abs(after.totals - before.totals) / after.totals.clip(1e-3)
        history.steepest = float(change.max()) / (reached - day or np.inf)
        history.cases += half * (cases + new_cases)
        self._steps += 1
        steps = Counter(steps=self._steps, rejected_steps=self._stepper.rejections + self._retries)
        history.work = dict(self._earlier_work + steps + self.system.transport.work)
        self._previous_day, history.day, history.next_step = day, reached, self._stepper.proposal
        return after, new_cases

    def _advance(self, since: float, until: float, before: Statistics) -> tuple[float, Statistics]:
        """Take a step, and take it again shorter while it drives a density below zero.

        The retries are rationed, since a poor mesh or a user's model may do so at any length.
        """
        day, stepper = self.history.day, self._stepper
        allowance = self._allowance(since, until, before)
        stop = self._next_stop(day == since)
        while True:
            reached = stepper.advance(day, since, stop if stop < until - 1e-8 else until, allowance)
            after = self.system.statistics(self.state)
            peaks = np.maximum(self.history.highest, after.highest)
            undershot = (after.lowest < -UNDERSHOOT * peaks).any()
            rationed = self._retries >= 20 + self._steps / 4
            if not undershot or rationed or not stepper.retry(day, reached - day):
                return reached, self._noted(after, reached, before.totals)
            self._retries += 1

    def _next_stop(self, after_event: bool) -> float:
        """Return the next knot, or the next row if a count is too curved to be interpolated."""
        day, settings = self.history.day, self.problem.scenario
        stop = self._stops[np.searchsorted(self._stops, day + 1e-8)]
        if after_event or settings.solver.step is not None:
            return stop
        steep = self.history.steepest * self._stepper.proposal > _STEEP
        row = settings.output.every * (np.floor(day / settings.output.every + 1e-6) + 1)
        return min(stop, float(rounded_days(row))) if steep else stop

    def _allowance(self, since: float, until: float, statistics: Statistics) -> StepLimits:
        day, states = self.history.day, (self._stepper.previous, self.state)
        last_step = day - self._previous_day if day > since else 0
        peaks = np.array(self.history.highest)
        found = self._control.allowance(
            states, statistics, peaks, last_step, day - since, until - day
        )
        return StepLimits(found.sizes, min(found.longest, self._max_step))

    def _noted(self, statistics: Statistics, day: float, before: Floats | float = 0) -> Statistics:
        history = self.history
        note_troughs(history.troughs, self.problem.model, day, statistics.totals)
        history.lowest = np.minimum(history.lowest, statistics.lowest).tolist()
        history.highest = np.maximum(history.highest, statistics.highest).tolist()
        floor = -UNDERSHOOT * max(history.highest) * self.problem.space.area
        spent = statistics.totals < floor - _OVERSHOOT * before
        for index, name in enumerate(self.problem.model.names):
            if not statistics.typical[index] < _EXPLODED:
                raise RunError(f"the density of {name} is no longer finite")
            if spent[index]:  # filling that in would create individuals
                raise RunError(f"the count of {name} fell below 0, so losses outrun what is there")
        return statistics

    def _cases(self) -> float:
        return 0.0 if self.problem.model.cases is None else self.system.cases(self.state)


@contextmanager
def integrating(
    problem: Problem, state: Floats, history: History | None = None, prefix: str = ""
) -> Iterator[Integrator]:
    """Yield an integrator from `state`, at day 0 or where the `history` left off. Collective.

    With a `prefix`, it reads only those of PETSc's options that start with it.
    """
    settings, comm = problem.scenario.solver, problem.space.comm
    with petsc_options(settings.petsc):
        warnings = [] if prefix else [*vet_options(settings), *_loose_tolerance(settings)]
        for warning in warnings:
            warn(comm, warning)
        system = System(problem.equations, linear_tolerance(settings), prefix=prefix)
        _refuse_undefined_rates(problem, system, state, history.day if history else 0)
        kind = Splitting if settings.scheme in ("strang", "lie") else Implicit
        stepper = kind(system, state, settings, tolerance_of(settings))
        try:
            integrator = Integrator(
                problem, stepper, history or History.empty(len(problem.model.names))
            )
            integrator.warnings = warnings
            yield integrator
        finally:
            stepper.close()
    PETSc.garbage_cleanup(comm)


def tolerance_of(settings: Solver) -> float:
    """Return the relative error allowed in a step."""
    return settings.tolerance or TOLERANCES[settings.scheme]


def linear_tolerance(settings: Solver) -> float:
    """Return the relative residual of transport solves.

    They solve for changes, not states, and their totals are put right, so they can be loose.
    """
    if settings.linear_tolerance is not None:
        return settings.linear_tolerance
    if settings.scheme == "newton":
        return 1e-2  # the split is only a preconditioner there
    return 1e-10 if settings.step else min(3e-2, 30 * tolerance_of(settings))


def _loose_tolerance(settings: Solver) -> list[str]:
    """The error of the totals is in proportion to the tolerance, and 0.5% at the default."""
    times = tolerance_of(settings) / TOLERANCES["rosenbrock"]
    return [
        f"solver.tolerance = {settings.tolerance} allows errors of about {times / 200:.0%} in the "
        "totals. Lower it for figures that matter."
    ] * (times > 3 and settings.step is None)


def _refuse_undefined_rates(problem: Problem, system: System, state: Floats, day: float) -> None:
    system.move_to(day)
    rates = np.empty_like(state)
    system.react(state, rates)
    layout = problem.layout
    wrong = [not np.isfinite(rates[layout.slices[name]]).all() for name in layout.names]
    for index in np.flatnonzero(problem.space.largest(wrong)):
        raise undefined_rate(problem.model, layout.names[index])

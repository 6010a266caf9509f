"""The equations on the map, integrated by PETSc's TS."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from aedes_fem.analysis.reaction import undefined_rate
from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError, WriteError
from aedes_fem.results.series import Row
from aedes_fem.simulation.bottlenecks import note_troughs
from aedes_fem.simulation.catches import count_catch, daily_catch, step_for_catch
from aedes_fem.simulation.coefficients.breakpoints import rounded_days
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.history import Catch, History
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.backend.petsc_options import Precision, petsc_message
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.stepping.instability import InstabilityWatch
from aedes_fem.solver.stepping.option_checks import numerical_options
from aedes_fem.solver.stepping.petsc_ts import Implicit
from aedes_fem.solver.stepping.splitting import Splitting
from aedes_fem.solver.stepping.step_limits import StepControl, StepLimits
from aedes_fem.solver.stepping.stepper import FIRST_STEP
from aedes_fem.solver.stepping.tolerances import linear_tolerance, tolerance_of
from aedes_fem.solver.system import System

UNDERSHOOT = 1e-6  # of a species' peak: the most that a density may fall below zero
_OVERSHOOT = 0.25  # of a count: how far below 0 a step may carry a decay that is too fast for it
_STEEP = 0.15  # the relative change of a count in a step, beyond which rows are landed on
_EXPLODED = 1e100
_DAYS_PER_STEP_IN_CHANGING_WEATHER = 1.0  # since rows are interpolated between steps


type _Sample = tuple[Statistics, float, Catch]  # with the human cases and the catch, each a day


class OnMesh(Engine):
    """Advances `state` in place. It reads those of PETSc's options that start with `prefix`."""

    def __init__(self, problem: Problem, state: Floats, history: History, prefix: str = "") -> None:
        super().__init__(problem, history)
        self._settings = settings = problem.scenario.solver
        self._state, self._blend = state, np.empty_like(state)
        self.system = System(problem.equations, linear_tolerance(settings), prefix=prefix)
        self._refuse_undefined_rates()
        self.system.transport.assemble(self.system.day)
        kind = Splitting if settings.scheme in ("strang", "lie") else Implicit
        self._stepper = kind(self.system, state, settings, tolerance_of(settings))
        self._stepper.proposal = history.next_step
        self._control = StepControl(self.system, tolerance_of(settings), history.control)
        self._instability = InstabilityWatch(
            self.system, tolerance_of(settings), problem.scenario.days, history.instability
        )
        self._stops = np.union1d(
            problem.timeline.stops(settings.step), [*self.schedule.stops, np.inf]
        )
        varies = problem.equations.varies or self.schedule.varies
        usual = _DAYS_PER_STEP_IN_CHANGING_WEATHER if varies else np.inf
        self.max_step = settings.max_step or usual
        self._previous_day, self._earlier_work = history.day, Counter(history.work)
        self._steps = self._retries = 0
        self._present: _Sample | None = None
        self._counted: dict[float, Floats] = {}  # by day, at the ends of the last step

    def restart(self, state: Floats) -> None:
        if state is not self._state:
            self._state[:] = state
        self._since, self._present, self._counted = self.history.day, None, {}

    def state_at(self, day: float) -> Floats:
        """Interpolate linearly, which is of order 2, keeps totals and stays positive."""
        if day >= self.history.day:
            return self._state
        blend = np.subtract(self._state, self._stepper.previous, out=self._blend)
        blend *= self._share(day)
        blend += self._stepper.previous
        return blend

    def measure(self, day: float) -> Row:
        layout, probes = self.problem.layout, self.problem.probes
        sampled = np.zeros((len(layout.names), len(probes.names)))
        if probes.names:
            state = self.state_at(day)
            for row, name in enumerate(layout.names):
                sampled[row] = probes.location.sample(
                    layout.space, layout.on_sites(state, name, day)
                )
        counts = self._counts(self._state, self.history.day, day)
        if (share := self._share(day)) < 1:
            earlier = self._counts(self._stepper.previous, self._previous_day, day)
            counts = earlier + share * (counts - earlier)
        return Row(day, counts, sampled.T)

    def warnings(self) -> list[str]:
        return [*self._undershoot_warnings(), *self._instability.warnings()]

    def _undershoot_warnings(self) -> list[str]:
        share = float(np.min(self.history.lowest / np.clip(self.history.highest, 1e-300, None)))
        if share >= -UNDERSHOOT:
            return []
        return [
            f"a density fell below -1e{math.floor(math.log10(-share))} of its peak, and was filled "
            "in from its own species. If that matters, shorten the steps or improve the mesh. In "
            "your own model, see that no rate is negative where its species is 0."
            + " A drift in your terms needs cells under 2D/speed."
            * bool(self.problem.weak_form)
        ]

    def close(self) -> None:
        self._stepper.close()

    def _counts(self, state: Floats, end: float, day: float) -> Floats:
        """Return those of the `state` at one `end` of the last step, for the row of a `day`."""
        known = self._counted
        if (
            end not in known or self.problem.layout.discontinuous
        ):  # whose kerbs may change by the day
            known = self._counted = {d: known[d] for d in known if d >= self._previous_day}
            known[end] = self.system.counts(state, day)
        return known[end]

    def _share(self, day: float) -> float:
        """Return how far into the last step a day is."""
        start, end = self._previous_day, self.history.day
        return (day - start) / (end - start) if day < end else 1

    def _enter_period(self) -> None:
        forcing = self.schedule.forcing(self.problem.space, self._since)
        self.system.set_forcing(forcing, self._since, self._until)
        self._present = None

    def _step(self, limit: float) -> None:
        history, day = self.history, self.history.day
        before, cases, catch = self._present or self._sample_now()
        try:
            reached, after = self._attempt(limit, before)
            if self._steps >= limits.STEPS:
                raise RunError(f"it has taken {limits.STEPS:,} steps")
        except WriteError:  # of a kernel that is compiled on its first use
            raise
        except (RunError, PETSc.Error) as error:
            raise self._diverged(error) from None
        self.system.clip_conserving_mass(self._state, after)
        self.system.hold(self._state, reached)
        self.system.set_time(reached)
        self._present = after, self._cases(), self._catch(reached)
        self._observe(after, reached - day)
        half = (reached - day) / 2
        ends = before.totals + after.totals - 2 * self._stepper.trapezoid_correction
        history.integrals = (history.integrals + half * ends).tolist()
        history.cases += half * (cases + self._present[1])
        count_catch(history, catch, self._present[2], reached - day)
        change = np.abs(after.totals - before.totals) / after.totals.clip(1e-3)
        history.steepest = float(change.max()) / (reached - day or np.inf)
        self._steps += 1
        steps = Counter(steps=self._steps, rejected_steps=self._stepper.rejections + self._retries)
        history.work = dict(self._earlier_work + steps + self.system.transport.work)
        self._previous_day, history.day, history.next_step = day, reached, self._stepper.proposal

    def _sample_now(self) -> _Sample:
        day, self._counted = self.history.day, {}
        self.system.set_time(day)
        if day == self._since:
            self.system.hold(self._state, day)
            self._stepper.proposal = min(self._stepper.proposal, FIRST_STEP)
        found = self._checked(self.system.statistics(self._state), day)
        if day == self._since:
            self._observe(found, 0)
        return found, self._cases(), self._catch(day)

    def _attempt(self, limit: float, before: Statistics) -> tuple[float, Statistics]:
        """Take a step, and take it again shorter while it drives a density below zero.

        The retries are limited, since a poor mesh or a user's model may do so at any length.
        """
        day, stepper, allowed = self.history.day, self._stepper, self._limits(before)
        stop = stop if (stop := self._next_stop()) < limit - 1e-8 else limit
        while True:
            reached = stepper.advance(day, self._since, stop, allowed)
            after = stepper.statistics()
            peaks = np.maximum(self.history.highest, after.highest)
            undershot = (after.lowest < -UNDERSHOOT * peaks).any()
            exhausted = self._retries >= 20 + self._steps / 4
            if not undershot or exhausted or not stepper.retry(day, reached - day):
                return reached, self._checked(after, reached, before.totals)
            self._retries += 1

    def _next_stop(self) -> float:
        """Return the next knot, or the next row if a count is too curved to be interpolated."""
        day, every = self.history.day, self.problem.scenario.output.every
        stop = self._stops[np.searchsorted(self._stops, day + 1e-8)]
        steep = self.history.steepest * self._stepper.proposal > _STEEP
        if day == self._since or self._settings.step is not None or not steep:
            return stop
        return min(stop, float(rounded_days(every * (np.floor(day / every + 1e-6) + 1))))

    def _observe(self, found: Statistics, step: float) -> None:
        states, peaks = (self._stepper.previous, self._state), np.array(self.history.highest)
        self._control.observe(states, found, peaks, step, self._until - self._since)

    def _limits(self, statistics: Statistics) -> StepLimits:
        day, peaks = self.history.day, np.array(self.history.highest)
        found = self._control.limits(statistics, peaks, day - self._since, self._until - day)
        longest = min(found.longest, self.max_step)
        if self._traps:
            tolerance = tolerance_of(self._settings)
            longest = min(longest, step_for_catch(self.history, day - self._since, tolerance))
        if self._settings.step is None:
            wanted = min(longest, self._stepper.proposal, self._until - day)
            after_event = day == self._since
            stable = self._instability.longest_step(self._state, day, wanted, after_event)
            longest = min(longest, stable)
        history = self.history
        self.system.transport.use(Precision(history.control.pointwise, history.instability.exact))
        return replace(found, longest=longest)

    def _checked(self, found: Statistics, day: float, before: Floats | float = 0) -> Statistics:
        """Record the extremes, and refuse a state that is not finite or has a negative count."""
        history = self.history
        note_troughs(history.troughs, self.problem.model, day, found.totals)
        history.lowest = np.minimum(history.lowest, found.lowest).tolist()
        history.highest = np.maximum(history.highest, found.highest).tolist()
        floor = -UNDERSHOOT * max(history.highest) * self.problem.space.area
        spent = found.totals < floor - _OVERSHOOT * np.maximum(before, 0)
        for index, name in enumerate(self.problem.model.names):
            if not found.typical[index] < _EXPLODED:
                raise RunError(f"the density of {name} is no longer finite")
            if spent[index]:  # filling that in would create individuals
                raise RunError(f"the count of {name} fell below 0, so losses outrun what is there")
        return found

    def _cases(self) -> float:
        return 0.0 if self.problem.model.cases is None else self.system.cases(self._state)

    def _catch(self, day: float) -> Catch:
        return daily_catch(self._traps, self.problem.layout, self._state, day)

    def _diverged(self, error: Exception) -> RunError:
        reason = petsc_message(error) if isinstance(error, PETSc.Error) else error
        advice = "Check the rates and their units."
        if self.problem.weak_form is not None:
            advice = "Check the rates, and the signs of your terms."
        if self._settings.step is not None:
            advice = "Try a shorter solver.step."
        if self._settings.given("runge_kutta", "substeps"):
            advice += " If a capacity is near 0, remove solver.runge_kutta and solver.substeps."
        if options := numerical_options():
            advice = f"Try it without the PETSc options {', '.join(options)}."
        return RunError(f"the solve diverged on day {self.history.day:.6g}: {reason}. {advice}")

    def _refuse_undefined_rates(self) -> None:
        layout, rates = self.problem.layout, self._blend
        self.system.set_time(self.history.day)
        self.system.react(self._state, rates)
        wrong = [not np.isfinite(rates[layout.slices[name]]).all() for name in layout.names]
        for index in np.flatnonzero(self.problem.space.largest(wrong)):
            raise undefined_rate(self.problem.model, layout.names[index])

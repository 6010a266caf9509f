"""The gradient of an objective, from one run and one sweep back through its steps.

A *slope* is a derivative of the objective for each m², so its integral is the derivative by a
change that is made everywhere. The sweep is the exact adjoint of the steps, with one exception:
what mends a density that is a hair below 0 counts as doing nothing. Otherwise a place that a
species has not yet reached would seem to swallow whatever is released there.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from aedes_fem.adjoint.differentiable import adjoint_tolerance, capacities, require_reversible
from aedes_fem.adjoint.initial_state import slopes_on_cells, slopes_through_start
from aedes_fem.adjoint.reaction import ParameterSlopes
from aedes_fem.adjoint.release_timing import ReleaseTiming, onsets
from aedes_fem.adjoint.step import AdjointStep
from aedes_fem.adjoint.tape import Step, Tape, TapedStep
from aedes_fem.adjoint.traps import TrapSlopes, corrected_species
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.results.result import Result
from aedes_fem.scenario.amounts import Mix, by_species
from aedes_fem.simulation.interventions.actions import Pulse
from aedes_fem.simulation.problem import Problem


@dataclass(frozen=True)
class Weights:
    """The objective's derivatives by the figures of a run. Tables are of counts by species."""

    initial: Mapping[str, float] = field(default_factory=dict)
    final: Mapping[str, float] = field(default_factory=dict)
    mean: Mapping[str, float] = field(default_factory=dict)
    cases: float = 0
    released: float = 0
    caught: float = 0


@dataclass(frozen=True)
class Window:
    """When a species might be released: from `starts` to `ends`, or else at the `starts` alone."""

    species: Mix
    starts: Floats
    ends: Floats | None = None

    def holds(self, step: Step) -> bool:
        """Whether a step lies within it, or begins at one of its instants."""
        if self.ends is None:
            return step.day in self.starts
        middle = (step.day + step.end) / 2
        return bool(((self.starts < middle) & (middle < self.ends)).any())


@dataclass(frozen=True)
class PulseSlopes:
    """The derivatives by one release on one day."""

    pulse: Pulse
    day: float
    unit: float  # the count for an amount of 1, were there no cap
    by_count: float
    by_delay: float

    @property
    def is_capped(self) -> bool:
        """Whether its count is at the cap, so that it follows neither amount nor mosquitoes."""
        return self.pulse.amount * self.unit > self.pulse.cap


@dataclass(frozen=True)
class Gradient:
    """The derivatives of an objective. Fields are this rank's."""

    result: Result
    longest_step: float  # days
    windows: list[Floats]  # on the sites: by a source per m² and day, or by a density at instants
    pulses: list[PulseSlopes] = field(default_factory=list)  # in the order of their days
    # On the cells: with the state of day 0 held fixed, and through that state if it has any.
    parameters: dict[str, ParameterSlopes] = field(default_factory=dict)
    through_start: dict[str, ParameterSlopes] | None = None


def gradient(
    problem: Problem,
    weights_of: Callable[[Result], Weights],
    windows: Sequence[Window] = (),
    *,
    only_windows: bool = False,
    watch: Callable[[float], None] = lambda _: None,
) -> Gradient:
    """Run a problem, and differentiate the objective that has the `weights_of` its result.

    Steps land on the days of the `windows`. An optimiser that needs `only_windows` saves some work.
    `watch` is given the share of the work that is done, after every step. Collective.
    """
    require_reversible(problem)
    days, graded = problem.scenario.days, set(() if only_windows else onsets(problem))
    stops = [day for w in windows for day in (*w.starts, *(() if w.ends is None else w.ends))]
    trajectory = Tape(problem, stops, graded, lambda run: watch(run.day / days / 3))
    result, longest = trajectory.result, max(step.end - step.day for step in trajectory.steps)
    trapped = () if only_windows else corrected_species(problem)
    reversal = AdjointStep(
        trajectory.system, adjoint_tolerance(problem), capacities(problem.model), trapped
    )
    reversal.pullback.by_parameters = not only_windows
    sweep = _Sweep(trajectory, reversal, weights_of(result), windows)
    for done, taped in enumerate(trajectory.backwards(), start=1):
        sweep.reverse(taped)
        watch((1 + 2 * done / len(trajectory.steps)) / 3)
    if problem.space.largest(not np.isfinite(sweep.slopes).all()):
        raise RunError(f"the rates of {problem.model.name} have no finite derivative in this run")
    if sweep.delays is None:
        return Gradient(result, longest, sweep.windows)
    return Gradient(
        result,
        longest,
        sweep.windows,
        sweep.pulses[::-1],
        sweep.traps.added_to(slopes_on_cells(problem, reversal)),
        slopes_through_start(problem, reversal, sweep.at_start()),
    )


class _Sweep:
    """Holds the `slopes` by the state, on the day that it has gone back to."""

    def __init__(
        self,
        trajectory: Tape,
        reversal: AdjointStep,
        weights: Weights,
        windows: Sequence[Window],
    ) -> None:
        problem, self._floors = trajectory.problem, trajectory.floors
        self._layout, self._weights, self._asked = problem.layout, weights, windows
        self._reversal, self._system = reversal, reversal.system
        self._schedule, self._mean = problem.schedule, self._layout.uniform(weights.mean)
        self._mean /= problem.scenario.days
        self.slopes = self._layout.uniform(weights.final)
        self.slopes[self._system.dirichlet] = 0
        self.windows: list[Floats] = [np.zeros(problem.space.sites) for _ in windows]
        self.pulses: list[PulseSlopes] = []
        self.traps = TrapSlopes(problem, reversal.pullback)
        self._period: tuple[float, float] | None = None
        self._trap_rates: dict[str, Floats] = {}  # by species, the death rates of the open traps
        self.delays: ReleaseTiming | None = None
        if reversal.pullback.by_parameters:
            self.delays = ReleaseTiming(self._system, self._running, weights.cases)

    def reverse(self, taped: TapedStep) -> None:
        """Go back over a step, and over the releases with which it began."""
        step, reversal, length = taped.step, self._reversal, taped.step.end - taped.step.day
        if self._system.period != self._period:
            self._enter_period()
        reversal.pullback.use_factors(self._system.forcing.factors)
        reversal.transposed.use(step.precision)
        self._add_running(taped.after, step.end, length / 2)  # a run sums by the trapezoidal rule
        if taped.unmended is not None:
            reversal.clip_adjoint(taped.unmended, self._floors, self.slopes)
        by_source = reversal.step(taped.stages, self.slopes)
        self._add_running(taped.stages[0].point, step.day, length / 2)
        found: dict[object, Floats] = {}  # many releases are of the same species
        for window, sums in zip(self._asked, self.windows, strict=True):
            if window.holds(step):
                slopes, extent = (self.slopes, 1) if window.ends is None else (by_source, length)
                kind = (window.ends is None, *by_species(window.species).items())
                if kind not in found:
                    released = extent * self._weights.released
                    found[kind] = self._on_sites(slopes, window.species) + released
                sums += found[kind]
        self._reverse_pulses(taped)

    def at_start(self) -> Floats:
        """Return the slopes by the state of day 0, once the sweep has got there."""
        return self.slopes + self._layout.uniform(self._weights.initial)

    def _enter_period(self) -> None:
        self._period = self._system.period
        tables = self._schedule.traps_at(self._period[0])
        self.traps.use(tables)
        self._trap_rates = defaultdict(lambda: np.zeros(self._layout.space.sites))
        for traps in tables.values():
            for name, rates in traps.death_rates.items():
                self._trap_rates[name][rates.sites] += rates.values

    def _on_sites(self, slopes: Floats, mix: Mix) -> Floats:
        shares, on_sites = by_species(mix).items(), self._layout.slopes_on_sites
        return np.sum([share * on_sites(slopes, name) for name, share in shares], axis=0)

    def _running(self, day: float) -> Floats:
        """Return the slopes of what a day of this period adds to the means and the catch."""
        layout, weight = self._layout, self._weights.caught
        if not weight:
            return self._mean
        running = self._mean.copy()
        for name, rates in self._trap_rates.items():
            running[layout.slices[name]] += layout.from_sites(weight * rates, name, day)
        return running

    def _add_running(self, state: Floats, day: float, duration: float) -> None:
        if self._weights.mean or self._weights.caught:
            self.slopes += duration * self._running(day)
        if self._weights.caught:
            self.traps.add_catch(state, day, duration * self._weights.caught)
        if self._weights.cases:
            self._system.set_time(day)
            self._reversal.add_cases(state, duration * self._weights.cases, self.slopes)
        self.slopes[self._system.dirichlet] = 0

    def _reverse_pulses(self, taped: TapedStep) -> None:
        layout, space, day = self._layout, self._layout.space, taped.step.day
        found = []
        for pulse, unit in taped.releases:
            by_sites = self._on_sites(self.slopes, pulse.species)
            by_count = pulse.density.integral(space, by_sites) + self._weights.released
            delay = self.delays.of_pulse(taped, pulse, self.slopes, by_count) if self.delays else 0
            found.append(PulseSlopes(pulse, day, unit, by_count, delay))
        for one in (one for one in found if not one.is_capped):
            for name in one.pulse.of:  # a ratio's count follows the mosquitoes that are there
                area = one.pulse.counted_in
                by_sites = one.by_count * (area.dense(space) if area else np.ones(space.sites))
                part = layout.from_sites(one.pulse.amount * by_sites, name, day)
                self.slopes[layout.slices[name]] += part
        self.slopes[self._system.dirichlet] = 0
        self.pulses += found

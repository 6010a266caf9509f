"""A scenario's ODE reduction: one compartment with the area means of everything."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import on_root, root_first
from aedes_fem.results.series import Row
from aedes_fem.results.summary_format import Solvers
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.engines.area_means import mean_curve
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.engines.recording import row_days
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.release_formulas import curve_of
from aedes_fem.simulation.observers.observer import Reading, Step
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.chebyshev import Curve
from aedes_fem.solver.equations import Changing
from aedes_fem.solver.ode.radau import Radau

# The integrator's absolute tolerance is the smaller of these two.
_NEGLIGIBLE_DENSITY = 1e-14  # per m²
_NEGLIGIBLE_COUNT = 1e-9  # on the whole map
_WINDOW = 512  # days for which the parameters are worked out at once
_SLOW_WINDOW = 8  # where each instant takes a pass over the map, so that a run can still be stopped


def ignored_when_mixed(scenario: Scenario) -> list[str]:
    """Return a warning on each part of a scenario that needs a map."""
    given = {
        "[[movement]]": scenario.movement,
        "[[barrier]]": scenario.barrier,
        "[[boundary]]": scenario.boundary,
        "the wind": scenario.weather.given("wind", "wind_fraction"),
    }
    return [f"a well-mixed run has no map, so {key} is ignored" for key in given if given[key]]


class WellMixed(Engine):
    """Its states are uniform over the map. One of its steps holds many of the integrator's."""

    def __init__(self, problem: Problem, state: Floats, history: History) -> None:
        super().__init__(problem, history)
        rows = np.array(row_days(problem.scenario))
        negligible = min(_NEGLIGIBLE_DENSITY, _NEGLIGIBLE_COUNT / problem.space.area)
        self._radau = root_first(problem.space.comm, lambda: Radau(problem.model, rows, negligible))
        self._known_until = -1.0  # the day on which the parameters' curves end
        self.restart(state)

    def restart(self, state: Floats) -> None:
        layout = self.problem.layout
        means = [layout.space.mean(layout.on_sites(state, name)) for name in layout.names]
        self._densities = np.array(means)

    def state_at(self, day: float) -> Floats:
        return self._uniform_state(self._densities_on([day])[0])

    def measure(self, day: float) -> Row:
        return self.rows([day])[0]

    def rows(self, days: list[float]) -> list[Row]:
        problem = self.problem
        densities = self._densities_on(days)[:, None]  # as [day, place, species]
        in_zones = problem.space.zone_areas[:, None] * densities
        at_probes = densities.repeat(len(problem.probes.names), axis=1)
        in_areas = problem.areas.sizes[:, None] * densities
        return list(map(Row, days, in_zones, at_probes, in_areas))

    def at_ends[Value](self, reading: Reading[Value]) -> tuple[Value, Value]:
        """A linear reading of the step's mean state is its exact mean, so give that twice."""
        mean = reading(self._uniform_state(self._mean_densities), self.history.day)
        return mean, mean

    def solvers(self) -> Solvers:
        return Solvers(stepper="radau", ts=None, snes=None, ksp=None, transport=[])

    def warnings(self) -> list[str]:
        return ignored_when_mixed(self.problem.scenario)

    def _uniform_state(self, densities: Floats) -> Floats:
        layout = self.problem.layout
        return layout.uniform(dict(zip(layout.names, densities, strict=True)))

    def _densities_on(self, days: list[float]) -> Floats:
        densities = np.tile(self._densities, (len(days), 1))
        earlier = np.less(days, self.history.day)
        if earlier.any():
            densities[earlier] = self._steps.values_on(np.array(days)[earlier])[:, :-1]
        return densities.clip(0)

    def _enter_period(self) -> None:
        space = self.problem.space
        forcing = self.schedule.forcing(space, self._period.start)

        def means(fields: Mapping[str, Floats]) -> Floats:
            names = self.problem.model.names
            return np.array([space.mean(fields[name]) if name in fields else 0 for name in names])

        self._factors = forcing.factors
        curves = self._changing_forcing(forcing.changing)
        self._radau.set_forcing(means(forcing.sources), means(forcing.deaths), curves)

    def _changing_forcing(self, changing: Sequence[Changing]) -> dict[int, Curve]:
        """Return the mean sources and death rates that change, by their index in `set_forcing`."""
        names = self.problem.model.names
        terms = defaultdict(list)
        for term in changing:
            offset = 0 if term.is_source else len(names)
            for name, weight in term.weights.items():
                terms[offset + names.index(name)].append((weight * term.mean, term.factor))

        def total(index: int, days: Floats) -> Floats:
            return np.sum([mean * factor(days) for mean, factor in terms[index]], axis=0)

        return {
            index: curve_of(partial(total, index), self.history.day, self._period.end, "release")
            for index in terms
        }

    def _look_ahead(self) -> None:
        """Work out the parameters for some time, in which no factor on them changes."""
        problem = self.problem
        day = self.history.day
        end = problem.scenario.days
        for field in problem.reaction.values():
            if field.varies:
                end = min(end, day + (_WINDOW if field.factors else _SLOW_WINDOW))
        switches = self.schedule.parameter_switches
        end = float(switches[switches > day].min(initial=end))

        names = [parameter.name for parameter in problem.model.reaction_parameters]
        curves = [
            mean_curve(problem, problem.reaction[name], self._factors.get(name), day, end)
            for name in names
        ]
        self._radau.set_parameters(curves)
        self._known_until = end

    def _step(self, limit: float) -> None:
        history = self.history
        space = self.problem.space
        if history.day >= self._known_until:
            self._look_ahead()
        end = min(limit, self._known_until)
        advance = partial(self._radau.advance, self._densities, history.day, end, history.next_step)
        # On one rank, since ranks on different processors might stop on different days.
        steps = advance() if space.comm.size == 1 else on_root(space.comm, advance)
        self._steps = steps
        days, densities = steps.samples()
        integrals = steps.integrals()  # of each species' density, and then of the cases a day

        start = history.day
        history.day = float(steps.ends[-1])
        history.next_step = steps.proposal
        history.work["steps"] = history.work.get("steps", 0) + len(steps.ends)
        self._densities = densities[-1]
        self._mean_densities = integrals[:-1] / (history.day - start)
        self._show(
            Step(
                start=start,
                end=history.day,
                period=self._period,
                solution=self,
                days=days,
                counts=space.area * densities,
                lowest=densities.min(axis=0),
                highest=densities.max(axis=0),
                individual_days=space.area * integrals[:-1],
                cases=float(space.area * integrals[-1]),
                polynomials=steps,
            )
        )

"""A scenario's ODE reduction: one compartment with the area means of everything, solved by SciPy.

It shares the model's declaration with the PDE solver, and nothing of its numerics.
"""

import math
from functools import partial
from itertools import groupby, pairwise

import numpy as np
from scipy.integrate import solve_ivp

from aedes_fem.analysis.reaction import evaluator
from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.models.terms import guarded
from aedes_fem.results.series import Row
from aedes_fem.simulation.bottlenecks import note_troughs
from aedes_fem.simulation.engine import Engine
from aedes_fem.simulation.history import History
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.system import within

_TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-13  # of a population's density at the start of a step
_DEEPEST_FALL = 1e-4  # of that density, within one step
_EXPLODED = 1e100


class WellMixed(Engine):
    """Its states are uniform over the map. A step spans a stretch of equally spaced knots."""

    def __init__(self, problem: Problem, state: Floats, history: History) -> None:
        super().__init__(problem, history)
        model = problem.model
        cases = guarded(model.cases, set(model.species)) if model.cases is not None else 0
        self._rates = evaluator(model, model.species, [*model.guarded_rates, cases])
        self._stops = problem.timeline.stops(None)
        renewal = renewal_of(model)
        self._populations = renewal.populations[
            (renewal.populations & renewal.renewing).any(axis=1)
        ]
        self.restart(state)

    def restart(self, state: Floats) -> None:
        layout = self.problem.layout
        self._densities = np.array(
            [layout.space.mean(layout.on_sites(state, n)) for n in layout.names]
        )

    def state_at(self, day: float) -> Floats:
        layout = self.problem.layout
        state = np.empty(layout.size)
        for name, density in zip(layout.names, self._densities_at(day), strict=True):
            state[layout.slices[name]] = density
        return state

    def measure(self, day: float) -> Row:
        densities, probes = self._densities_at(day), len(self.problem.probes.names)
        counts = np.outer(self.problem.space.zone_areas, densities)
        return Row(day, counts, np.tile(densities, (probes, 1)))

    def warnings(self) -> list[str]:
        scenario = self.problem.scenario
        given = {
            "[[boundary]]": scenario.boundary,
            "the wind": scenario.weather.given("wind", "wind_fraction"),
        }
        return [f"a well-mixed run has no map, so {key} is ignored" for key in given if given[key]]

    def _densities_at(self, day: float) -> Floats:
        if day >= self.history.day:
            return self._densities.clip(0)
        return self._solution(day - self._start)[: len(self._densities)].clip(0)

    def _enter_period(self) -> None:
        space, stops = self.problem.space, self._stops
        forcing = self.problem.schedule.forcing(space, self._since)
        self._factors, self._values = forcing.factors, dict[str, float]()
        self._sources, self._deaths = (
            np.array([space.mean(by[n]) if n in by else 0 for n in self.problem.model.names])
            for by in (forcing.sources, forcing.deaths)
        )
        inside = stops[slice(*np.searchsorted(stops, [self._since + 1e-8, self._until - 1e-8]))]
        gaps = pairwise([self._since, *inside, self._until])
        alike = groupby(gaps, lambda gap: math.floor(math.log(gap[1] - gap[0], 8)))
        stretches = [np.array(list(group)) for _, group in alike]
        self._stretches = [(found[-1, 1], np.diff(found).min()) for found in reversed(stretches)]

    def _step(self, limit: float) -> None:
        history, count, area = self.history, len(self._densities), self.problem.space.area
        start = history.day
        while self._stretches[-1][0] <= start:
            self._stretches.pop()
        end, longest = self._stretches[-1]
        end = float(end) if end < limit - 1e-8 else limit
        solution = solve_ivp(
            partial(self._slope, start),
            (0, end - start),  # near 0, even the shortest steps are apart in floating point
            # The densities, then their integrals over time, then that of the human cases.
            np.concatenate([self._densities, np.zeros(count + 1)]),
            method="LSODA",
            dense_output=True,
            rtol=_TOLERANCE,
            atol=self._negligible(),
            max_step=longest,
        )
        days, unknowns = start + solution.t, solution.y
        if not solution.success:
            raise RunError(f"the solve diverged on day {days[-1]:.6g}: {solution.message}")
        sizes = self._populations @ unknowns[:count]
        fallen = ((sizes < _DEEPEST_FALL * sizes[:, :1]) & (sizes[:, :1] > 1e-100)).any(axis=0)
        if fallen[:-1].any():  # go on from there with tolerances that suit what is left
            days, unknowns = days[: fallen.argmax() + 1], unknowns[:, : fallen.argmax() + 1]
            end = float(days[-1])
        densities = unknowns[:count]
        for day, found in zip(days, densities.T, strict=True):
            note_troughs(history.troughs, self.problem.model, day, area * found)
        history.lowest = np.minimum(history.lowest, densities.min(axis=1)).tolist()
        history.highest = np.maximum(history.highest, densities.max(axis=1)).tolist()
        history.integrals = (history.integrals + area * unknowns[count:-1, -1]).tolist()
        history.cases += area * float(unknowns[-1, -1])
        history.work["steps"] = history.work.get("steps", 0) + len(days) - 1
        history.day, self._densities = end, densities[:, -1]
        self._start, self._solution = start, solution.sol

    def _negligible(self) -> Floats:
        """Return the absolute tolerances. They follow down any population that can renew itself."""
        count, usual = len(self._densities), min(1e-14, _TOLERANCE / self.problem.space.area)
        sizes = self._populations @ self._densities
        tolerances = np.full(2 * count + 1, usual)
        tolerances[:count] = min(usual, _NEGLIGIBLE * sizes[sizes > 1e-100].min(initial=np.inf))
        for members, size in zip(self._populations, sizes, strict=True):
            if size > 1e-100:
                tolerances[:count][members] = min(usual, _NEGLIGIBLE * size)
        return tolerances

    def _slope(self, start: float, elapsed: float, unknowns: Floats) -> Floats:
        day, space = within(start + elapsed, self._since, self._until), self.problem.space
        for name, field in self.problem.reaction.items():
            if name not in self._values or field.varies:
                factor = self._factors.get(name)
                self._values[name] = (
                    field.mean(day) if factor is None else space.mean(field.at(day) * factor)
                )
        densities = unknowns[: len(self._densities)]
        *reaction, cases = self._rates(densities, self._values)
        if not np.abs(reaction).max() < _EXPLODED:
            raise RunError(f"the solve diverged on day {day:.6g}: a rate is no longer finite")
        change = reaction + self._sources - self._deaths * densities
        return np.concatenate([change, densities, [cases]])

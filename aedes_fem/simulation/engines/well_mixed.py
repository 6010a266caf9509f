"""A scenario's ODE reduction: one compartment with the area means of everything."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import on_root, root_first
from aedes_fem.results.series import Row
from aedes_fem.scenario.interventions import SourceReduction
from aedes_fem.simulation.bottlenecks import note_troughs
from aedes_fem.simulation.engines.area_means import mean_curve
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.engines.recording import row_days
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.release_formulas import curve_of
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.chebyshev import Curve
from aedes_fem.solver.equations import Changing
from aedes_fem.solver.ode.radau import Radau

_NEGLIGIBLE_DENSITY, _NEGLIGIBLE_COUNT = 1e-14, 1e-9
_WINDOW = 512  # days for which the parameters are worked out at once
_SLOW_WINDOW = 8  # where each instant takes a pass over the map, so that a run can still be stopped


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
        self._densities = np.array(
            [layout.space.mean(layout.on_sites(state, n)) for n in layout.names]
        )

    def state_at(self, day: float) -> Floats:
        layout = self.problem.layout
        state = np.empty(layout.size)
        for name, density in zip(layout.names, self._densities_on([day])[0], strict=True):
            state[layout.slices[name]] = density
        return state

    def measure(self, day: float) -> Row:
        return self.rows([day])[0]

    def rows(self, days: list[float]) -> list[Row]:
        densities = self._densities_on(days)[:, None]
        counts = self.problem.space.zone_areas[:, None] * densities
        return list(map(Row, days, counts, densities.repeat(len(self.problem.probes.names), 1)))

    def warnings(self) -> list[str]:
        scenario = self.problem.scenario
        given = {
            "[[movement]]": scenario.movement,
            "[[barrier]]": scenario.barrier,
            "[[boundary]]": scenario.boundary,
            "the wind": scenario.weather.given("wind", "wind_fraction"),
        }
        return [f"a well-mixed run has no map, so {key} is ignored" for key in given if given[key]]

    def _densities_on(self, days: list[float]) -> Floats:
        densities = np.tile(self._densities, (len(days), 1))
        if (earlier := np.less(days, self.history.day)).any():
            densities[earlier] = self._steps.densities_on(np.array(days)[earlier])
        return densities.clip(0)

    def _enter_period(self) -> None:
        space, names = self.problem.space, self.problem.model.names
        forcing = self.schedule.forcing(space, self._since)
        self._factors = forcing.factors
        sources, deaths = (
            np.array([space.mean(by[name]) if name in by else 0 for name in names])
            for by in (forcing.sources, forcing.deaths)
        )
        self._radau.set_forcing(sources, deaths, self._curves(forcing.changing))

    def _curves(self, changing: Sequence[Changing]) -> dict[int, Curve]:
        """Return the mean sources and death rates that change, as `set_forcing` takes them."""
        names, parts = self.problem.model.names, defaultdict(list)
        for term in changing:
            for name, weight in term.weights.items():
                index = names.index(name) + len(names) * (not term.is_source)
                parts[index].append((weight * term.mean, term.factor))

        def total(index: int, days: Floats) -> Floats:
            return np.sum([mean * factor(days) for mean, factor in parts[index]], axis=0)

        period = self.history.day, self._until
        return {index: curve_of(partial(total, index), *period, "release") for index in parts}

    def _look_ahead(self) -> None:
        """Work out the parameters for some time, in which no source reduction starts or ends."""
        problem, day = self.problem, self.history.day
        switched = [
            m.days for m in self.schedule.monitors.values() if isinstance(m.item, SourceReduction)
        ]
        changes = np.concatenate([self.schedule.reductions.days, *switched])
        changing = [field for field in problem.reaction.values() if field.varies]
        ahead = min((_WINDOW if f.factors else _SLOW_WINDOW for f in changing), default=np.inf)
        end = float(changes[changes > day].min(initial=min(day + ahead, problem.scenario.days)))
        curves = [
            mean_curve(problem, problem.reaction[p.name], self._factors.get(p.name), day, end)
            for p in problem.model.reaction_parameters
        ]
        self._radau.set_parameters(curves)
        self._known_until = end

    def _step(self, limit: float) -> None:
        history, space = self.history, self.problem.space
        if history.day >= self._known_until:
            self._look_ahead()
        end = min(limit, self._known_until)
        advance = partial(self._radau.advance, self._densities, history.day, end, history.next_step)
        # On one rank, since ranks on different processors might stop on different days.
        self._steps = steps = advance() if space.comm.size == 1 else on_root(space.comm, advance)
        days, densities = steps.samples()
        note_troughs(history.troughs, self.problem.model, days, space.area * densities)
        history.lowest = np.minimum(history.lowest, densities.min(axis=0)).tolist()
        history.highest = np.maximum(history.highest, densities.max(axis=0)).tolist()
        integrals = space.area * steps.integrals()
        history.integrals = (history.integrals + integrals[:-1]).tolist()
        history.cases += float(integrals[-1])
        exposure = dict(zip(self.problem.model.names, integrals / space.area, strict=False))
        for key, traps in self._traps.items():
            history.add_catch({(key, n): area * exposure[n] for n, area in traps.clears.items()})
        history.work["steps"] = history.work.get("steps", 0) + len(steps.ends)
        history.day, history.next_step = float(steps.ends[-1]), steps.proposal
        self._densities = densities[-1]

"""The wild population beyond the edge of the map, which no intervention has touched.

The land outside is taken to be like the land just inside. So its population is that of the map
itself, closed and left alone. That map has no wind or drift, which would heap mosquitoes against an
edge that is not there.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.simulation.effects import build_schedule
from aedes_fem.simulation.history import History
from aedes_fem.simulation.integrator import Integrator
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.starts import starting_state
from aedes_fem.solver.space import Space


@dataclass(frozen=True)
class _EdgeSeries:
    """The densities at the edge, at the end of each step."""

    days: Floats
    densities: Floats  # as [day, mobile species, site]

    def at(self, day: float) -> Floats:
        after = min(int(np.searchsorted(self.days, day)), len(self.days) - 1)
        before = max(after - 1, 0)
        share = np.interp(day, self.days[[before, after]], [0, 1])
        return (1 - share) * self.densities[before] + share * self.densities[after]


# The runs of a study differ in their interventions, and share the land outside.
_last_series = WeakKeyDictionary[Space, tuple[object, _EdgeSeries]]()


class Undisturbed:
    """The wild species at these `sites`, worked out when they are first needed. Collective."""

    def __init__(self, closed: Problem, sites: Integers) -> None:
        self._closed, self._sites = closed, sites
        self._relaxes = closed.scenario.initial.state == "equilibrium"
        self._movement = {name: replace(own, velocity=()) for name, own in closed.movement.items()}
        self.varies = self._relaxes or replace(closed.equations, movement=self._movement).varies
        self._known: _EdgeSeries | None = None

    def of(self, species: str) -> "_Species":
        """Return the density of one mobile species, as a coefficient."""
        return _Species(self, species, self.varies)

    def density(self, species: str, day: float) -> Floats:
        """Return a species on all the sites. It is 0 away from the edge."""
        closed = self._closed
        until = closed.scenario.days if self.varies and day > 0 else 0
        if self._known is None or self._known.days[-1] < until:
            self._known = self._series(until)
        density = np.zeros(closed.space.sites)
        density[self._sites] = self._known.at(day)[list(closed.movement).index(species)]
        return density

    def _series(self, until: float) -> _EdgeSeries:
        closed, space = self._closed, self._closed.space
        start = {"state": "equilibrium" if self._relaxes else "steady"}
        scenario = closed.scenario.without_interventions().with_changes({"initial": start})
        key = scenario.model_dump()
        known, series = _last_series.get(space, (None, None))
        if series and known == key and series.days[-1] >= until:
            return series
        scenario = scenario.with_changes({"boundary": None})
        schedule = build_schedule(scenario, closed.model, space, closed.timeline.jumps)
        alone = replace(closed, scenario=scenario, schedule=schedule, movement=self._movement)
        try:
            series = _follow(alone, self._sites, until)
        except (InputError, RunError) as error:
            raise type(error)(f'for a boundary value of "undisturbed", {error}') from None
        _last_series[space] = key, series
        return series


@dataclass(frozen=True)
class _Species:
    outside: Undisturbed
    name: str
    varies: bool

    def at(self, day: float) -> Floats:
        return self.outside.density(self.name, day)


def _follow(problem: Problem, sites: Integers, until: float) -> _EdgeSeries:
    layout, (state, _) = problem.layout, starting_state(problem)
    history = History.empty(len(layout.names))

    def at_the_edge() -> list[Floats]:
        return [layout.on_sites(state, name, history.day)[sites] for name in problem.movement]

    days, densities = [0.0], [at_the_edge()]
    if until:
        engine = Integrator(problem, state, history)
        while history.day < until:
            engine.step(until)
            days.append(history.day)
            densities.append(at_the_edge())
        engine.close()
    return _EdgeSeries(np.array(days), np.array(densities))

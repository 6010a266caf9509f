"""The population beyond the edge of the map, which no intervention has touched.

The land outside is taken to be like the land just inside. So its population is that of the map
itself, closed and left alone, from the same start, and with any virus that it would have. That map
has no wind or drift, which would heap mosquitoes against an edge that is not there.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import on_root
from aedes_fem.base.recent import Recent
from aedes_fem.results import folder as names
from aedes_fem.results.result import Result
from aedes_fem.scenario.schema import INTERVENTIONS
from aedes_fem.simulation.engines.on_mesh import OnMesh
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.actions import build_schedule
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.solver.space.space import Space


@dataclass(frozen=True)
class _Course:
    """The densities at the edge at the end of each step, and the whole state after the last."""

    days: Floats
    densities: Floats  # as [day, mobile species, site]
    last_state: Floats

    def at(self, day: float) -> Floats:
        """Return the densities as [mobile species, site], interpolated linearly in time."""
        after = min(int(np.searchsorted(self.days, day)), len(self.days) - 1)
        before = max(after - 1, 0)
        share = np.interp(day, self.days[[before, after]], [0, 1])
        return (1 - share) * self.densities[before] + share * self.densities[after]


# The runs of a study differ in their interventions, and share the land outside.
_courses: WeakKeyDictionary[Space, Recent[_Course]] = WeakKeyDictionary()


class Undisturbed:
    """The densities outside of the mobile species, at the `sites` along the edge.

    They are found by a run of the `closed` problem, when first needed. Everything is collective.
    """

    def __init__(self, closed: Problem, sites: Integers) -> None:
        self._closed = closed
        self._sites = sites
        self._scenario = closed.scenario.without_interventions()
        self._movement = {
            name: replace(transport, velocity=()) for name, transport in closed.movement.items()
        }

        starts_at_rest = self._scenario.initial.is_steady and not self._scenario.dengue
        is_forced = replace(closed.equations, movement=self._movement).varies
        self.varies = is_forced or not starts_at_rest or bool(self._scenario.release)

    def of(self, species: str) -> "_Species":
        """Return the density of one mobile species, as a coefficient."""
        return _Species(self, species, self.varies)

    def density(self, species: str, day: float) -> Floats:
        """Return a species' density at every site of this rank. It is 0 away from the edge."""
        course = self._whole_course if day > 0 else self._start
        density = np.zeros(self._closed.space.sites)
        density[self._sites] = course.at(day)[list(self._movement).index(species)]
        return density

    def last_state(self) -> Floats:
        """Return the state of the land outside on the last day, from which a later run goes on."""
        return self._whole_course.last_state

    def warnings(self) -> list[str]:
        """Return a warning if the start does not give the outside that users would expect."""
        initial = self._scenario.initial
        model = self._closed.model
        if folder := initial.earlier:
            if not on_root(self._closed.space.comm, lambda: _ended_disturbed(folder)):
                return []
            return [
                f'initial.from: the run in {folder} kept no "undisturbed" outside, so the outside '
                "starts as that run ended, after its interventions"
            ]
        if initial.state != "empty" or any(s.name in initial.species for s in model.wild):
            return []
        return [
            'an "undisturbed" outside starts as the map does, which is with no wild mosquitoes. '
            "For immigrants into an empty map, give their density as the boundary's value."
        ]

    @cached_property
    def _start(self) -> _Course:
        return self._course(0)

    @cached_property
    def _whole_course(self) -> _Course:
        return self._course(self._scenario.days) if self.varies else self._start

    def _course(self, until: float) -> _Course:
        closed = self._closed

        def follow() -> _Course:
            scenario = self._scenario.with_changes({"boundary": None})
            schedule = build_schedule(scenario, closed.model, closed.space, closed.timeline.jumps)
            alone = replace(closed, scenario=scenario, schedule=schedule, movement=self._movement)
            return _follow(alone, self._sites, until)

        key = repr(self._scenario.model_dump()), until
        try:
            with without_warnings():  # the run itself gives them
                return _courses.setdefault(closed.space, Recent(3)).get(key, follow)
        except (InputError, RunError) as error:
            raise type(error)(f'for a boundary value of "undisturbed", {error}') from None


@dataclass(frozen=True)
class _Species:
    """One species of an `Undisturbed` outside, in the form of a coefficient."""

    outside: Undisturbed
    name: str
    varies: bool

    def at(self, day: float) -> Floats:
        return self.outside.density(self.name, day)


def _ended_disturbed(folder: Path) -> bool:
    """Return whether the run in a folder had interventions, and left no state without them."""
    scenario: Mapping[str, object] = Result.load(folder).summary["scenario"]
    had_interventions = any(scenario.get(kind) for kind in INTERVENTIONS)
    return had_interventions and not (folder / names.OUTSIDE).exists()


def _follow(problem: Problem, sites: Integers, until: float) -> _Course:
    """Run a problem up to a day, and keep the densities at these sites after each step."""
    layout = problem.layout
    state, _ = starting_state(problem, of_outside=True)
    history = History()

    def at_the_edge() -> list[Floats]:
        return [layout.on_sites(state, name, history.day)[sites] for name in problem.movement]

    days = [0.0]
    densities = [at_the_edge()]
    if until:
        engine = OnMesh(problem, state, history)
        while history.day < until:
            engine.step(until)
            days.append(history.day)
            densities.append(at_the_edge())
        engine.close()
    return _Course(np.array(days), np.array(densities), state)

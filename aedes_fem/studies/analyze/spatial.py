"""The figures of the map itself, each found when it is first asked for. All is collective."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from aedes_fem.analysis.reaction import reaction_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import on_root, reduce
from aedes_fem.results.cell_maps import whole_map, write_cell_maps
from aedes_fem.scenario.weather import WIND
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.spectrum.eigen import Unresolved
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.movement import TransportAtTime
from aedes_fem.studies.analyze.front import Front, NoFront, plane_front
from aedes_fem.studies.analyze.invasion import Invasion, invasion, resting_densities
from aedes_fem.studies.analyze.persistence import (
    RarePopulation,
    has_allee_effect,
    rare_population,
    tried_values,
)
from aedes_fem.studies.records import Persistence

FIGURES = ("r0", "growth_rate", "invasion_rate", "front_speed", "front_speed_upwind")
OFFSPRING, AT_REST = "offspring", "at rest"  # the names of the maps


class MapAnalysis:
    """A scenario's map with the coefficients of day 0, and without interventions."""

    def __init__(self, problem: Problem) -> None:
        if problem.scenario.solver.well_mixed:
            on_map = problem.scenario.with_changes({"solver.well_mixed": False})
            problem = replace(problem, scenario=on_map)
        self.problem, self._comm = problem, problem.space.comm
        self._winds = [series for name, series in problem.climate.series.items() if name in WIND]

    def record(self, figures: tuple[str, ...] = FIGURES) -> Persistence:
        """Return these figures with the reasons for those that are None, and what they assume."""
        problem, fed = self.problem, self._has_immigrants()
        content: Persistence = {
            "frozen": ", ".join(self._frozen()) or None,
            "immigration": fed,
            "added_diffusion": self._added_diffusion(),
        }
        if {"r0", "growth_rate"} & set(figures):
            rare = self._rare
            content["r0"], content["growth_rate"] = rare.r0, rare.growth_rate
            content["r0_obstacle"] = rare.obstacle and str(rare.obstacle)
            allee = content["allee_effect"] = has_allee_effect(problem)
            content["decisive"] = rare.growth_rate is not None and not (
                allee or fed or content["frozen"]
            )
        if "invasion_rate" in figures:
            invaders = self._invasion()
            content["invasion_rate"] = invaders.rate
            content["invasion_obstacle"] = invaders.reason and str(invaders.reason)
        if {"front_speed", "front_speed_upwind"} & set(figures):
            downwind, upwind = self._fronts()
            content["front_speed"], content["front_speed_upwind"] = downwind.speed, upwind.speed
            reason = downwind.reason or upwind.reason
            content["front_obstacle"] = reason and str(reason)
        return content

    def write_maps(self, folder: Path) -> None:
        """Store what shows where the population sustains itself, unless all places are alike."""
        if self.is_uniform:
            return
        model, offspring = self.problem.model, self._rare.offspring
        found = {} if offspring is None else {OFFSPRING: offspring}
        if (model.introduced or not found) and self._resting:
            found[AT_REST] = np.sum([self._resting[str(s)] for s in model.counted], axis=0)
        if found:
            space = self.problem.space
            means = {name: space.at_corners(values).mean(axis=1) for name, values in found.items()}
            write_cell_maps(folder, space, {n: whole_map(space, v) for n, v in means.items()})

    @cached_property
    def ignored(self) -> list[str]:
        """What the scenario has that well-mixed figures leave out."""
        scenario, movements = self.problem.scenario, self.problem.movement.values()
        found = {
            "boundaries": scenario.boundary,
            "wind": any(wind.values.any() for wind in self._winds),
            "movement": scenario.movement,
            "barriers": any(movement.crossings is not None for movement in movements),
        }
        return [name for name, given in found.items() if given]

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the map is closed and the same everywhere, and so behaves as if well mixed."""
        values = [field.at(0) for field in self.problem.reaction.values()]
        return not (self.ignored or any(map(np.ndim, values)))

    @cached_property
    def _rare(self) -> RarePopulation:
        try:
            return rare_population(self.problem)
        except Unresolved as error:
            return RarePopulation(obstacle=str(error))

    @cached_property
    def _resting(self) -> dict[str, Floats] | None:
        return resting_densities(self.problem, self.is_uniform)

    def _invasion(self) -> Invasion:
        try:
            problem = self.problem
            return invasion(problem, self._resting if problem.model.introduced else None)
        except Unresolved as error:
            return Invasion(reason=str(error))

    def _fronts(self) -> tuple[Front, Front]:
        """Return the fronts that run with the fastest drift and against it, in the mean place."""
        problem = self.problem
        values = {n: field.mean(0) for n, field in (problem.reaction | problem.diffusion).items()}
        velocities = self._velocities()
        if velocities is None:
            return Front(reason=NoFront.UNEVEN_DRIFT), Front(reason=NoFront.UNEVEN_DRIFT)
        fastest = max(velocities.values(), key=np.linalg.norm, default=np.zeros(1))
        direction = fastest / (np.linalg.norm(fastest) or 1)

        def front(sign: int) -> Front:
            drifts = {name: sign * float(v @ direction) for name, v in velocities.items()}
            return on_root(self._comm, lambda: plane_front(problem.model, values, drifts))

        downwind = front(1)
        return downwind, front(-1) if direction.any() else downwind

    def _velocities(self) -> dict[str, Floats] | None:
        """Return the wind and drift of each mobile species, or None if one differs by place."""
        space, found = self.problem.space, {}
        for name, movement in self.problem.movement.items():
            speeds = [axis.at(0) for axis in movement.velocity] or [0.0] * space.mesh.dimension
            sites = np.array([np.broadcast_to(speed, space.sites) for speed in speeds])
            highest, against = space.largest(np.max([sites, -sites], axis=2, initial=-np.inf))
            if not np.allclose(highest, -against, rtol=1e-9, atol=1e-12):
                return None
            found[name] = highest
        return found

    def _frozen(self) -> list[str]:
        """Return what changes over time."""
        problem = self.problem
        fields = [*(problem.reaction | problem.diffusion).values(), *problem.movement_fields]
        found = [field.key for field in fields if field.varies]
        found += ["the wind" for wind in self._winds if wind.varies]
        return list(dict.fromkeys(found)) or ["the population outside"] * problem.equations.varies

    def _has_immigrants(self) -> bool:
        """Return whether wild mosquitoes appear on an empty map."""
        problem, wild = self.problem, self.problem.model.wild
        empty = np.zeros((len(wild), 1))
        fed = reaction_of(problem.model, wild).rates(empty, tried_values(problem)).any()
        movements = [problem.movement[str(s)] for s in wild if s in problem.model.mobile]
        inflows = [
            edge.at(0).any() for own in movements for edge in (own.dirichlet, own.robin) if edge
        ]
        return bool(reduce(self._comm, fed or any(inflows)))

    def _added_diffusion(self) -> float:
        """Return the largest share of a species' diffusion that upwinding supplies."""
        assembler, added = Assembler(self.problem.space), 0.0

        def trace(motion: TransportAtTime) -> float:
            matrix = assembler.operator(motion)
            total = matrix.getDiagonal().sum()
            matrix.destroy()
            return total

        for movement in self.problem.movement.values():
            if (motion := movement.at(0)).velocity and (blown := trace(motion)) > 0:
                added = max(added, 1 - trace(replace(motion, velocity=())) / blown)
        return added

"""The figures of the map itself, each found when it is first asked for. All is collective."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from aedes_fem.analysis.reaction import reaction_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import on_root, reduce
from aedes_fem.models.dengue import DengueModel
from aedes_fem.results.cell_maps import whole_map, write_cell_maps
from aedes_fem.scenario.weather import WIND
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.spectrum.eigen import Unresolved
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.movement import TransportAtTime
from aedes_fem.studies.analyze.dengue import DengueAnalysis
from aedes_fem.studies.analyze.front import Front, NoFront, plane_front
from aedes_fem.studies.analyze.invasion import Invasion, invasion, resting_densities
from aedes_fem.studies.analyze.mosquitoes import without_dengue
from aedes_fem.studies.analyze.persistence import (
    RarePopulation,
    has_allee_effect,
    rare_population,
    tried_values,
)
from aedes_fem.studies.analyze.records import Persistence

FIGURES = ("r0", "growth_rate", "invasion_rate", "front_speed", "front_speed_upwind")

# The names of the maps that are stored.
OFFSPRING = "offspring"
AT_REST = "at rest"


class MapAnalysis:
    """A scenario's map with the coefficients of day 0, and without interventions."""

    def __init__(self, problem: Problem) -> None:
        if problem.model.terms is not None:
            raise InputError(
                "R₀, growth rates and front speeds are found from the rates alone, and would leave "
                "out the terms of the model. Analyse the model without them, or use continuation "
                "or Simulation.eigenvalues, which have them."
            )
        if problem.scenario.solver.well_mixed:
            on_map = problem.scenario.with_changes({"solver.well_mixed": False})
            problem = replace(problem, scenario=on_map)
        self.scenario = problem.scenario
        self._with_dengue = None
        if isinstance(problem.model, DengueModel):
            self._with_dengue = problem
            problem = without_dengue(problem)
        self.problem = problem  # of the mosquitoes alone
        self._comm = problem.space.comm
        self._winds = [series for name, series in problem.climate.series.items() if name in WIND]

    def record(self, figures: tuple[str, ...] = FIGURES) -> Persistence:
        """Return these figures with the reasons for those that are None, and what they assume."""
        has_immigrants = self._has_immigrants()
        frozen = self._frozen()
        record: Persistence = {
            "frozen": ", ".join(frozen) if frozen else None,
            "immigration": has_immigrants,
            "added_diffusion": self._added_diffusion(),
        }
        if {"r0", "growth_rate"} & set(figures):
            rare = self._rare
            allee_effect = has_allee_effect(self.problem)
            may_mislead = allee_effect or has_immigrants or frozen
            record["r0"] = rare.r0
            record["growth_rate"] = rare.growth_rate
            record["r0_obstacle"] = _as_text(rare.obstacle)
            record["allee_effect"] = allee_effect
            record["decisive"] = rare.growth_rate is not None and not may_mislead
        if "invasion_rate" in figures:
            invaders = self._invasion()
            record["invasion_rate"] = invaders.rate
            record["invasion_obstacle"] = _as_text(invaders.reason)
        if {"front_speed", "front_speed_upwind"} & set(figures):
            downwind, upwind = self._fronts()
            record["front_speed"] = downwind.speed
            record["front_speed_upwind"] = upwind.speed
            record["front_obstacle"] = _as_text(downwind.reason or upwind.reason)
        return record

    def write_maps(self, folder: Path) -> None:
        """Store where the mosquitoes and the virus can spread, unless all places are alike."""
        space = self.problem.space
        by_cell = dict(self.dengue.maps) if self.dengue else {}
        if not self.is_uniform:
            by_cell |= {name: space.cell_means(values) for name, values in self._maps().items()}
        if by_cell:
            maps = {name: whole_map(space, values) for name, values in by_cell.items()}
            write_cell_maps(folder, space, maps)

    @cached_property
    def dengue(self) -> DengueAnalysis | None:
        """The figures of the virus, if the scenario has it."""
        if self._with_dengue is None:
            return None
        return DengueAnalysis(
            self._with_dengue, self.problem, lambda: self._resting, self.is_uniform
        )

    def _maps(self) -> dict[str, Floats]:
        """Return the mosquitoes' maps, at the sites."""
        model = self.problem.model
        at_sites = {}
        if self._rare.offspring is not None:
            at_sites[OFFSPRING] = self._rare.offspring
        if (model.introduced or not at_sites) and self._resting:
            at_sites[AT_REST] = np.sum([self._resting[s.name] for s in model.counted], axis=0)
        return at_sites

    @cached_property
    def ignored(self) -> list[str]:
        """What the scenario has that well-mixed figures leave out."""
        scenario = self.problem.scenario
        movements = self.problem.movement.values()
        features = {
            "boundaries": scenario.boundary,
            "wind": any(wind.values.any() for wind in self._winds),
            "movement": scenario.movement,
            "barriers": any(movement.crossings is not None for movement in movements),
        }
        return [name for name, given in features.items() if given]

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the map is closed and the same everywhere, and so behaves as if well mixed."""
        values = [field.at(0) for field in self.problem.reaction.values()]
        varies_by_place = any(np.ndim(value) > 0 for value in values)
        return not (self.ignored or varies_by_place)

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
            resting = self._resting if self.problem.model.introduced else None
            return invasion(self.problem, resting)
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
        upwind = front(-1) if direction.any() else downwind
        return downwind, upwind

    def _velocities(self) -> dict[str, Floats] | None:
        """Return the wind and drift of each mobile species, or None if one differs by place."""
        space = self.problem.space
        velocities = {}
        for name, movement in self.problem.movement.items():
            components = [axis.at(0) for axis in movement.velocity]
            if not components:
                components = [0.0] * space.mesh.dimension
            at_sites = np.array([np.broadcast_to(value, space.sites) for value in components])
            highest = space.largest(at_sites.max(axis=1, initial=-np.inf))
            lowest = -space.largest((-at_sites).max(axis=1, initial=-np.inf))
            if not np.allclose(highest, lowest, rtol=1e-9, atol=1e-12):
                return None
            velocities[name] = highest
        return velocities

    def _frozen(self) -> list[str]:
        """Return what changes over time, and so is frozen at day 0."""
        problem = self.problem
        fields = [*(problem.reaction | problem.diffusion).values(), *problem.movement_fields]
        names = [field.key for field in fields if field.varies]
        if any(wind.varies for wind in self._winds):
            names.append("the wind")
        if not names and problem.equations.varies:
            names.append("the population outside")
        return list(dict.fromkeys(names))

    def _has_immigrants(self) -> bool:
        """Return whether wild mosquitoes appear on an empty map."""
        problem = self.problem
        model = problem.model
        empty = np.zeros((len(model.wild), 1))
        arrivals = [reaction_of(model, model.wild).rates(empty, tried_values(problem))]
        for species in model.wild:
            if species in model.mobile:
                movement = problem.movement[species.name]
                arrivals += [edge.at(0) for edge in (movement.dirichlet, movement.robin) if edge]
        return bool(reduce(self._comm, any(rates.any() for rates in arrivals)))

    def _added_diffusion(self) -> float:
        """Return the largest share of a species' diffusion that upwinding supplies."""
        assembler = Assembler(self.problem.space)

        def trace(transport: TransportAtTime) -> float:
            matrix = assembler.operator(transport)
            total = matrix.getDiagonal().sum()
            matrix.destroy()
            return total

        largest = 0.0
        for movement in self.problem.movement.values():
            transport = movement.at(0)
            if not transport.velocity:
                continue
            with_drift = trace(transport)
            if with_drift > 0:
                without_drift = trace(replace(transport, velocity=()))
                largest = max(largest, 1 - without_drift / with_drift)
        return largest


def _as_text(reason: str | None) -> str | None:
    """Return a reason, which may be a member of an enumeration, as a plain string."""
    return None if reason is None else str(reason)

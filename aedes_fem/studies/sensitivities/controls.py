"""The fields of a scenario that an optimiser may change. Everything here is collective.

Each has a value at every site, so it is linear within a cell and may jump between zones.
"""

import sys
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from aedes_fem.adjoint.gradient import Gradient, Window
from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError, RunError, require_known
from aedes_fem.inputs.maps.city import WATER
from aedes_fem.models import dengue
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import UNDISTURBED
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.given_field import GivenField
from aedes_fem.simulation.coefficients.places import covered
from aedes_fem.simulation.coefficients.zone_entries import by_zone
from aedes_fem.simulation.interventions.actions import build_schedule
from aedes_fem.simulation.problem import Overrides, Problem
from aedes_fem.simulation.setup.people import with_population
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.studies.sensitivities.parameter_gradients import fokker_planck_diffusions
from aedes_fem.studies.sensitivities.release_gradients import ReleaseGradient


class Control(ABC):
    """The field that a scenario has under a dotted `key`."""

    given: Floats  # the scenario's own values, on the sites
    bounds = (0.0, sys.float_info.max)
    needs_parameters = False  # whether its derivative takes the gradients by parameter

    def __init__(self, problem: Problem, key: str) -> None:
        self.key = key
        self.shares: Floats = np.ones(problem.space.sites)  # of each site, in which it acts
        self.windows: list[Window] = []  # that its derivative needs
        self.warnings: list[str] = []  # that a run would have given
        self._problem = problem
        self._space = problem.space

    @abstractmethod
    def applied(self, values: Floats) -> Problem:
        """Return the problem in which it has these values on the sites."""

    @abstractmethod
    def derivative(self, values: Floats, gradient: Gradient) -> Floats:
        """Return the derivative by its value at each site, from that problem's gradient."""

    def _refuse_undisturbed_edge(self) -> None:
        if any(table.value == UNDISTURBED for table in self._problem.scenario.boundary):
            raise InputError(
                f'control: a boundary value of "{UNDISTURBED}" follows {self.key}, and has no '
                "derivative by it. Give a number or a formula in its place."
            )


def control_kind(scenario: Scenario, key: str) -> type["_Parameter | _Start | _Release"]:
    """Return the class of the control with this key, refusing a key that can be none."""
    model = scenario.solved_model
    kinds: dict[str, type[_Parameter | _Start | _Release]] = {}
    for parameter in (*model.reaction_parameters, *(mover.diffusion for mover in model.mobile)):
        if parameter not in (dengue.m, dengue.population):  # which count for the whole map
            kinds[model.key_of(str(parameter))] = _Parameter
    for species in model.species:
        if species not in dengue.COUNTED:
            kinds[f"initial.{species}"] = _Start
    for number in range(len(scenario.release)):
        kinds[f"release.{number}.density"] = _Release
    require_known(str(key), kinds, "field", "control")
    return kinds[key]


class _Parameter(Control):
    """A parameter of the rates, or a diffusion. A cell's diffusion is the mean at its corners."""

    needs_parameters = True

    def __init__(self, problem: Problem, key: str) -> None:
        super().__init__(problem, key)
        (self._name,) = [
            p.name for p in problem.model.parameters if problem.model.key_of(p.name) == key
        ]
        self._refuse_undisturbed_edge()
        field = (problem.diffusion | problem.reaction)[self._name]
        if field.varies:
            raise InputError(
                f"control: {key} changes with the day or the weather, but a control keeps its "
                "values for the whole run. Give it a value that is constant in time, or multiply "
                "it in the model by a parameter that can be the control."
            )
        if problem.scenario.initial.state not in ("empty", "equilibrium", "steady"):
            raise InputError(
                f"control: a {problem.scenario.initial.state} start follows {key}, and has no "
                "derivative by it. Start from a steady state, or from an earlier run."
            )
        if self._name in problem.model.reaches:
            raise InputError(f"control: {key} is the reach of smoothed(), and cannot be a field")
        if problem.scenario.initial.state == "periodic":
            raise InputError(
                f"control: a periodic start has no derivative by {key}. Start from another state, "
                "some periods before the days that matter."
            )
        if self._name in fokker_planck_diffusions(problem):
            raise InputError(
                f"control: under the Fokker-Planck law, {key} has no derivative by place"
            )
        self.bounds = field.bounds
        if field.on_cells:
            field = Field(key, field.entries, self._space, problem.climate, bounds=field.bounds)
        self.given = np.full(self._space.sites, field.at(0))
        if self._name == problem.model.capacity_name:  # water where none breed stays as it is
            is_water = np.array(self._space.mesh.zones)[self._space.site_zones] == WATER
            self.shares[is_water & (self.given == 0)] = 0

    def applied(self, values: Floats) -> Problem:
        problem = self._problem
        name = self._name
        # Starts are remembered by their scenario, which must therefore differ as the values do.
        label = "control_" + digest(*self._space.comm.allgather(digest(values.tobytes())))
        parameters = problem.scenario.parameters | {name: label}
        labelled = problem.scenario.model_copy(update={"parameters": parameters})

        if name in problem.reaction:
            field = GivenField(problem.reaction[name], values)
            reaction = problem.reaction | {name: field}
            if problem.scenario.dengue:
                reaction = with_population(reaction, self._space, problem.climate)
            problem = replace(problem, reaction=reaction)
        if name in problem.diffusion:
            in_cells = self._space.at_corners(values).mean(axis=1)
            problem = _with_diffusion(problem, name, GivenField(problem.diffusion[name], in_cells))
        return replace(problem, scenario=labelled, overrides=Overrides(polishes_start=True))

    def derivative(self, values: Floats, gradient: Gradient) -> Floats:
        space = self._space
        if gradient.through_start is None:
            raise RunError(
                f"the state of day 0 has no derivative by {self.key} at these values. It may be "
                "one of a family of equilibria, or close to a tipping point. Give each species its "
                "starting density instead."
            )
        whole = gradient.parameters[self._name]
        if self._name in gradient.through_start:
            whole += gradient.through_start[self._name]

        on_sites = np.full(space.sites, whole.on_sites)
        if self._name in self._problem.diffusion:
            in_cells = whole.added - space.at_corners(on_sites).mean(axis=1)
            on_sites += space.site_mean(in_cells[:, None])
        return on_sites * space.site_weights


def _with_diffusion(problem: Problem, name: str, field: Field) -> Problem:
    movement = dict(problem.movement)
    by_species = {}
    diffusion = problem.diffusion | {name: field}
    for species in problem.model.mobile:
        by_species[species.name] = diffusion[str(species.diffusion)]
        movement[species.name] = replace(movement[species.name], diffusion=by_species[species.name])
    schedule = problem.schedule
    if schedule.traps:  # what they clear follows the diffusion
        schedule = build_schedule(
            problem.scenario, problem.model, problem.space, schedule.jumps, by_species
        )
    return replace(problem, diffusion=diffusion, movement=movement, schedule=schedule)


class _Start(Control):
    """The density of one species on day 0."""

    def __init__(self, problem: Problem, key: str) -> None:
        super().__init__(problem, key)
        self._species = key.removeprefix("initial.")
        self._refuse_undisturbed_edge()
        self._state, self.warnings = starting_state(problem)
        self.given = problem.layout.on_sites(self._state, self._species).copy()

    def applied(self, values: Floats) -> Problem:
        state = self._state.copy()
        self._problem.layout.assign(state, self._species, values)
        return replace(self._problem, overrides=Overrides(start=state))

    def derivative(self, values: Floats, gradient: Gradient) -> Floats:
        on_sites = self._problem.layout.transpose_of_assign(gradient.initial, self._species)
        return on_sites * self._space.site_weights


class _Release(Control):
    """The density of a release, within its place.

    If the release has a `per_day` or a `count`, the density only spreads that number.
    """

    def __init__(self, problem: Problem, key: str) -> None:
        super().__init__(problem, key)
        self._table = key.removesuffix(".density")
        number = int(self._table.removeprefix("release."))
        release = problem.scenario.release[number]
        obstacles = release.given("ratio", "log", "shift")
        self._size = getattr(release, release.size)  # None if the density is what is released
        if isinstance(self._size, str):
            obstacles.append(f"a formula for its {release.size}")
        if obstacles:
            raise InputError(
                f"control: {self._table} has {' and '.join(obstacles)}, so its density cannot be "
                "the control. Give it a density alone, or with a number for per_day or count."
            )
        if release.is_import(problem.model):
            self._refuse_undisturbed_edge()

        space = self._space
        self.shares = covered(space, release.where, f"{self._table}.where").dense(space)
        self.windows = ReleaseGradient(problem, number).windows[:1]
        if release.density is None:
            density = self._size / SparseField.of(self.shares).integral(space)
        else:
            density = release.density
        field = Field(key, by_zone(key, density, 0.0, space.mesh), space, problem.climate)
        self.given = np.full(space.sites, field.at(0))

    def applied(self, values: Floats) -> Problem:
        total = self._total(values)
        size = total if self._size is None else self._size
        if total == 0 and size > 0:
            raise InputError(f"{self.key}: it is 0 everywhere, so it cannot say where they go")
        unit = SparseField.of(self.shares * values / (total or 1))

        schedule = self._problem.schedule
        effects = [
            replace(effect, patch=unit, strength=size) if effect.key == self._table else effect
            for effect in schedule.effects
        ]
        pulses = [
            replace(pulse, density=unit, amount=size) if pulse.key == self._table else pulse
            for pulse in schedule.pulses
        ]
        return replace(self._problem, schedule=replace(schedule, effects=effects, pulses=pulses))

    def derivative(self, values: Floats, gradient: Gradient) -> Floats:
        (by_density,) = gradient.windows
        if self._size is not None:  # what one place gains, all the others lose
            total = self._total(values) or 1
            mean = self._total(values * by_density) / total
            by_density = self._size / total * (by_density - mean)
        return by_density * self.shares * self._space.site_weights

    def _total(self, values: Floats) -> float:
        return self._space.mean(self.shares * values) * self._space.area

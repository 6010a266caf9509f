"""A scenario on its mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.models import Model
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.weather import Climate
from aedes_fem.simulation.coefficients.areas import Areas
from aedes_fem.simulation.coefficients.breakpoints import Timeline
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.interventions.preference import with_scaled_preferences
from aedes_fem.simulation.interventions.schedule import Schedule
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.operator_term import OperatorTerm
from aedes_fem.solver.space.overlap import Location
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.movement import TransportCoefficients


@dataclass(frozen=True)
class Probes:
    """Named points at which densities are recorded."""

    names: list[str]
    location: Location

    def densities(self, layout: Layout, state: Floats, day: float) -> Floats:
        """Return the densities in a state of this day, as [probe, species]. Collective."""
        if not self.names:
            return np.empty((0, len(layout.names)))
        fields = (layout.on_sites(state, species, day) for species in layout.names)
        return np.column_stack([self.location.sample(layout.space, field) for field in fields])


@dataclass(frozen=True)
class Outside:
    """What a run needs to know of the land beyond an "undisturbed" edge."""

    last_state: Callable[[], Floats]  # collective
    at_rest: dict[str, TransportCoefficients]  # the movement, were that land in its steady state


@dataclass(frozen=True)
class Overrides:
    """How a run that is made for a gradient differs from the one that its scenario describes."""

    start: Floats | None = None  # a state of day 0, in place of the scenario's
    polishes_start: bool = False  # whether a steady start is solved more closely than a run needs
    retries: bool = True  # whether a step that drives a density below 0 is taken again, shorter
    observers: Sequence[Any] = ()  # beside each `Observer` that every run has


@dataclass(frozen=True)
class Problem:
    """Everything a solver needs, on this rank."""

    scenario: Scenario
    model: Model
    mesh_file: StoredMesh
    space: Space
    climate: Climate
    reaction: dict[str, Field]  # by parameter, on the sites
    diffusion: dict[str, Field]  # by parameter, on the cells
    movement: dict[str, TransportCoefficients]  # by mobile species, without interventions
    movement_fields: list[Field]  # the preferences, drifts and boundary values in it
    timeline: Timeline
    schedule: Schedule
    probes: Probes
    areas: Areas
    # Sets another scenario on the same mesh, in the weather that is given. Collective.
    rebuild: Callable[[Scenario, Climate], "Problem"]
    warnings: Sequence[str] = ()  # about its input
    seconds: float = 0  # that it took to build
    terms: Sequence[OperatorTerm] = ()  # beside reaction and transport, such as a user's weak form
    outside: Outside | None = None
    has_own_mesh: bool = True  # and not one that the program chose, to refine or to compare
    overrides: Overrides = Overrides()

    def observed_by(self, observer: Any) -> "Problem":
        """Return the problem with one more `Observer`, which serves for one run."""
        observers = (*self.overrides.observers, observer)
        return replace(self, overrides=replace(self.overrides, observers=observers))

    @cached_property
    def layout(self) -> Layout:
        """Where each species sits in a state."""
        movement = {} if self.scenario.solver.well_mixed else self._treated_movement
        return Layout(self.model, self.space, movement)

    @cached_property
    def equations(self) -> Equations:
        """The model with its coefficients and its movement."""
        return Equations(self.model, self.layout, self.reaction, self._treated_movement, self.terms)

    @cached_property
    def _treated_movement(self) -> dict[str, TransportCoefficients]:
        """The `movement` under the interventions of the `schedule`."""
        scalings = self.schedule.preference_scalings
        return with_scaled_preferences(self.movement, scalings, self.space)

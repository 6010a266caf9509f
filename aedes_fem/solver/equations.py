"""What a system is given, and the figures that it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.movement import Coefficient, Movement
from aedes_fem.solver.weak_form import WeakForm


@dataclass(frozen=True)
class Equations:
    """A model with the values of its parameters at the sites, and the way its species move."""

    model: Model
    layout: Layout
    reaction: Mapping[str, Coefficient]  # by parameter
    movement: Mapping[str, Movement]  # by mobile species
    weak_form: WeakForm | None = None

    @property
    def varies(self) -> bool:
        """Whether any coefficient changes over time."""
        timed = bool(self.weak_form and self.weak_form.timed_parts)
        parts: list[Coefficient | Movement] = [*self.reaction.values(), *self.movement.values()]
        return timed or any(part.varies for part in parts)


@dataclass(frozen=True)
class Forcing:
    """Fields on the sites that stay as they are between two events."""

    sources: Mapping[str, Floats] = field(default_factory=dict)  # by species, per m² per day
    deaths: Mapping[str, Floats] = field(default_factory=dict)  # by species, per day
    factors: Mapping[str, Floats] = field(default_factory=dict)  # by parameter


@dataclass(frozen=True)
class Statistics:
    """Figures over the whole domain, with an entry per species in the model's order."""

    totals: Floats
    deficits: Floats  # the integral of the negative part
    typical: Floats  # the root mean square
    lowest: Floats
    highest: Floats

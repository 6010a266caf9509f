"""The inputs of a `System`, and the statistics that it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.transport.movement import Coefficient, TransportCoefficients
from aedes_fem.solver.user_terms.weak_form import WeakForm


@dataclass(frozen=True)
class Equations:
    """A model with the values of its parameters at the sites, and the way its species move."""

    model: Model
    layout: Layout
    reaction: Mapping[str, Coefficient]  # by parameter
    movement: Mapping[str, TransportCoefficients]  # by mobile species
    weak_form: WeakForm | None = None

    @property
    def varies(self) -> bool:
        """Whether any coefficient changes over time."""
        timed = bool(self.weak_form and self.weak_form.timed_parts)
        parts: list[Coefficient | TransportCoefficients] = [
            *self.reaction.values(),
            *self.movement.values(),
        ]
        return timed or any(part.varies for part in parts)


@dataclass(frozen=True)
class Changing:
    """A source or a death rate: for each species, its weight × a factor × a patch."""

    is_source: bool
    weights: Mapping[str, float]
    factor: Callable[[Floats], Floats]  # on many days
    patch: Callable[[float], SparseField]  # on a day; collective
    mean: float  # of the patch over the domain, on any day


@dataclass(frozen=True)
class Forcing:
    """What acts between two events: fields on the sites, and what is `changing` on top of them."""

    sources: Mapping[str, Floats] = field(default_factory=dict)  # by species, per m² per day
    deaths: Mapping[str, Floats] = field(default_factory=dict)  # by species, per day
    factors: Mapping[str, Floats] = field(default_factory=dict)  # by parameter
    changing: Sequence[Changing] = ()


@dataclass(frozen=True)
class Statistics:
    """Figures over the whole domain, with an entry per species in the model's order."""

    totals: Floats
    deficits: Floats  # the integral of the negative part
    typical: Floats  # the root mean square
    lowest: Floats
    highest: Floats
    # Where the state is the end of a step of `Rosenbrock`, that step's estimated error:
    error_totals: Floats
    error_squares: Floats  # the sum over the values, each relative to its species' size

"""The inputs of a `System`, and the statistics that it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.operator_term import OperatorTerm
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.transport.movement import Coefficient, TransportCoefficients


@dataclass(frozen=True)
class Equations:
    """A model with the values of its parameters at the sites, and the way its species move."""

    model: Model
    layout: Layout
    reaction: Mapping[str, Coefficient]  # by parameter
    movement: Mapping[str, TransportCoefficients]  # by mobile species
    terms: Sequence[OperatorTerm] = ()  # beside those two, such as a user's weak form

    @property
    def varies(self) -> bool:
        """Whether any coefficient changes over time."""
        return (
            any(coefficient.varies for coefficient in self.reaction.values())
            or any(movement.varies for movement in self.movement.values())
            or any(term.time_formulas for term in self.terms)
        )


@dataclass(frozen=True)
class Changing:
    """A source or a death rate that changes between events: weight × factor(t) × patch(t, x)."""

    is_source: bool
    weights: Mapping[str, float]  # by species
    factor: Callable[[Floats], Floats]  # on many days
    patch: Callable[[float], SparseField]  # on a day; collective
    mean: float  # of the patch over the domain, on any day


@dataclass(frozen=True)
class Forcing:
    """What acts between two events: fields on the sites, and what is `changing` on top of them."""

    sources: Mapping[str, Floats] = field(default_factory=dict)  # by species, per m² per day
    deaths: Mapping[str, Floats] = field(default_factory=dict)  # by species, per day
    factors: Mapping[str, Floats] = field(default_factory=dict)  # by the parameter they multiply
    changing: Sequence[Changing] = ()


@dataclass(frozen=True)
class Statistics:
    """Figures of a state over the whole domain, with an entry per species in the model's order."""

    totals: Floats  # individuals
    deficits: Floats  # individuals: the integral of the density's negative part
    typical: Floats  # the root mean square of the density
    lowest: Floats  # density
    highest: Floats  # density
    # The estimated error of the default scheme's step that led to the state, and otherwise 0:
    error_totals: Floats  # its integral, in individuals
    error_squares: Floats  # the sum of its squares, each relative to the size of the species

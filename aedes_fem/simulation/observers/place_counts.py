"""The count of a species in a place, and its derivative by the state. Both are collective.

A place is a weight on each site, such as the share of it that lies in an area, or a trap's death
rate. None stands for the whole map.
"""

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.overlap import SparseField


def count_in(
    place: SparseField | None, layout: Layout, state: Floats, species: str, day: float
) -> float:
    """Return ∫ place × density, in a state of this day."""
    if place is None:
        on_this_rank = layout.weights(species) @ state[layout.slices[species]]
        return float(reduce(layout.space.comm, on_this_rank))
    return place.integral(layout.space, layout.on_sites(state, species, day))


def add_count_derivative(
    place: SparseField | None,
    layout: Layout,
    adjoint: Floats,
    species: str,
    day: float,
    weight: float,
) -> None:
    """Add `weight` times the derivative of `count_in` to an adjoint, which is for each m²."""
    if place is None:
        adjoint[layout.slices[species]] += weight
        return
    kerb_factors = layout.kerb_factors(species, day)
    if kerb_factors is not None:
        place = SparseField(place.sites, place.values * kerb_factors[place.sites])
    layout.add(adjoint, species, place, weight)

"""Warnings that the odds may rest on the reach, or on the cells in its place."""

import numpy as np

from aedes_fem.chance.heads import per_head
from aedes_fem.chance.neighbours import Neighbours
from aedes_fem.chance.places import Places
from aedes_fem.models import Model, Species
from aedes_fem.simulation.problem import Problem

# In reaches. On a line, cells of h leave the smoothing's kernel 1/√(1 + (h / 2 reach)²) of its
# peak, which at this size is four fifths.
_WIDEST_CELL = 1.5
_LEAST_ROOM = 10  # individuals within reach. With fewer, each takes over a tenth of the room


def reach_warnings(problem: Problem, places: Places) -> list[str]:
    """Return the warnings that can be given before any replicate is run."""
    assert problem.scenario.chance is not None
    reach = problem.scenario.chance.reach
    if places.well_mixed or not _minds_neighbours(problem.model):
        return []

    warnings = []
    widest = float(np.nanmax(problem.space.cell_sizes))
    if widest > _WIDEST_CELL * reach:
        warnings.append(
            f"cells of {widest:.3g} m are wider than the chance.reach of {reach:g} m, so the odds "
            f"may depend on the cells. Set domain.cell_size to {reach:g} or less."
        )
    neighbourhood = Neighbours(problem, places, reach).size
    room = neighbourhood * _typical_capacity(problem)
    if 0 < room < _LEAST_ROOM and neighbourhood < problem.space.area:
        warnings.append(
            f"within the chance.reach of {reach:g} m the capacity has room for only {room:.2g} "
            "individuals, so crowding depends on the reach, and replicates may differ from the "
            "equations even on average. Double the reach, and see whether the odds change."
        )
    return warnings


def _minds_neighbours(model: Model) -> bool:
    rates = per_head(model)
    expressions = [*rates.losses.values(), *(channel.rate for channel in rates.channels)]
    return any(rate.has(Species) for rate in expressions)


def _typical_capacity(problem: Problem) -> float:
    """Return the capacity per m² on day 0, averaged over those it has room for. 0 without one."""
    if problem.model.capacity_name not in problem.reaction:
        return 0.0
    space = problem.space
    capacity = np.broadcast_to(problem.reaction[problem.model.capacity_name].at(0), space.sites)
    if not capacity.any() or not np.isfinite(capacity).all():
        return 0.0
    return float(np.average(capacity, weights=space.site_weights * capacity / capacity.max()))

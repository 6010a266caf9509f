"""Traps on the mesh, as a death rate within a disc about each.

Cells smear the dip in density around a trap, which would then catch too many. So it clears less on
the mesh: 1/clears grows by the resistance R/D that the cells miss.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.scenario.domain import Place
from aedes_fem.simulation.coefficients.breakpoints import scattered_days
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.places import located, points_of
from aedes_fem.solver.space.discs import Discs
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space

_SAMPLED_DAYS = 34  # over which a diffusion that changes is averaged
_SMALLEST_RADIUS = 1e-3  # metres


@dataclass(frozen=True)
class Traps:
    """The traps of one table."""

    points: Floats  # in local metres
    discs: Discs
    clears: dict[str, Floats]  # by species, the m² a day that each trap clears on this mesh
    by_diffusion: dict[str, Floats]  # the derivative of `clears`, for the species that have one
    death_rates: dict[str, SparseField]  # by species, per day


def trap_points(space: Space, place: Place, radius: float, key: str) -> Floats:
    """Return the positions of a table's traps in local metres, once checked. Collective."""
    if not _SMALLEST_RADIUS <= radius <= limits.MAP_WIDTH:
        raise InputError(
            f"{key}.radius: must be between {_SMALLEST_RADIUS:g} and {limits.MAP_WIDTH:,} m; "
            f"found {radius:g}"
        )
    points = points_of(space, place, f"{key}.where")
    if points is None:
        raise InputError(f"{key}.where: traps stand at points, but {place.file} has polygons")
    if np.ptp(points.shares) > 0:
        raise InputError(
            f"{key}.where: each point is one trap, and takes no share. Give traps that differ a "
            "[[trap]] each."
        )
    located(space, points.positions, f"{key}.where")  # refuses a point off the map
    return points.positions


def traps_of(
    space: Space,
    points: Floats,
    radius: float,
    true_clears: Mapping[str, float],
    *,
    diffusion: Mapping[str, float | Floats],
    well_mixed: bool,
) -> Traps:
    """Return traps at some points, given each mobile species' mean `diffusion`. Collective."""
    discs = Discs(space, points, radius)
    missed_resistance = np.zeros(len(points)) if well_mixed else discs.missed_resistances()
    clears: dict[str, Floats] = {}
    by_diffusion: dict[str, Floats] = {}
    for name, area in true_clears.items():
        mean_diffusion = discs.cell_means(diffusion.get(name, 0.0))
        moves = mean_diffusion > 0

        # With a for the true area, 1/clears = 1/a + R/D gives clears = a (1 − aR/(D + aR)).
        denominator = mean_diffusion + area * missed_resistance + 1e-300
        taken_off = area * missed_resistance / denominator
        clears[name] = area * np.where(moves, 1 - taken_off, 1)
        if (taken_off * mean_diffusion).any():
            by_diffusion[name] = np.where(moves, area * taken_off / denominator, 0)

    return Traps(
        points=points,
        discs=discs,
        clears=clears,
        by_diffusion=by_diffusion,
        death_rates={name: discs.spread(areas) for name, areas in clears.items()},
    )


def mean_over_time(diffusion: Field, days: float) -> float | Floats:
    """Return a diffusion's mean over so many days: in each cell, or one for all. Collective."""
    sampled = scattered_days(days, _SAMPLED_DAYS if diffusion.varies else 1)
    mean: float | Floats = 0.0
    for day in sampled:
        mean = mean + diffusion.at(day) / len(sampled)
    return mean

"""Traps on the mesh, as a death rate within a disc about each.

Cells smear the dip in density around a trap, which would then catch too many. So it clears less on
the mesh: 1/clears grows by the resistance R/D that the cells miss.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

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
# The share of a correction that is in doubt even under a uniform diffusion. It was fitted by hand:
# if it is too low, tests/simulation/interventions/test_traps.py finds a wrong catch and no warning.
_ALWAYS_IN_DOUBT = 0.06


class Moments(NamedTuple):
    """The means over a run of a diffusion and of its square: in each cell, or one for all."""

    mean: float | Floats
    mean_square: float | Floats


@dataclass(frozen=True)
class Traps:
    """The traps of one table."""

    points: Floats  # in local metres
    radius: float
    discs: Discs
    clears: dict[str, Floats]  # by species, the m² a day that each trap clears on this mesh
    by_diffusion: dict[str, Floats]  # the derivative of `clears`, for the species that have one
    death_rates: dict[str, SparseField]  # by species, per day
    correction: float  # the share of the true `clears` that was taken off for the cells
    doubt: float  # the share of a lone trap's catch that may be wrong after the correction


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
    diffusion: Mapping[str, Moments],
    well_mixed: bool,
) -> Traps:
    """Return traps at some points, given the `diffusion` of each mobile species. Collective."""
    discs = Discs(space, points, radius)
    missed_resistance = np.zeros(len(points)) if well_mixed else discs.missed_resistances()
    clears: dict[str, Floats] = {}
    by_diffusion: dict[str, Floats] = {}
    correction = 0.0
    doubt = 0.0
    for name, area in true_clears.items():
        mean_diffusion, variation = _diffusion_in(discs, diffusion.get(name))
        moves = mean_diffusion > 0

        # With a for the true area, 1/clears = 1/a + R/D gives clears = a (1 − aR/(D + aR)).
        denominator = mean_diffusion + area * missed_resistance + 1e-300
        taken_off = area * missed_resistance / denominator
        clears[name] = area * np.where(moves, 1 - taken_off, 1)
        if (taken_off * mean_diffusion).any():
            by_diffusion[name] = np.where(moves, area * taken_off / denominator, 0)

        # The correction is for a whole disc, among mosquitoes that diffuse evenly.
        does_not_apply = (discs.on_map < 0.999) | ~moves
        in_doubt = np.where(does_not_apply, 1, _ALWAYS_IN_DOUBT + variation / 2)
        correction = max(correction, float(np.mean(np.where(moves, taken_off, 0))))
        doubt = max(doubt, float(np.mean(taken_off * in_doubt)))

    return Traps(
        points=points,
        radius=radius,
        discs=discs,
        clears=clears,
        by_diffusion=by_diffusion,
        death_rates={name: discs.spread(areas) for name, areas in clears.items()},
        correction=correction,
        doubt=doubt,
    )


def moments_over_time(diffusion: Field, days: float) -> Moments:
    """Return the moments of a diffusion over a run of this many days. Collective."""
    sampled = scattered_days(days, _SAMPLED_DAYS if diffusion.varies else 1)
    mean: float | Floats = 0.0
    mean_square: float | Floats = 0.0
    for day in sampled:
        values = diffusion.at(day)
        mean = mean + values / len(sampled)
        mean_square = mean_square + values**2 / len(sampled)
    return Moments(mean, mean_square)


def _diffusion_in(discs: Discs, moments: Moments | None) -> tuple[Floats, Floats]:
    """Return a diffusion's mean over each disc and the whole run, and its coefficient of variation.

    A species that stays in place has no `moments`.
    """
    if moments is None:
        moments = Moments(0.0, 0.0)
    mean = discs.cell_means(moments.mean)
    variance = (discs.cell_means(moments.mean_square) - mean**2).clip(0)
    return mean, np.sqrt(variance) / mean.clip(1e-100)

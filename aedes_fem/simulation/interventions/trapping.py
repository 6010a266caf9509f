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
from aedes_fem.models import Model
from aedes_fem.scenario.amounts import rates_of
from aedes_fem.scenario.interventions import Trap
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coefficients.breakpoints import scattered_days
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.places import located, points_of
from aedes_fem.solver.space.discs import Discs
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space

type Moments = tuple[float | Floats, float | Floats]  # in each cell, or one for all

_DAYS = 34  # over which a diffusion that changes is averaged
_ALWAYS_IN_DOUBT = 0.06  # of a correction
_SMALLEST_RADIUS = 1e-3  # metres


@dataclass(frozen=True)
class Traps:
    """The traps of one table."""

    points: Floats  # in local metres
    radius: float
    discs: Discs
    clears: dict[str, Floats]  # by species, what each clears on this mesh
    by_diffusion: dict[str, Floats]  # the derivative of that, for the species that have one
    death_rates: dict[str, SparseField]  # by species
    correction: float  # the share of `clears` that was taken off for the cells
    doubt: float  # the share of the catch that may be wrong after it, for a lone trap


def traps_of(
    item: Trap,
    key: str,
    scenario: Scenario,
    model: Model,
    space: Space,
    diffusion: Mapping[str, Moments],
) -> Traps:
    """Return a table's traps, given the `diffusion` of each mobile species. Collective."""
    points = _positions(item, key, space)
    discs, mixed = Discs(space, points, item.radius), scenario.solver.well_mixed
    missed = np.zeros(len(points)) if mixed else discs.missed_resistances()
    clears, correction, doubt = dict[str, Floats](), 0.0, 0.0
    by_diffusion: dict[str, Floats] = {}
    for name, area in rates_of(item.clears, item.species, model.mobile, model).items():
        mean, spread = _diffusion_in(discs, diffusion.get(name))
        total = mean + area * missed + 1e-300
        share = area * missed / total
        clears[name] = area * np.where(mean > 0, 1 - share, 1)
        if (share * mean).any():
            by_diffusion[name] = np.where(mean > 0, area * share / total, 0)
        unsure = np.where((discs.on_map < 0.999) | (mean == 0), 1, _ALWAYS_IN_DOUBT + spread / 2)
        correction = max(correction, float(np.mean(share * (mean > 0))))
        doubt = max(doubt, float(np.mean(share * unsure)))
    rates = {name: discs.spread(areas) for name, areas in clears.items()}
    return Traps(points, item.radius, discs, clears, by_diffusion, rates, correction, doubt)


def _positions(item: Trap, key: str, space: Space) -> Floats:
    if not _SMALLEST_RADIUS <= item.radius <= limits.MAP_WIDTH:
        raise InputError(
            f"{key}.radius: must be between {_SMALLEST_RADIUS:g} and {limits.MAP_WIDTH:,} m; "
            f"found {item.radius:g}"
        )
    points = points_of(space, item.where, f"{key}.where")
    if points is None:
        raise InputError(f"{key}.where: traps stand at points, but {item.where.file} has polygons")
    if np.ptp(points.shares) > 0:
        raise InputError(
            f"{key}.where: each point is one trap, and takes no share. Give traps that differ a "
            "[[trap]] each."
        )
    located(space, points.positions, f"{key}.where")
    return points.positions


def moments_over_time(field: Field, days: float) -> Moments:
    """Return the means over a run of a diffusion and of its square. Collective."""
    sampled = scattered_days(days, _DAYS if field.varies else 1)
    mean: float | Floats = 0.0
    squares: float | Floats = 0.0
    for day in sampled:
        values = field.at(day)
        mean = mean + values / len(sampled)
        squares = squares + values**2 / len(sampled)
    return mean, squares


def _diffusion_in(discs: Discs, moments: Moments | None) -> tuple[Floats, Floats]:
    """Return its mean over each disc and the whole run, and its coefficient of variation."""
    mean, squares = map(discs.cell_means, moments or (0.0, 0.0))
    return mean, np.sqrt((squares - mean**2).clip(0)) / mean.clip(1e-100)

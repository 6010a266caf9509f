"""The lengths that the cells have to resolve. Everything here is collective."""

import math
from typing import NamedTuple

import numpy as np

from aedes_fem.analysis.scales import turnover_rates
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.inputs.maps.city import WATER
from aedes_fem.simulation.coefficients.breakpoints import scattered_days
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.problem import Problem

# Chosen by hand. A wrong one would show as random scenarios that are off and silent, among seeds
# 0 to 999 of tests/random_scenarios/hunt.py.
_DAYS = 13  # on which coefficients that change are looked at
_MATTERS = 1e-3  # of the map: a smaller zone decides no cell size

# Cells may be this many times a limit, so that those of just the advised size are not warned of.
SLACK = 1.001


class Turnover(NamedTuple):
    """A rate at which one species is renewed in one zone."""

    species: str
    kind: str  # "mortality" or "growth"
    zone: int


def sampled_days(problem: Problem) -> Floats:
    """Return the days on which to evaluate the coefficients: day 0 alone if none changes."""
    return scattered_days(problem.scenario.days, _DAYS if problem.equations.varies else 1)


def zone_diffusions(problem: Problem) -> dict[str, Floats]:
    """Return the diffusion of each mobile species, as [day, zone]."""
    fields = {s.name: problem.diffusion[str(s.diffusion)] for s in problem.model.mobile}
    days = sampled_days(problem)
    distinct_fields = dict.fromkeys(fields.values())  # several species may share one
    values = {field: _by_day_and_zone(field, days) for field in distinct_fields}
    return {name: values[field] for name, field in fields.items()}


def _by_day_and_zone(field: Field, days: Floats) -> Floats:
    return np.array([field.by_zone(day) for day in days])


def judged_zones(problem: Problem) -> Flags:
    """Return which zones may decide a cell size: all but water and the very small ones."""
    space = problem.space
    return (space.zone_areas > _MATTERS * space.area) & (np.array(space.mesh.zones) != WATER)


def turnover_lengths(problem: Problem) -> dict[Turnover, float]:
    """Return √(D/rate), in metres: how far a mosquito spreads while its population turns over."""
    days = sampled_days(problem)
    values = {name: _by_day_and_zone(field, days) for name, field in problem.reaction.items()}
    lengths = {}
    for kind, by_species in turnover_rates(problem.model, values).items():
        for name, diffusion in zone_diffusions(problem).items():
            rate = np.broadcast_to(by_species[name], diffusion.shape).mean(axis=0)
            mean_diffusion = diffusion.mean(axis=0)
            has_length = (rate * mean_diffusion > 0) & judged_zones(problem)
            for zone in np.flatnonzero(has_length).tolist():
                lengths[Turnover(name, kind, zone)] = math.sqrt(mean_diffusion[zone] / rate[zone])
    return lengths


def advice(size: float) -> str:
    """Return the sentence that recommends a cell size, rounded down to two digits."""
    unit = 10 ** math.floor(math.log10(size) - 1)
    return f"A cell size of {math.floor(size / unit + 1e-6) * unit:.2g} m would do."

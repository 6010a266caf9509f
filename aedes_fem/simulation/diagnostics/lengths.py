"""The lengths that the cells have to resolve. Everything here is collective."""

import math

import numpy as np

from aedes_fem.analysis.scales import turnover_rates
from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.maps.city import WATER
from aedes_fem.simulation.coefficients.breakpoints import scattered_days
from aedes_fem.simulation.problem import Problem

_DAYS = 13  # on which coefficients that change are looked at
_MATTERS = 1e-3  # of the map: a smaller zone decides no cell size


def sampled_days(problem: Problem) -> Floats:
    """Return the days on which to evaluate the coefficients: day 0 alone if none changes."""
    return scattered_days(problem.scenario.days, _DAYS if problem.equations.varies else 1)


def zone_diffusions(problem: Problem) -> dict[str, Floats]:
    """Return the diffusion of each mobile species, as [day, zone]."""
    fields = {s.name: problem.diffusion[str(s.diffusion)] for s in problem.model.mobile}
    found = {
        f: np.array([f.by_zone(d) for d in sampled_days(problem)])
        for f in dict.fromkeys(fields.values())
    }
    return {name: found[field] for name, field in fields.items()}


def judged_zones(problem: Problem) -> np.ndarray:
    """Return which zones may decide a cell size."""
    space = problem.space
    return (space.zone_areas > _MATTERS * space.area) & (np.array(space.mesh.zones) != WATER)


def turnover_lengths(problem: Problem) -> dict[tuple[str, str, int], float]:
    """Return √(D/rate) by species, by "mortality" or "growth", and by zone."""
    days = sampled_days(problem)
    values = {n: np.array([f.by_zone(d) for d in days]) for n, f in problem.reaction.items()}
    lengths = {}
    for kind, by_species in turnover_rates(problem.model, values).items():
        for name, diffusion in zone_diffusions(problem).items():
            rate = np.broadcast_to(by_species[name], diffusion.shape).mean(axis=0)
            mean = diffusion.mean(axis=0)
            for zone in np.flatnonzero((rate * mean > 0) & judged_zones(problem)).tolist():
                lengths[name, kind, zone] = math.sqrt(mean[zone] / rate[zone])
    return lengths


def advice(size: float) -> str:
    """Return the sentence that recommends a cell size, rounded down to two digits."""
    unit = 10 ** math.floor(math.log10(size) - 1)
    return f"A cell size of {math.floor(size / unit + 1e-6) * unit:.2g} m would do."

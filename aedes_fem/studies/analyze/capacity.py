"""`analyze --observed`: the capacities at which the zones' equilibria hold an observed count."""

from collections.abc import Mapping

import numpy as np
import scipy

from aedes_fem.analysis.equilibria import wild_equilibrium
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.analyze.records import CapacityFit

_DECADES = 9  # by which the capacities may be scaled up or down


def fit_capacity(
    problem: Problem, by_zone: dict[str, Floats], observed: Mapping[str, float]
) -> CapacityFit:
    """Return the capacities, scaled by one factor, at which the map holds the observed count.

    `by_zone` has each parameter's mean in each zone. `observed` has one species or stage.
    """
    model = problem.model
    wild = [species.name for species in model.wild]
    stages = [species.stage for species in model.wild]
    name, count = next(iter(observed.items()))
    require_known(name, dict.fromkeys([*wild, *stages]), "wild species", "--observed")
    capacity = model.capacity_name
    if len(observed) > 1 or capacity is None or not 0 < count < np.inf:
        raise InputError("--observed needs one count above 0, and a model with a capacity")
    counted = np.isin(wild, model.members(name))

    def capacities(log_factor: float) -> Floats:
        return by_zone[capacity] * 10**log_factor

    def totals(log_factor: float) -> Floats:
        densities, settled = wild_equilibrium(model, by_zone | {capacity: capacities(log_factor)})
        return (densities * settled) @ problem.space.zone_areas

    def excess(log_factor: float) -> float:
        return float(totals(log_factor)[counted].sum() / count - 1)

    log_factor = 0
    if excess(-_DECADES) < 0 < excess(_DECADES):
        log_factor = scipy.optimize.brentq(excess, -_DECADES, _DECADES, xtol=1e-11)
    # With an Allee effect the count jumps from 0, and the root finder stops at the jump.
    if abs(excess(log_factor)) > 1e-6:
        raise InputError(
            f"no capacity gives {count:g} {name}: at these rates a population of that size cannot "
            "sustain itself"
        )

    zones = problem.space.mesh.zones
    return {
        "observed": {name: count},
        "by_zone": dict(zip(zones, capacities(log_factor).tolist(), strict=True)),
        "totals": dict(zip(wild, totals(log_factor).tolist(), strict=True)),
    }

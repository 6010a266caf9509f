"""What each parameter is worth, on the whole map and in each zone, read from a gradient."""

import numpy as np

from aedes_fem.adjoint.differentiable import capacities
from aedes_fem.adjoint.gradient import Gradient
from aedes_fem.adjoint.reaction import ParameterGradient
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.space import Space
from aedes_fem.studies.sensitivities.records import Derivatives, ParameterRecord, finite_or_none

_UNKNOWN: Derivatives = {"derivative": None, "relative": None, "elasticity": None}


def parameter_gradients(
    problem: Problem, gradient: Gradient, objective: float
) -> tuple[dict[str, ParameterRecord], dict[str, Floats]]:
    """Return each parameter's record, and its fields on this rank's cells. Collective.

    `objective` is the value of what was differentiated.
    """
    space = problem.space
    zones = space.mesh.zones
    coefficients = problem.diffusion | problem.reaction
    through_start = gradient.through_start or {}

    def derivatives(added: float, scaled: float) -> Derivatives:
        return {
            "derivative": finite_or_none(added),
            "relative": finite_or_none(scaled),
            "elasticity": finite_or_none(scaled / objective) if objective else None,
        }

    records: dict[str, ParameterRecord] = {}
    fields: dict[str, Floats] = {}
    for name, during_run in sorted(gradient.parameters.items()):
        at_start = through_start.get(name)
        on_cells = during_run + at_start if at_start else during_run
        by_zone = _zone_integrals(space, on_cells)
        added, scaled = by_zone.sum(axis=0)

        if name in fokker_planck_diffusions(problem):
            # Only a change by one factor everywhere leaves alone where the mosquitoes gather.
            if not coefficients[name].uniform:
                added = np.nan
            in_zones = dict.fromkeys(zones, _UNKNOWN)
        else:
            if name in capacities(problem.model):
                # A capacity of 0 stands for a limit, at which there is no derivative.
                at_limit = (coefficients[name].by_zone(0) == 0) & (by_zone[:, 0] == 0)
                by_zone[at_limit, 0] = np.nan
            in_zones = {zone: derivatives(*row) for zone, row in zip(zones, by_zone, strict=True)}
            fields[name] = on_cells.added
            fields[f"{name}.relative"] = on_cells.scaled

        scaled_at_start = _zone_integrals(space, at_start)[:, 1].sum() if at_start else 0.0
        records[name] = {
            **derivatives(added, scaled),
            "through_start": finite_or_none(float(scaled_at_start)),
            "zones": in_zones,
        }
    return records, fields


def fokker_planck_diffusions(problem: Problem) -> list[str]:
    """Return the names of the diffusions that also say where mosquitoes gather."""
    names = set()
    for table in problem.scenario.movement:
        if table.law != "fokker-planck":
            continue
        for species in problem.model.mobile:
            if not table.species or species.name in table.species:
                names.add(str(species.diffusion))
    return sorted(names)


def _zone_integrals(space: Space, on_cells: ParameterGradient) -> Floats:
    """Return the derivatives by a change in each zone, as [zone, (added, scaled)]. Collective."""
    zones = len(space.mesh.zones)
    integrals = [
        np.bincount(space.cell_zones, weights=space.cell_areas * density, minlength=zones)
        for density in (on_cells.added, on_cells.scaled)
    ]
    return reduce(space.comm, integrals).T

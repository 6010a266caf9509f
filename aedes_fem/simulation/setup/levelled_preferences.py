"""The warning of a preference that spans more than the equations allow. No cell size cures it."""

import numpy as np

from aedes_fem.simulation.coefficients.breakpoints import scattered_days
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.movement import LEAST_PREFERENCE

# Chosen by hand. tests/simulation/test_warnings.py has preferences on both sides of the limit.
_MOST_LEVELLED = 0.01  # of the map, on which a preference may be raised to its floor
_SAMPLED_DAYS = 13  # on which a preference that changes is looked at


def levelled_warnings(problem: Problem) -> list[str]:
    """Return a warning for each preference that is raised to its floor on much of the map.

    The taxis that its gradient stands for is lost there. Collective.
    """
    if problem.scenario.solver.well_mixed:
        return []
    warnings = []
    for field in problem.movement_fields:
        if not (field.key.endswith(".preference") and field.spatial):
            continue
        days = scattered_days(problem.scenario.days, _SAMPLED_DAYS if field.varies else 1)
        share = max(_levelled_share(field, problem.space, day) for day in days)
        if share > _MOST_LEVELLED:
            warnings.append(
                f"{field.key} is under a millionth of its highest value on {share:.0%} of the "
                "map. There it is taken as level, and draws no mosquitoes. Give so strong a "
                "taxis as a drift, which is the diffusion times the slope of ln(preference)."
            )
    return warnings


def _levelled_share(preference: Field, space: Space, day: float) -> float:
    values = np.asarray(preference.at(day))
    floor = LEAST_PREFERENCE * space.largest(values.max(initial=0))
    is_raised = (values > 0) & (values < floor)
    return space.mean(is_raised.astype(float))

"""Warnings of formulas of position that the mesh cannot follow. Everything here is collective."""

from collections.abc import Iterator

import numpy as np

from aedes_fem.scenario.sections import Placed
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.zone_entries import by_zone
from aedes_fem.simulation.diagnostics.detail import missed_detail
from aedes_fem.simulation.diagnostics.lengths import advice, sampled_days
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.transport.movement import LEAST_PREFERENCE

# The shares of a formula's integral that the mesh may miss. They were fitted by hand. A wrong one
# would show as random scenarios that are off and silent (tests/random_scenarios/hunt.py), and in
# the tests of detail and of preferences in tests/simulation/diagnostics/.
_MISSED = 0.01
_MISSED_OF_JUMP = 0.015  # a formula that jumps is averaged over its cells, which errs less
_MISSED_OF_STARTING_JUMP = 0.05  # and that keeps the count of a start exactly
MISSED_OF_RESISTANCE = 0.05  # which is the reciprocal of a preference
_MOST_LEVELLED = 0.01  # of the map, on which a preference may be raised to its floor


def starting_fields(problem: Problem) -> list[Field]:
    """Return the starts that are given as a number, a formula or a table by zones."""
    fields = []
    for name, start in problem.scenario.initial.species.items():
        if not isinstance(start, Placed):
            key = f"initial.{name}"
            entries = by_zone(key, start, 0.0, problem.space.mesh)
            fields.append(Field(key, entries, problem.space, problem.climate))
    return fields


def detail_warnings(problem: Problem, size: float) -> Iterator[str]:
    """Yield a warning for each formula that has too much detail for cells of this `size`."""
    coefficients = [*problem.reaction.values(), *problem.diffusion.values()]
    coefficients += [
        field for field in problem.movement_fields if field.key.startswith("movement.")
    ]

    for field in (*coefficients, *starting_fields(problem)):
        if not field.spatial:
            continue
        is_start = field not in coefficients
        days = sampled_days(problem) if field.varies and not is_start else np.zeros(1)

        # Each check says whether it judges the reciprocal, and the share that may be missed.
        checks = [(field.on_cells, _allowed_share(field, is_start))]
        if field in _preferences(problem):  # a narrow dip holds few mosquitoes, but bars their way
            checks.append((True, MISSED_OF_RESISTANCE))
        for reciprocal, allowed in checks:
            missed = missed_detail(field, problem.space, days, reciprocal)
            if missed > allowed:
                yield (
                    f"{field.key} has detail that the mesh misses: on cells of {size:.3g} m, "
                    f"{min(missed, 1):.0%} of the formula is lost or misplaced. "
                    f"{advice(size * allowed / missed)} The edge of a zone is followed exactly."
                )
                break


def levelled_warnings(problem: Problem) -> Iterator[str]:
    """Yield a warning for each preference that is raised to its floor on much of the map.

    The taxis that its gradient stands for is lost there.
    """
    space = problem.space
    for field in _preferences(problem):
        if not field.spatial:
            continue
        days = sampled_days(problem) if field.varies else np.zeros(1)
        for day in days:
            values = np.asarray(field.at(day))
            floor = LEAST_PREFERENCE * space.largest(values.max(initial=0))
            is_raised = (values > 0) & (values < floor)
            share = space.mean(is_raised.astype(float))
            if share > _MOST_LEVELLED:
                yield (
                    f"{field.key} is under a millionth of its highest value on {share:.0%} of the "
                    "map. There it is taken as level, and draws no mosquitoes. Give so strong a "
                    "taxis as a drift, which is the diffusion times the slope of ln(preference)."
                )
                break


def _allowed_share(field: Field, is_start: bool) -> float:
    if not field.switches:
        return _MISSED
    return _MISSED_OF_STARTING_JUMP if is_start else _MISSED_OF_JUMP


def _preferences(problem: Problem) -> list[Field]:
    return [field for field in problem.movement_fields if field.key.endswith(".preference")]

"""`converge`: how far a scenario's final totals are from those of the exact equations."""

import math
from collections.abc import Sequence

from aedes_fem.adjoint.differentiable import with_default_scheme
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import csv_text, write_text
from aedes_fem.base.parallel import on_root
from aedes_fem.meshing.triangles.triangulation import refuse_too_fine
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.solver.stepping.tolerances import tolerance_of
from aedes_fem.studies.records import ConvergeRecord, ErrorEstimate
from aedes_fem.studies.runner import Runner, with_few_rows

_ROUNDING = 1e-9  # relative differences below this say nothing about an order
_LOWEST_ORDER = 1.0  # that is trusted in an extrapolation
_HIGHEST_ORDER = 2.5


def run_converge(scenario: Scenario, runner: Runner, levels: int) -> ConvergeRecord:
    """Halve cells and steps `levels` − 1 times each, and write converge.csv. Collective."""
    if not 3 <= levels <= 8:
        raise InputError(f"an observed order needs from 3 to 8 levels, not {levels}")
    if scenario.solver.well_mixed:
        raise InputError("a well-mixed run has no mesh or step to refine")
    scenario = with_few_rows(scenario)
    facts = runner.check(scenario).mesh_file.facts()
    refuse_too_fine(facts["vertices"] * 2.0 ** (facts["dimension"] * (levels - 1)))
    require_runnable(refined(scenario, mesh=1, time=1), runner)
    runner.warn(runner.begin(scenario, 2 * levels).warnings)

    in_time = [runner.run(refined(scenario, mesh=0, time=level)) for level in range(levels)]
    runner.warn(in_time[0].summary["warnings"])
    # All meshes share one tighter setting, so that its time error cancels in their differences.
    controlled = _with_error_control(scenario)
    in_space = [runner.run(refined(controlled, mesh=level, time=1)) for level in range(levels)]

    totals = {}
    for species in in_time[0].summary["final"]:
        totals[species] = _error_estimate(
            by_mesh=[run.summary["final"][species] for run in in_space],
            by_step=[run.summary["final"][species] for run in in_time],
        )
    on_root(runner.comm, lambda: write_text(runner.folder / "converge.csv", _as_csv(totals)))
    return {
        "day": scenario.days,
        "vertices": [run.summary["mesh"]["vertices"] for run in in_space],
        "steps": [run.summary["steps"] for run in in_time],
        "females": in_time[0].summary["model"]["females"],
        "totals": totals,
    }


def _error_estimate(by_mesh: list[float], by_step: list[float]) -> ErrorEstimate:
    """Return the error of a total, from its values as the cells and the steps are halved."""
    value = by_step[0]  # with the scenario's own cells and steps
    space_order, space_error = richardson(by_mesh)
    time_order, time_error = richardson(by_step)
    error = abs(space_error) + abs(time_error)
    return {
        "value": value,
        "extrapolated": value - space_error - time_error,
        "error": error,
        "relative_error": error / value if value else None,
        "space_error": space_error,
        "space_order": space_order,
        "time_error": time_error,
        "time_order": time_order,
        "by_mesh": by_mesh,
        "by_step": by_step,
    }


def _as_csv(totals: dict[str, ErrorEstimate]) -> str:
    columns = [key for key in ErrorEstimate.__annotations__ if key not in ("by_mesh", "by_step")]
    rows: list[Sequence[object]] = [["species", *columns]]
    for species, estimate in totals.items():
        rows.append([species, *(estimate.get(column) for column in columns)])
    return csv_text(rows)


def _with_error_control(scenario: Scenario) -> Scenario:
    """Return a scenario without a fixed step, whose error would grow as the cells shrink."""
    if scenario.solver.step is None:
        return scenario
    return with_default_scheme(scenario).with_changes({"solver.step": None})


def require_runnable(finer: Scenario, runner: Runner) -> None:
    """Refuse a `refined` scenario that could not be set up. Collective."""
    try:
        runner.check(finer)
    except InputError as error:
        raise InputError(f"this study needs a run with cells of half the size: {error}") from None


def richardson(values: Sequence[float]) -> tuple[float | None, float]:
    """Return the order observed over successive halvings, and the error of the first value.

    With the last three values a, b and c, the order is p = log₂((a − b) / (b − c)) and the limit is
    c − (b − c) / (2ᵖ − 1). For that, p is clipped to the range from 1 to 2.5. There is no order
    where the values have settled, or do not move one way.
    """
    a, b, c = values[-3:]
    coarse = a - b
    fine = b - c
    settled = min(abs(coarse), abs(fine)) <= _ROUNDING * abs(c)
    if settled or coarse * fine < 0:
        order = None
        trusted_order = _LOWEST_ORDER
    else:
        order = math.log2(coarse / fine)
        trusted_order = min(max(order, _LOWEST_ORDER), _HIGHEST_ORDER)
    limit = c - fine / (2**trusted_order - 1)
    return order, values[0] - limit


def refined(scenario: Scenario, mesh: int, time: int) -> Scenario:
    """Return a scenario with its edges halved `mesh` times, and its steps `time` times."""
    solver = scenario.solver
    changes = {
        "domain.refine": scenario.domain.refine + mesh,
        "solver.tolerance": max(1e-12, tolerance_of(solver) / 4**time),  # steps go as its root
    }
    for key in solver.given("step", "max_step"):
        changes[f"solver.{key}"] = getattr(solver, key) / 2**time
    return scenario.with_changes(changes)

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
_TRUSTED_ORDERS = (1.0, 2.5)


def run_converge(scenario: Scenario, runner: Runner, levels: int) -> ConvergeRecord:
    """Halve cells and steps `levels` − 1 times each, and extrapolate. Write converge.csv."""
    if not 3 <= levels <= 8:
        raise InputError(f"an observed order needs from 3 to 8 levels, not {levels}")
    if scenario.solver.well_mixed:
        raise InputError("a well-mixed run has no mesh or step to refine")
    scenario = with_few_rows(scenario)
    facts = runner.check(scenario).mesh_file.facts()
    refuse_too_fine(facts["vertices"] * 2.0 ** (facts["dimension"] * (levels - 1)))
    require_runnable(refined(scenario, 1, 1), runner)
    runner.warn(runner.begin(scenario, 2 * levels).warnings)
    in_time = [runner.run(refined(scenario, 0, level)) for level in range(levels)]
    runner.warn(in_time[0].summary["warnings"])
    # All meshes share one tighter setting, so that its time error cancels in their differences.
    controlled = _with_error_control(scenario)
    in_space = [runner.run(refined(controlled, level, 1)) for level in range(levels)]

    totals: dict[str, ErrorEstimate] = {}
    for name, value in in_time[0].summary["final"].items():
        space, time = ([run.summary["final"][name] for run in runs] for runs in (in_space, in_time))
        space_order, space_error = richardson(space)
        time_order, time_error = richardson(time)
        error = abs(space_error) + abs(time_error)
        totals[name] = {
            "value": value,
            "extrapolated": value - space_error - time_error,
            "error": error,
            "relative_error": error / value if value else None,
            "space_error": space_error,
            "space_order": space_order,
            "time_error": time_error,
            "time_order": time_order,
            "by_mesh": space,
            "by_step": time,
        }
    columns = [key for key in next(iter(totals.values())) if not key.startswith("by_")]
    rows = [[name, *map(estimate.get, columns)] for name, estimate in totals.items()]
    text = csv_text([["species", *columns], *rows])
    on_root(runner.comm, lambda: write_text(runner.folder / "converge.csv", text))
    return {
        "day": scenario.days,
        "vertices": [run.summary["mesh"]["vertices"] for run in in_space],
        "steps": [run.summary["steps"] for run in in_time],
        "females": in_time[0].summary["model"]["females"],
        "totals": totals,
    }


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
    c − (b − c) / (2ᵖ − 1). In the limit, p is clipped to the range from 1 to 2.5.
    """
    coarse, fine = values[-3] - values[-2], values[-2] - values[-1]
    settled = min(abs(coarse), abs(fine)) <= _ROUNDING * abs(values[-1])
    order = None if settled or coarse * fine < 0 else math.log2(coarse / fine)
    low, high = _TRUSTED_ORDERS
    limit = values[-1] - fine / (2 ** min(max(order or low, low), high) - 1)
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

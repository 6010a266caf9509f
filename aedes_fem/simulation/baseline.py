"""The same scenario without its interventions, against which a run is judged."""

from dataclasses import replace

import numpy as np

from aedes_fem.base.errors import Interrupted, RunError
from aedes_fem.base.notices import without_warnings
from aedes_fem.results.dengue import CASES, has_dengue
from aedes_fem.results.result import BySpecies, Result
from aedes_fem.results.summary_format import Baseline
from aedes_fem.simulation.interventions.actions import build_schedule
from aedes_fem.simulation.run import Run, Watcher, simulate

_CHEAP = 5e7  # unknowns times steps, chosen by hand to take a few seconds: see `make bench`
_ROWS = 400  # that a baseline keeps, at most


def baseline_of(run: Run, drawn: bool, watch: Watcher = lambda _: None) -> Baseline | None:
    """Return the counts without interventions, if asked for or cheap and `drawn`. Collective.

    A run with residents gets them at any price, since the cases averted are its answer.
    """
    problem = run.problem
    scenario = problem.scenario
    if not _has_interventions(run):
        return None
    asked_for = scenario.output.baseline
    if asked_for is False:
        return None
    is_required = asked_for or problem.model.residents
    if not is_required and not (drawn and _is_cheap(run)):
        return None

    every = scenario.output.every * int(np.ceil(scenario.days / scenario.output.every / _ROWS))
    untreated = scenario.without_interventions().with_changes(
        {"output.every": every, "solver.cross_check": False}
    )
    schedule = build_schedule(untreated, problem.model, problem.space, problem.timeline.jumps)
    schedule = replace(schedule, pulses=[*schedule.pulses, *run.imports])
    control = replace(problem, scenario=untreated, schedule=schedule)
    try:
        with without_warnings():
            result = simulate(control, watch, run.treated)
    except Interrupted:
        raise
    except RunError as error:
        if is_required:
            raise RunError(
                f"without its interventions, {error} Or set output.baseline = false."
            ) from None
        return None
    baseline: Baseline = {
        "days": result.days.tolist(),
        "totals": _as_lists(result.totals),
        "mean": result.summary["mean"],
        "cases": result.summary["cases"],
    }
    if result.areas:
        baseline["areas"] = {area: _as_lists(counts) for area, counts in result.areas.items()}
        baseline["area_means"] = result.summary["area_means"]
    if run.treated:
        baseline["treated_area"] = result.summary["treated_area"]
    return baseline


def add_cases_averted(result: Result) -> None:
    """Give the summary of a run with cases and a baseline the difference between the two."""
    summary = result.summary
    baseline = summary.get("baseline")
    if not baseline or baseline["cases"] is None or summary["cases"] is None:
        return
    summary["cases_averted"] = baseline["cases"] - summary["cases"]
    if result.areas and has_dengue(summary["model"]):
        summary["area_cases_averted"] = {
            area: baseline["areas"][area][CASES][-1] - float(counts[CASES][-1])
            for area, counts in result.areas.items()
        }


def _as_lists(counts: BySpecies) -> dict[str, list[float]]:
    return {species: values.tolist() for species, values in counts.items()}


def _has_interventions(run: Run) -> bool:
    """Return whether the scenario or a script does anything but bring in people or infections."""
    scenario = run.problem.scenario
    model = run.problem.model
    imports = [release for release in scenario.release if release.is_import(model)]
    if len(scenario.interventions()) > len(imports):
        return True
    arrivals = model.imported.union(*(release.shares for release in imports))
    return not arrivals.issuperset(run.engine.history.pulsed)


def _is_cheap(run: Run) -> bool:
    problem = run.problem
    initial = problem.scenario.initial
    stays_at_rest = initial.is_steady and not problem.equations.varies
    unknowns = len(problem.space.mesh.points) * len(problem.model.names)
    work = unknowns * run.engine.history.work["steps"]
    return stays_at_rest or problem.scenario.solver.well_mixed or work < _CHEAP

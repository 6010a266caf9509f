"""A plan tried over the uncertainty of a fit."""

import math
from dataclasses import replace
from pathlib import Path

from aedes_fem.scenario.keys import get_key
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.fit.draws import Draws, draws_of
from aedes_fem.studies.planning.campaign import Plan
from aedes_fem.studies.planning.records import DrawsRecord
from aedes_fem.studies.planning.trials import Trials
from aedes_fem.studies.run_warnings import worst_warnings
from aedes_fem.studies.runner import with_few_rows

_RESERVES = (1.0, 1.25, 1.5, 2.0)  # multiples of the plan


def draws_for(scenario: Scenario, folder: Path, count: int, seed: int) -> Draws:
    """Return draws from a fit, with a warning if the scenario is not the fitted one."""
    draws = draws_of(folder, count, seed)
    scenario.with_changes(draws.values[0])  # refuses a key that this scenario lacks

    given = scenario.to_dict()
    for key, fitted in draws.best.items():
        if not _same(get_key(given, key), fitted):
            warning = (
                f"the plan is made for the scenario's own {key}, which is not the fitted "
                f"{fitted:.5g}. To plan for the fitted values, start from fitted.toml."
            )
            return replace(draws, warnings=[*draws.warnings, warning])
    return draws


def try_over(draws: Draws, trials: Trials, plan: Plan) -> DrawsRecord:
    """Run a plan for each draw, and larger ones for those in which it misses. Collective."""
    record: DrawsRecord = {"values": draws.values, "figures": [], "reserves": []}
    missed = draws.values
    for factor in _RESERVES:
        larger = trials.campaign.scaled(plan, factor)
        figures, warnings = _run_with_each(missed, trials, larger)
        if factor == 1:
            record["figures"] = figures
            trials.runner.warn(worst_warnings(warnings))

        missed = [
            values
            for values, reached in zip(missed, figures, strict=True)
            if not trials.goal.met(reached)
        ]
        met = (len(draws.values) - len(missed)) / len(draws.values)
        record["reserves"].append({"factor": factor, "released": larger.total, "share_met": met})
        if not missed:
            break
    return record


def _run_with_each(
    draws: list[dict[str, float]], trials: Trials, plan: Plan
) -> tuple[list[dict[str, float]], dict[str, list[str]]]:
    """Return the goal's figures for a plan in each draw, and the warnings by draw. Collective."""
    runner = trials.runner
    planned = with_few_rows(trials.campaign.scenario_of(plan))
    scenarios = [planned.with_changes(values) for values in draws]
    figures = []
    warnings = {}
    for scenario, run in zip(scenarios, runner.run_all(scenarios), strict=True):
        map_figures, _ = trials.goal.map_figures(scenario, runner, "in one of the draws")
        figures.append(trials.figures(run) | map_figures)
        warnings[f"draw {len(figures)}"] = run.summary["warnings"]
    return figures, warnings


def _same(value: object, fitted: float) -> bool:
    return isinstance(value, int | float) and math.isclose(value, fitted, rel_tol=1e-3)

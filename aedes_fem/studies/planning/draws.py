"""A plan tried over the uncertainty of a fit."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.text import read_json
from aedes_fem.scenario.keys import get_key
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.schema import INTERVENTIONS
from aedes_fem.studies.fit.estimation import MISREAD
from aedes_fem.studies.fit.ranges import Range, values_at
from aedes_fem.studies.fit.records import ObservationsRecord
from aedes_fem.studies.planning.campaign import Plan
from aedes_fem.studies.planning.plan_records import DrawsRecord
from aedes_fem.studies.planning.trials import Trials
from aedes_fem.studies.run_warnings import worst_warnings
from aedes_fem.studies.runner import with_few_rows

_RESERVES = (1.0, 1.25, 1.5, 2.0)  # multiples of the plan
_MOST_DRAWS = 10_000
_PROPOSALS = 200_000  # of which those within the ranges are kept


@dataclass(frozen=True)
class Draws:
    """Values of the fitted keys, each set as likely as the fit finds it."""

    values: list[dict[str, float]]
    warnings: list[str]


def draws_of(folder: Path, scenario: Scenario, count: int, seed: int) -> Draws:
    """Draw from a fit's normal approximation, cut off at the ends of its ranges."""
    if not 1 <= count <= _MOST_DRAWS:
        raise InputError(f"give from 1 to {_MOST_DRAWS:,} draws; found {count}")
    path = folder / "fit.json" if folder.is_dir() else folder
    fit = cast(ObservationsRecord, read_json(path))
    if not isinstance(fit, dict) or fit.get("kind") != "observations":
        raise InputError(f"{path}: --fit needs the results of `fit SCENARIO.toml`")

    ranges = {key: Range(low, high) for key, (low, high) in fit["ranges"].items()}
    best = {key: cast(float, fit["parameters"][key]["value"]) for key in ranges}
    centre = [span.share(best[key]) for key, span in ranges.items()]
    random = np.random.default_rng(seed)
    proposals = random.multivariate_normal(centre, fit["covariance"], _PROPOSALS)
    within_ranges = ((proposals >= 0) & (proposals <= 1)).all(axis=1)
    points = proposals[within_ranges][:count]
    if len(points) < count:
        raise InputError(f"{path}: the fit leaves its keys too uncertain to draw from")

    of_interventions = [key for key in ranges if key.partition(".")[0] in INTERVENTIONS]
    drawn_keys = [key for key in ranges if key not in (MISREAD, *of_interventions)]
    if not drawn_keys:
        raise InputError(f"{path}: the fit varied nothing but interventions, so nothing is drawn")
    values = []
    for point in points:
        at_point = values_at(ranges, point)
        values.append({key: at_point[key] for key in drawn_keys})
    scenario.with_changes(values[0])  # refuses a key that this scenario lacks

    warnings = [f"the draws leave {key} alone, as an intervention" for key in of_interventions]
    given = scenario.to_dict()
    if differing := [key for key in drawn_keys if not _same(get_key(given, key), best[key])]:
        warnings.append(
            f"the plan is made for the scenario's own {differing[0]}, which is not the fitted "
            f"{best[differing[0]]:.5g}. To plan for the fitted values, start from fitted.toml."
        )
    return Draws(values, warnings)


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

"""The runs of a sweep, and the files that it writes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from aedes_fem.base.errors import AedesError, InputError, Interrupted, RunError, WriteError
from aedes_fem.base.files import csv_text, write_text
from aedes_fem.base.parallel import on_root
from aedes_fem.results.result import Result
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.scenario import Scenario, unused_constants
from aedes_fem.simulation.accuracy.answers import is_measured
from aedes_fem.studies.fit.draws import Draws
from aedes_fem.studies.goals import Goal
from aedes_fem.studies.run_warnings import new_kinds, worst_warnings
from aedes_fem.studies.runner import Runner, succeeded
from aedes_fem.studies.study_mesh import choice_key
from aedes_fem.studies.sweep.averted import Comparison, baseline_warnings, has_cases
from aedes_fem.studies.sweep.comparison import groups_of, row_of, with_outcomes
from aedes_fem.studies.sweep.odds import checked_goal, judged, odds_columns
from aedes_fem.studies.sweep.records import Judged, SweepGroup, SweepRecord, SweepRow
from aedes_fem.studies.sweep.variants import Variant, fitted_draws, variants_of


def run_sweep(scenario: Scenario, runner: Runner, goal: str | None = None) -> SweepRecord:
    """Run the scenario's `[sweep]`, and write its tables. Collective.

    A variant that fails gets a row that says why. Only if all fail does the sweep itself.
    """
    draws = on_root(runner.comm, lambda: fitted_draws(scenario.sweep))
    variants = variants_of(scenario, draws)
    built = [variant.applied_to(scenario) for variant in variants]
    valid = [changed for changed in built if isinstance(changed, Scenario)]
    if not valid:
        succeeded(built)  # raises the first failure
    goals = [checked_goal(goal, one) if isinstance(one, Scenario) else None for one in built]
    with_chance = [changed for changed in valid if changed.chance]
    controls = [_control(changed) for changed in valid]
    distinct = {changed.model_dump_json(warnings=False) for changed in (*valid, *controls)}
    model = runner.begin(scenario, len(distinct) + len(with_chance)).model
    runner.warn(text for checked in goals if checked for text in checked.warnings)
    runner.warn(_idle_constants(scenario, valid))
    runner.warn(_sample_warnings(variants, valid, draws))
    _resolve(runner, variants, built)

    runs = runner.run_each([*valid, *controls])
    results = runs[: len(valid)]
    if not any(isinstance(result, Result) for result in results):
        succeeded(results)  # raises the first failure
    pairs = zip(results, runs[len(valid) :], strict=True)
    comparisons = []
    for variant, changed in zip(variants, built, strict=True):
        if isinstance(changed, AedesError):
            comparisons.append(Comparison(variant, result=changed, control=changed))
        else:
            comparisons.append(Comparison(variant, *next(pairs)))
    verdicts = _judge(comparisons, built, goals, runner)
    runner.warn(_warnings(comparisons))

    areas = list(dict.fromkeys(area for changed in valid for area in changed.area_names))
    rows = [row_of(number, comparison, areas) for number, comparison in enumerate(comparisons)]
    rows = with_outcomes(rows, comparisons, areas)
    for row, columns in zip(rows, odds_columns(verdicts, len(rows)), strict=True):
        cast(dict[str, object], row).update(columns)
    groups = groups_of(comparisons, rows, areas)
    ranking = [group["label"] for group in sorted(groups, key=_rank)]
    answers = _best_and_worst(ranking, comparisons, built)
    if has_cases(comparisons):
        runner.warn(baseline_warnings({group["label"]: group["averted"] for group in groups}))
        answers |= _baseline_of_the_best(answers, comparisons)
        on_root(runner.comm, lambda: _write_ranking(runner.folder, groups, areas))
    error = runner.measure(answers)
    on_root(runner.comm, lambda: _write_tables(runner.folder, rows, comparisons))
    record: SweepRecord = {
        "counted": [str(species) for species in model.counted],
        "runs": rows,
        "failed": [row["status"] for row in rows].count("failed"),
        "samples": scenario.sweep.samples if scenario.sweep.sample or draws else 1,
        "groups": groups,
        "ranking": ranking,
        **error,
    }
    if has_cases(comparisons):
        by_cost = {group["averted"]["cost_rank"] or 0: group["label"] for group in groups}
        record["cost_ranking"] = [by_cost[rank] for rank in sorted(by_cost) if rank]
    if draws:
        record["drawn"] = list(draws.best)
    if verdicts:
        record["judged"] = verdicts
    if goal is not None:
        record["goal"] = goal
    return record


def _judge(
    comparisons: list[Comparison],
    built: Sequence[Scenario | AedesError],
    goals: Sequence[Goal | None],
    runner: Runner,
) -> list[Judged]:
    """Return the odds and the verdict of each run that has any.

    A run whose replicates fail becomes a failed one among the `comparisons`.
    """
    records = []
    warnings = {}
    for number, (scenario, goal) in enumerate(zip(built, goals, strict=True)):
        variant, result, _ = comparisons[number]
        if not isinstance(scenario, Scenario) or not isinstance(result, Result):
            continue
        if not scenario.chance and not goal:
            continue
        try:
            record, given = judged(number, variant.label, scenario, result, goal, runner)
        except (Interrupted, WriteError):
            raise
        except (InputError, RunError) as error:
            comparisons[number] = comparisons[number]._replace(result=error)
            continue
        records.append(record)
        warnings[variant.describe(number)] = given
    results = [comparison.result for comparison in comparisons]
    if not any(isinstance(result, Result) for result in results):
        succeeded(results)  # raises the first failure
    runner.warn(worst_warnings(warnings))
    return records


def _resolve(
    runner: Runner, variants: Sequence[Variant], built: Sequence[Scenario | AedesError]
) -> None:
    """Choose each domain's cells for the first and the last variant of every case on it.

    Cases averted are a difference, so where there are cases the cells also suit the baseline.
    """
    alike: dict[tuple[str, str], list[Scenario]] = {}
    for variant, scenario in zip(variants, built, strict=True):
        if isinstance(scenario, Scenario) and scenario.solver.adapts:
            alike.setdefault((variant.case, choice_key(scenario)), []).append(scenario)
    for scenarios in alike.values():
        for index in sorted({0, len(scenarios) - 1}):
            typical = scenarios[index]
            try:
                runner.resolve(typical)
                if typical.dengue or typical.solved_model.cases is not None:
                    runner.resolve(_control(typical))
            except Interrupted:
                raise
            except (InputError, RunError):  # the variant's own run will say so, in its row
                continue


def _best_and_worst(
    ranking: Sequence[str],
    comparisons: Sequence[Comparison],
    built: Sequence[Scenario | AedesError],
) -> dict[str, Scenario]:
    """Return the first run of the best and of the worst variant on the map, by description."""
    first_runs: dict[str, tuple[str, Scenario]] = {}
    for number, ((variant, result, _), scenario) in enumerate(zip(comparisons, built, strict=True)):
        if isinstance(result, Result) and isinstance(scenario, Scenario) and is_measured(scenario):
            first_runs.setdefault(variant.label, (variant.describe(number), scenario))
    ranked = [first_runs[label] for label in ranking if label in first_runs]
    return dict(ranked[:1] + ranked[-1:])


def _baseline_of_the_best(
    answers: dict[str, Scenario], comparisons: Sequence[Comparison]
) -> dict[str, Scenario]:
    """Return the run without control of the first answer, whose error is in its cases averted."""
    for number, (variant, _, control) in enumerate(comparisons):
        name = variant.describe(number)
        if [name] == list(answers)[:1] and isinstance(control, Result):
            return {f"{name}, without control": _control(answers[name])}
    return {}


def _sample_warnings(
    variants: Sequence[Variant], scenarios: Sequence[Scenario], draws: Draws | None
) -> list[str]:
    """Return what the samples leave alone, and whether a fit's draws go to other models."""
    warnings = list(draws.warnings) if draws else []
    if left_out := dict.fromkeys(key for variant in variants for key in variant.left_out):
        warnings.append(
            f"some of the models have no {' or '.join(left_out)}, and only the others get such "
            "samples"
        )
    if draws and draws.model:
        fitted = Path(draws.model).name
        if others := sorted({Path(changed.model).name for changed in scenarios} - {fitted}):
            warnings.append(
                f"the fit was made with {fitted}, and its draws are also given to "
                f"{' and '.join(others)}, where the same values may mean another population"
            )
    return warnings


def _idle_constants(scenario: Scenario, variants: Sequence[Scenario]) -> list[str]:
    """Return a warning for each swept constant that no variant's formulas name, nor any link."""
    sweep = scenario.sweep
    idle = set.intersection(
        *(set(unused_constants(variant, [*sweep.vary, *sweep.sample])) for variant in variants)
    )
    for text in sweep.link.values():
        idle -= {name.removeprefix("constants_") for name in Formula(str(text)).names}
    return [
        f"constants.{name} is swept, but no formula of the scenario names it, so it changes nothing"
        for name in sorted(idle)
    ]


def _control(scenario: Scenario) -> Scenario:
    """Return a scenario without its interventions, on the same mesh."""
    control = scenario.without_interventions()
    if not scenario.domain.release_cell_size:
        return control
    releases = []
    for release, table in zip(scenario.release, scenario.to_dict()["release"], strict=True):
        if release in control.release:
            releases.append(table)
        else:  # it releases nothing, but the mesh is still refined at its place
            releases.append({"species": table["species"], "count": 0, "where": table["where"]})
    return control.with_changes({"release": releases})


def _warnings(comparisons: Sequence[Comparison]) -> list[str]:
    """Return the worst warnings, each with its run. Those of a control count for its variant."""
    by_run = {}
    for number, (variant, result, control) in enumerate(comparisons):
        if not isinstance(result, Result):
            continue
        warnings = list(result.summary["warnings"])
        if isinstance(control, Result):
            further = new_kinds(control.summary["warnings"], given=warnings)
            warnings += [f"without control, {text}" for text in further]
        else:
            warnings.append(f"the run without control failed, so there is no comparison: {control}")
        by_run[variant.describe(number)] = warnings
    return worst_warnings(by_run)


def _rank(group: SweepGroup) -> tuple[float, float]:
    """Order by the most cases averted, or else by the most suppression and the fewest females."""
    if "averted" in group:
        return group["averted"]["rank"] or math.inf, group["cases"] or 0
    return -(group["suppression"] or 0), group["mean_females"] or 0


def _write_ranking(folder: Path, groups: Sequence[SweepGroup], areas: Sequence[str]) -> None:
    """Write a row for each plan and place. A band becomes two columns, such as `cost_low`."""
    rows = []
    for area in ("", *areas):
        in_place = []
        for group in groups:
            averted = group["areas"][area]["averted"] if area else group["averted"]
            figures = {**averted, "cost": group["cost"], "cost_band": group["cost_band"]}
            row: dict[str, Any] = {"area": area, "plan": group["label"]}
            for name, value in figures.items():
                if isinstance(value, list):
                    stem = name.removesuffix("_band")
                    row[f"{stem}_low"], row[f"{stem}_high"] = value
                else:
                    row[name] = value
            in_place.append(row)
        rows += sorted(in_place, key=lambda row: row["rank"] or math.inf)
    write_text(folder / "ranking.csv", csv_text([list(rows[0]), *(row.values() for row in rows)]))


def _write_tables(folder: Path, rows: list[SweepRow], comparisons: Sequence[Comparison]) -> None:
    write_text(folder / "sweep.csv", csv_text([list(rows[0]), *(row.values() for row in rows)]))
    curves: list[list[object]] = [["run", "day", "females"]]
    for number, comparison in enumerate(comparisons):
        result = comparison.result
        if isinstance(result, Result):
            for day, females in zip(result.days, result.females, strict=True):
                curves.append([number, day, females])
    write_text(folder / "curves.csv", csv_text(curves))

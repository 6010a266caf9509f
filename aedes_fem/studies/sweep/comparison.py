"""The figures by which a sweep compares its runs: a row for each, and medians over samples."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import AedesError
from aedes_fem.results.dengue import CASES, has_dengue
from aedes_fem.results.result import Result
from aedes_fem.scenario.areas import name_in_formulas
from aedes_fem.simulation.observers.counts import FinalCount, MeanCount
from aedes_fem.studies.measures import measures
from aedes_fem.studies.sweep.averted import (
    BAND,
    Comparison,
    averted_by_plan,
    averted_in_run,
    has_cases,
    quantiles,
)
from aedes_fem.studies.sweep.records import AreaFigures, SweepGroup, SweepRow


def row_of(number: int, comparison: Comparison, areas: Sequence[str]) -> SweepRow:
    """Return a run's row of sweep.csv."""
    variant, result, control = comparison
    figures: dict[str, float] = {}
    released = None
    suppression = None
    error = ""
    if isinstance(result, AedesError):
        error = str(result)
    else:
        figures = measures(result)
        released = _released(result)
        if isinstance(control, AedesError):
            error = f"the run without control failed: {control}"
        else:
            suppression = _suppression(figures["mean_females"], measures(control)["mean_females"])

    fixed_columns: SweepRow = {
        "run": number,
        "case": variant.case,
        "mean_females": figures.get("mean_females"),
        "final_females": figures.get("females"),
        "suppression": suppression,
        "released": released,
        "dose": figures.get("dose"),
        "cases": figures.get("cases"),
        "status": "ok" if isinstance(result, Result) else "failed",
        "error": error,
        "caught": figures.get("caught"),
    }
    # The swept keys, which no type can list, are the columns after the first two.
    row = {"run": number, "case": variant.case, **variant.swept, **fixed_columns}
    for area in areas:
        for name, value in _area_figures(area, comparison).items():
            row[_area_column(area, name)] = value
    return cast(SweepRow, row)


def with_outcomes(
    rows: Sequence[SweepRow], comparisons: Sequence[Comparison], areas: Sequence[str]
) -> list[SweepRow]:
    """Return the rows with the columns of the cost and of the cases averted, if there are any."""
    costs = [_cost(result) for _, result, _ in comparisons]
    columns: list[dict[str, object]] = [dict(row) for row in rows]
    if any(cost is not None for cost in costs):
        for row, cost in zip(columns, costs, strict=True):
            row["cost"] = cost
    if has_cases(comparisons):
        for row, comparison in zip(columns, comparisons, strict=True):
            row.update(averted_in_run(comparison, None))
            for area in areas:
                for name, value in averted_in_run(comparison, area).items():
                    row[_area_column(area, name)] = value
    return cast(list[SweepRow], columns)


def groups_of(
    comparisons: Sequence[Comparison], rows: Sequence[SweepRow], areas: Sequence[str]
) -> list[SweepGroup]:
    """Return a group for each label, of its runs that succeeded. Each comparison has a row."""
    numbers_by_label: dict[str, list[int]] = {}
    for number, comparison in enumerate(comparisons):
        if isinstance(comparison.result, Result):
            numbers_by_label.setdefault(comparison.variant.label, []).append(number)
    plans = {}
    groups = {}
    for label, numbers in numbers_by_label.items():
        plans[label] = [comparisons[n] for n in numbers]
        groups[label] = _group(label, plans[label], [rows[n] for n in numbers], areas)

    if has_cases(comparisons):
        for label, averted in averted_by_plan(plans, None).items():
            groups[label]["averted"] = averted
        for area in areas:
            for label, averted in averted_by_plan(plans, area).items():
                groups[label]["areas"][area]["averted"] = averted
    return list(groups.values())


def _cost(result: Result | AedesError) -> float | None:
    return result.summary.get("cost") if isinstance(result, Result) else None


def _released(result: Result) -> float:
    """Return the mosquitoes released as a control, which leaves out imported infections."""
    imported = result.summary["model"].get("imported", ())
    released = result.summary["released"]
    return float(sum(count for species, count in released.items() if species not in imported))


def _suppression(females: float, without_control: float) -> float | None:
    """Return the share of the females that control removes, or None if there would be none."""
    return 1 - females / without_control if without_control else None


def _area_column(area: str, figure: str) -> str:
    return f"{name_in_formulas(area)}.{figure}"


def _area_figures(area: str, comparison: Comparison) -> AreaFigures:
    """Return the figures of a run in an area. They are None if it failed, or has no such area."""
    _, result, control = comparison
    if not isinstance(result, Result) or area not in result.areas:
        return {"mean_females": None, "final_females": None, "suppression": None}
    females = tuple(result.summary["model"]["females"])
    mean = MeanCount(females, area)
    suppression = None
    if isinstance(control, Result):
        suppression = _suppression(mean.of(result), mean.of(control))
    return {
        "mean_females": mean.of(result),
        "final_females": FinalCount(females, area).of(result),
        "suppression": suppression,
    }


def _group(
    label: str, samples: list[Comparison], rows: list[SweepRow], areas: Sequence[str]
) -> SweepGroup:
    results = [sample.result for sample in samples if isinstance(sample.result, Result)]
    controls = [sample.control for sample in samples if isinstance(sample.control, Result)]
    days = results[0].days

    def median(column: str) -> float | None:
        _, middle, _ = _quantiles(rows, column)
        return middle

    def medians_in(area: str) -> AreaFigures:
        return {
            "mean_females": median(_area_column(area, "mean_females")),
            "final_females": median(_area_column(area, "final_females")),
            "suppression": median(_area_column(area, "suppression")),
        }

    low_suppression, suppression, high_suppression = _quantiles(rows, "suppression")
    low_cost, cost, high_cost = quantiles(map(_cost, results))
    group: SweepGroup = {
        "mean_females": median("mean_females"),
        "final_females": median("final_females"),
        "suppression": suppression,
        "released": median("released"),
        "dose": median("dose"),
        "caught": median("caught"),
        "cases": median("cases"),
        "label": label,
        "suppression_band": [low_suppression, high_suppression],
        "days": days.tolist(),
        "females": _curves(results, days, _females),
        "without_control": _curves(controls, days, _females),
        "areas": {area: medians_in(area) for area in areas},
        "start": results[0].summary["start"],
        "cost": cost,
        "cost_band": [low_cost, high_cost],
        "without_cost": _without_cost(results),
    }
    if has_dengue(results[0].summary["model"]):
        group["cases_by_day"] = _curves(results, days, _cases_so_far)
        group["cases_by_day_without_control"] = _curves(controls, days, _cases_so_far)
    return group


def _quantiles(rows: list[SweepRow], column: str) -> list[float | None]:
    """Return the quantiles `BAND` of a column, which are None if it has no value."""
    return quantiles(cast(dict[str, float | None], row)[column] for row in rows)


def _without_cost(results: list[Result]) -> list[str]:
    """Return the keys of the interventions that have no cost."""
    costs = results[0].summary.get("costs", {})
    return [key for key, cost in costs.items() if cost is None]


def _curves(
    runs: list[Result], days: Floats, counts: Callable[[Result], Floats]
) -> list[list[float]]:
    """Return the quantiles `BAND` of some counts on some days, as [quantile, day]."""
    if not runs:
        return []
    curves = [np.interp(days, run.days, counts(run)) for run in runs]
    return np.quantile(curves, BAND, axis=0).tolist()


def _females(run: Result) -> Floats:
    return run.females


def _cases_so_far(run: Result) -> Floats:
    return run.totals[CASES]

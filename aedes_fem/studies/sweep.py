"""`sweep`: many variants of a scenario, each set against its own run without control."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.errors import AedesError, InputError, require_known
from aedes_fem.base.files import csv_text, write_text
from aedes_fem.base.parallel import on_root
from aedes_fem.results.result import Result
from aedes_fem.scenario.areas import name_in_formulas
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import Sweep
from aedes_fem.simulation.observers.counts import FinalCount, MeanCount
from aedes_fem.studies.measures import measures
from aedes_fem.studies.records import AreaFigures, SweepGroup, SweepRecord, SweepRow
from aedes_fem.studies.run_warnings import new_kinds, worst_warnings
from aedes_fem.studies.runner import Runner, succeeded, with_few_rows

BAND = (0.05, 0.5, 0.95)

type _Outcome = Result | AedesError


@dataclass(frozen=True)
class _Variant:
    case: str
    label: str  # shared by the samples of one choice of listed values
    shown: dict[str, object]  # the columns of its row
    changes: dict[str, object]


def run_sweep(scenario: Scenario, runner: Runner) -> SweepRecord:
    """Run the scenario's `[sweep]`, and write sweep.csv and curves.csv."""
    variants = _variants(scenario.sweep)
    built = [_built(scenario, variant) for variant in variants]
    valid = [item for item in built if isinstance(item, Scenario)]
    if not valid:
        succeeded(built)
    controls = [_control(item) for item in valid]
    distinct = {item.model_dump_json(warnings=False) for item in (*valid, *controls)}
    model = runner.begin(scenario, len(distinct)).model
    runs = runner.run_each([*valid, *controls])
    if all(isinstance(outcome, AedesError) for outcome in runs[: len(valid)]):
        succeeded(runs)
    pairs = iter(zip(runs[: len(valid)], runs[len(valid) :], strict=True))
    outcomes = [next(pairs) if isinstance(item, Scenario) else (item, item) for item in built]
    runner.warn(_warnings(variants, outcomes))

    areas = list(dict.fromkeys(area for item in valid for area in item.area_names))
    rows = [
        _row(number, variant, *pair, areas)
        for number, (variant, pair) in enumerate(zip(variants, outcomes, strict=True))
    ]
    groups = [
        _group(label, [rows[i] for i in members], [outcomes[i] for i in members], areas)
        for label, members in _by_label(variants, outcomes).items()
    ]
    on_root(runner.comm, lambda: _write_tables(runner, rows, [result for result, _ in outcomes]))
    return {
        "counted": list(map(str, model.counted)),
        "runs": rows,
        "failed": sum(row["status"] != "ok" for row in rows),
        "samples": scenario.sweep.samples if scenario.sweep.sample else 1,
        "groups": groups,
        "ranking": [
            group["label"]
            for group in sorted(
                groups, key=lambda g: (-(g["suppression"] or 0), g["mean_females"] or 0)
            )
        ],
    }


def check_cases(scenario: Scenario) -> None:
    """Refuse a `[sweep]` with a case that gives no valid scenario."""
    first = {variant.case: variant for variant in reversed(_variants(scenario.sweep))}
    for case, variant in first.items():
        if isinstance(error := _built(scenario, variant), AedesError):
            raise InputError(f"sweep{f'.cases.{case}' if case else ''}: {error}")


def _variants(sweep: Sweep) -> list[_Variant]:
    if sweep.is_empty:
        raise InputError("there is nothing to sweep: give --vary, or a [sweep] table")
    for key in sorted(sweep.vary.keys() & sweep.sample.keys()):
        raise InputError(f"sweep: {key} has both a list of values and a range. Give one of them.")
    cases, samples = sweep.cases or {"": {}}, _samples(sweep)
    count = len(cases) * len(samples) * math.prod(map(len, sweep.vary.values()))
    limits.refuse_above(limits.RUNS, count, "runs in the sweep", "Vary fewer keys at once.")
    variants = []
    for (case, changes), values, sample in itertools.product(
        cases.items(), itertools.product(*sweep.vary.values()), samples
    ):
        listed = dict(zip(sweep.vary, values, strict=True))
        shown = listed | sample | _linked(sweep, listed | sample)
        parts = [case, *(f"{_short(key, sweep)} = {_text(value)}" for key, value in listed.items())]
        label = ", ".join(filter(None, parts)) or "the scenario"
        variants.append(_Variant(case, label, shown, changes | shown))
    return variants


def _samples(sweep: Sweep) -> list[dict[str, float]]:
    """Return a Latin hypercube. Every case gets the same one, so that comparisons are paired."""
    if not sweep.sample:
        return [{}]
    random, count = np.random.default_rng(sweep.seed), sweep.samples
    columns = {
        key: low + (high - low) * (random.permutation(count) + random.random(count)) / count
        for key, (low, high) in sweep.sample.items()
    }
    return [{key: float(column[n]) for key, column in columns.items()} for n in range(count)]


def _short(key: str, sweep: Sweep) -> str:
    """Return the last part of a key, or more of it where that is shared or is a number."""
    last, others = key.rpartition(".")[2], [k for k in (*sweep.vary, *sweep.sample) if k != key]
    clear = last.isidentifier() and not any(other.endswith(f".{last}") for other in others)
    return last if clear else key.replace(".", "_")


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _linked(sweep: Sweep, values: Mapping[str, object]) -> dict[str, float]:
    known = {_short(k, sweep): v for k, v in values.items() if isinstance(v, int | float)}
    linked = {}
    for key, text in sweep.link.items():
        formula = Formula(str(text))
        for name in sorted(formula.names):
            require_known(name, known, "swept number", f"sweep.link.{key}")
        linked[key] = float(formula(known))
    return linked


def _built(scenario: Scenario, variant: _Variant) -> Scenario | AedesError:
    try:
        return with_few_rows(scenario.with_changes({"sweep": None} | variant.changes))
    except InputError as error:
        return error


def _control(scenario: Scenario) -> Scenario:
    """Return a scenario without its interventions, on the same mesh."""
    control = scenario.without_interventions()
    if not scenario.domain.release_cell_size:
        return control
    releases = [  # the mesh is refined at their places
        table
        if release in control.release
        else {"species": table["species"], "count": 0, "where": table["where"]}
        for release, table in zip(scenario.release, scenario.to_dict()["release"], strict=True)
    ]
    return control.with_changes({"release": releases})


def _warnings(variants: list[_Variant], outcomes: Sequence[tuple[_Outcome, _Outcome]]) -> list[str]:
    """Return the worst warnings, each with its run. Those of a control count for its variant."""
    by_run = {}
    for number, (variant, (result, control)) in enumerate(zip(variants, outcomes, strict=True)):
        if isinstance(result, Result):
            settings = [f"{key} = {_text(value)}" for key, value in variant.shown.items()]
            label = ", ".join(filter(None, [f"run {number}", variant.case, *settings]))
            own = result.summary["warnings"]
            of_control = control.summary["warnings"] if isinstance(control, Result) else []
            extra = [f"without control, {text}" for text in new_kinds(of_control, own)]
            by_run[label] = [*own, *extra]
    return worst_warnings(by_run)


def _released(result: Result) -> float:
    """Return the mosquitoes released as a control, which leaves out imported infections."""
    imported = result.summary["model"].get("imported", ())
    return float(sum(n for name, n in result.summary["released"].items() if name not in imported))


def _row(
    number: int, variant: _Variant, result: _Outcome, control: _Outcome, areas: Sequence[str]
) -> SweepRow:
    figures = measures(result) if isinstance(result, Result) else {}
    untreated = measures(control)["mean_females"] if isinstance(control, Result) else None
    error = f"the run without control failed: {control}" if untreated is None else ""
    row: SweepRow = {
        "run": number,
        "case": variant.case,
        "mean_females": figures.get("mean_females"),
        "final_females": figures.get("females"),
        "suppression": 1 - figures["mean_females"] / untreated if figures and untreated else None,
        "released": _released(result) if isinstance(result, Result) else None,
        "dose": figures.get("dose"),
        "cases": figures.get("cases"),
        "status": "ok" if figures else "failed",
        "error": error if figures else str(result),
        "caught": figures.get("caught"),
    }
    in_areas = {
        _area_column(area, name): value
        for area in areas
        for name, value in _area_figures(area, result, control).items()
    }
    # The swept keys, which no type can list, are the columns after these two.
    return cast(SweepRow, {"run": number, "case": variant.case, **variant.shown, **row, **in_areas})


def _area_column(area: str, figure: str) -> str:
    return f"{name_in_formulas(area)}.{figure}"


def _area_figures(area: str, result: _Outcome, control: _Outcome) -> AreaFigures:
    """Return the figures of a run in an area. They are None if it failed, or has no such area."""
    if not isinstance(result, Result) or area not in result.areas:
        return {"mean_females": None, "final_females": None, "suppression": None}
    females = tuple(result.summary["model"]["females"])
    mean = MeanCount(females, area)
    untreated = mean.of(control) if isinstance(control, Result) else None
    return {
        "mean_females": mean.of(result),
        "final_females": FinalCount(females, area).of(result),
        "suppression": 1 - mean.of(result) / untreated if untreated else None,
    }


def _by_label(
    variants: list[_Variant], outcomes: Sequence[tuple[_Outcome, _Outcome]]
) -> dict[str, list[int]]:
    members: dict[str, list[int]] = {}
    for index, (variant, (result, _)) in enumerate(zip(variants, outcomes, strict=True)):
        if isinstance(result, Result):
            members.setdefault(variant.label, []).append(index)
    return members


def _group(
    label: str,
    rows: list[SweepRow],
    outcomes: Sequence[tuple[_Outcome, _Outcome]],
    areas: Sequence[str],
) -> SweepGroup:
    results, controls = (
        [run for run in runs if isinstance(run, Result)] for runs in zip(*outcomes, strict=True)
    )
    days = results[0].days

    def band(runs: list[Result]) -> list[list[float]]:
        curves = [np.interp(days, run.days, run.females) for run in runs]
        return np.quantile(curves, BAND, axis=0).tolist() if curves else []

    def quantiles(column: str) -> list[float | None]:
        cells = [cast(dict[str, float | None], row)[column] for row in rows]
        values = [cell for cell in cells if cell is not None]
        if not values:
            return [None] * len(BAND)
        return [float(value) for value in np.quantile(values, BAND)]

    def medians_in(area: str) -> AreaFigures:
        return {
            "mean_females": quantiles(_area_column(area, "mean_females"))[1],
            "final_females": quantiles(_area_column(area, "final_females"))[1],
            "suppression": quantiles(_area_column(area, "suppression"))[1],
        }

    return {
        "mean_females": quantiles("mean_females")[1],
        "final_females": quantiles("final_females")[1],
        "suppression": quantiles("suppression")[1],
        "released": quantiles("released")[1],
        "dose": quantiles("dose")[1],
        "caught": quantiles("caught")[1],
        "cases": quantiles("cases")[1],
        "label": label,
        "suppression_band": quantiles("suppression")[::2],
        "days": days.tolist(),
        "females": band(results),
        "without_control": band(controls),
        "areas": {area: medians_in(area) for area in areas},
    }


def _write_tables(runner: Runner, rows: list[SweepRow], results: list[_Outcome]) -> None:
    write_text(runner.folder / "sweep.csv", csv_text([list(rows[0]), *(r.values() for r in rows)]))
    curves = [
        [number, day, females]
        for number, result in enumerate(results)
        if isinstance(result, Result)
        for day, females in zip(result.days, result.females, strict=True)
    ]
    write_text(runner.folder / "curves.csv", csv_text([["run", "day", "females"], *curves]))

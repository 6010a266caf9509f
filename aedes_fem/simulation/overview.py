"""The text that the terminal shows of a scenario and of its result."""

from aedes_fem.base.display import cell, figure, table
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn
from aedes_fem.geometry.mesh_description import describe_mesh
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.inputs.tables.column_use import ColumnUse, describe_columns, recorded_columns
from aedes_fem.inputs.tables.columns import listed
from aedes_fem.results.dengue import has_dengue, main_columns
from aedes_fem.results.fields import bytes_per_value
from aedes_fem.results.result import Result
from aedes_fem.results.summary_format import are_females
from aedes_fem.scenario.observation_tables import read_tables
from aedes_fem.scenario.scenario import Scenario, unused_constants
from aedes_fem.simulation.accuracy.printing import (
    describe_error,
    error_in_words,
    rounded_figure,
    rounded_totals,
)
from aedes_fem.simulation.case_table import case_table, cases_in, cost_of_a_case
from aedes_fem.simulation.engines.recording import frame_days, row_days
from aedes_fem.simulation.interventions.description import describe_intervention
from aedes_fem.simulation.memory_use import bytes_needed
from aedes_fem.simulation.observers.counts import FinalCount, InitialCount, MeanCount
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.summary import parameter_table

_COUNTS = (InitialCount, FinalCount, MeanCount)
_LISTED = 8  # interventions, areas or spells of a trigger, at most


def describe_problem(problem: Problem) -> str:
    """Return the model, the mesh, the parameters by zone, the weather and the schedule."""
    scenario = problem.scenario
    zones = problem.space.mesh.zones
    values = [
        [name, *(value if isinstance(value, str) else f"{value:g}" for value in by_zone.values())]
        for name, by_zone in parameter_table(problem).items()
    ]
    lines = [
        f"Model: {problem.model.name}, {scenario.days:g} days",
        describe_mesh(problem.mesh_file.facts()),
        table([["Parameters", *zones], *values]),
        *(f"Weather: {line}" for line in problem.climate.description),
    ]
    if scenario.constants:
        lines.append(_describe_constants(scenario))
    items = list(scenario.interventions().items())
    for key, item in items[:_LISTED]:
        lines.append(describe_intervention(item, key, problem.schedule))
    if len(items) > _LISTED:
        lines.append(f"and {len(items) - _LISTED} more interventions")
    return "\n".join(lines)


def _describe_constants(scenario: Scenario) -> str:
    unused = unused_constants(scenario, [f"constants.{name}" for name in scenario.constants])
    texts = []
    for name, value in scenario.constants.items():
        remark = " (in no formula of the scenario)" if name in unused else ""
        texts.append(f"{name} = {value:g}{remark}")
    return f"Constants: {', '.join(texts)}"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def describe_tables(problem: Problem, tables: list[ColumnUse]) -> list[str]:
    """Return lines on the columns of the `tables` that a run reads, and on the observations."""
    with recorded_columns() as observed:
        observations = _describe_observations(problem)
    return [*describe_columns([*tables, *observed]), *observations]


def _describe_observations(problem: Problem) -> list[str]:
    """Read the observations as a fit does. A run does not need them, so a fault only warns."""
    scenario = problem.scenario
    if not any(section.file for section in scenario.observation_tables):
        return []
    mesh = problem.space.mesh
    try:
        tables = read_tables(scenario, mesh.frame, problem.climate.start, mesh.zones)
    except InputError as error:
        warn(f"the scenario can be run, but not fitted: {error}")
        return []
    lines = []
    for named in tables:
        title = "Observations" if named.name == "observations" else f"Observations '{named.name}'"
        lines += [f"{title}: {line}" for line in [_describe_rows(named.table), *named.table.notes]]
    return lines


def _describe_rows(all_rows: ObservationTable) -> str:
    """Return how many rows there are, when and where they were taken, and what they add up to."""
    rows = all_rows.select(all_rows.is_observed)
    total = figure(float(rows.observed.sum()))
    mean = figure(float(rows.observed.mean()))
    if rows.trials is not None:
        amount = f"{total} positive of {figure(float(rows.trials.sum()))} tested"
    elif rows.kind == "rate":
        amount = f"a mean of {mean} for each trap and night"
    elif rows.kind == "bare_share":
        amount = f"a mean share of {mean}"
    elif rows.kind == "cases":
        amount = f"{total} cases"
    else:
        amount = f"{total} caught in {figure(float(rows.effort.sum()))} trap-days"

    text = f"{_counted(len(rows.days), 'row')} from day {rows.days.min():g} to {rows.days.max():g}"
    if rows.places and rows.place_kind:
        text += f" in {_counted(len(set(rows.places)), rows.place_kind)}"
    return f"{text}, with {amount}"


def describe_size(problem: Problem) -> str:
    """Return the output and the memory to expect."""
    facts = problem.mesh_file.facts()
    frames = len(frame_days(problem.scenario))
    mobile = len(problem.model.mobile)
    species = len(problem.model.names)
    by_cell = species - mobile + len(problem.layout.discontinuous)
    if problem.scenario.dengue:
        by_cell += 1  # the incidence
    values = frames * (mobile * facts["vertices"] + by_cell * facts["cells"])
    disk = values * bytes_per_value(values, problem.scenario.output.precision)
    memory = bytes_needed(facts["vertices"], species)
    return (
        f"Output: {len(row_days(problem.scenario)):,} rows and {frames:,} frames, "
        f"about {disk / 1e6:,.1f} MB\n"
        f"Memory: about {memory / 1e9:.1f} GB on one rank, and 0.25 GB for each further rank"
    )


def _describe_areas(result: Result) -> str:
    """Return the table of the females in the first areas."""
    summary = result.summary
    baseline = summary.get("baseline")
    females = summary["model"]["females"]
    last = f"day {result.days[-1]:g}"
    header = ["Females in" if are_females(females) else " + ".join(females), "day 0", last, "mean"]
    if baseline:
        header.append(f"{last} without control")
    rows = []
    for area in list(result.areas)[:_LISTED]:
        counts = [kind(tuple(females), area).of(result) for kind in _COUNTS]
        if baseline:
            counts.append(sum(baseline["areas"][area][name][-1] for name in females))
        rows.append([area, *(figure(rounded_figure(summary, count)) for count in counts)])
    text = table([header, *rows])
    if len(result.areas) > _LISTED:
        text += f"\nareas.csv has all {len(result.areas):,} areas."
    return text


def describe_result(result: Result) -> str:
    """Return the totals at both ends of a run, its error, and what it took."""
    summary = result.summary
    lines = [_describe_totals(result)]
    if result.areas:
        lines.append(_describe_areas(result))
    if has_dengue(summary["model"]):
        header, rows = case_table(result, list(result.areas)[:_LISTED])
        header[0] = "Dengue in"
        lines.append(table([header, *([cell(value) for value in row] for row in rows)]))
    for species, count in summary["released"].items():
        lines.append(f"Released: {figure(count)} {species}")
    for species, count in summary.get("caught", {}).items():
        if count and species in main_columns(summary["model"]):
            lines.append(f"Caught: {figure(rounded_figure(summary, count))} {species}")
    if (cost := summary.get("cost")) is not None:
        lines.append(f"Cost: {_describe_costs(cost, summary['costs'])}")
    for key, spells in summary.get("triggered", {}).items():
        lines.append(f"Triggered: {key}, {_describe_spells(spells)}")
    if summary["cases"] is not None:
        lines.append(f"Human cases: {figure(cases_in(result).infected)}")
    if (cost := cost_of_a_case(result)) is not None:
        lines.append(f"Cost for each case averted: {figure(cost)}")
    lines.append(f"Error: {describe_error(summary)}")
    lines.append(
        f"{summary['steps']:,} steps in {summary['timings']['stepping']:.1f} s on "
        f"{_counted(summary['ranks'], 'rank')}. Results are in {result.folder}"
    )
    return "\n".join(lines)


def _describe_totals(result: Result) -> str:
    summary = result.summary
    baseline = summary.get("baseline")
    last = f"day {result.days[-1]:g}"
    header = ["Totals", "day 0", last, "mean"]
    if baseline:
        header.append(f"{last} without control")
    if "error" in summary:
        header.append("error")
    rows = []
    for species in main_columns(summary["model"]):
        by_day = result.totals[species]
        if summary["model"].get("alleles") and not by_day.any():
            continue  # most genotypes may never occur
        counts = [by_day[0], by_day[-1], summary["mean"][species]]
        if baseline:
            counts.append(baseline["totals"][species][-1])
        row = [species, *map(figure, rounded_totals(result, [species], counts))]
        if "error" in summary:
            row.append(error_in_words(summary["error"][species]))
        rows.append(row)
    return table([header, *rows])


def _describe_costs(total: float, costs: dict[str, float | None]) -> str:
    known = [f"{figure(cost)} for {key}" for key, cost in costs.items() if cost is not None]
    text = figure(total)
    if len(costs) > 1 and len(known) <= _LISTED:
        text += f", of which {', '.join(known)}"
    if unknown := [key for key, cost in costs.items() if cost is None]:
        text += f". That leaves out {listed(unknown)}, for which no cost is given"
    return text


def _describe_spells(spells: list[list[float]]) -> str:
    if not spells:
        return "never"
    text = ", ".join(f"day {on:g} to {off:g}" for on, off in spells[:_LISTED])
    if len(spells) > _LISTED:
        text += f" and {len(spells) - _LISTED:,} more times"
    return text

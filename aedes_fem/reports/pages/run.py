"""The pictures and the page of a run."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from aedes_fem.reports import page, style
from aedes_fem.reports.figures.curves import (
    alleles_figure,
    areas_figure,
    curves_figure,
    probes_figure,
    profiles_figure,
)
from aedes_fem.reports.figures.maps import MapView, field_figure
from aedes_fem.reports.figures.viewer import viewer
from aedes_fem.reports.pages.run_words import counted_name, effect, females_in, key_numbers, lead
from aedes_fem.reports.settings import settings_text
from aedes_fem.reports.shown import Shown, stages
from aedes_fem.results import folder as names
from aedes_fem.results.result import Result
from aedes_fem.results.summary_format import ScenarioDict, Summary
from aedes_fem.scenario.schema import INTERVENTIONS


def report_run(result: Result, folder: Path) -> None:
    """Write curves.png, map.png and report.html."""
    summary, scenario = result.summary, result.summary["scenario"]
    with style.styled():
        curves = curves_figure(result)
        style.save(curves, folder / "curves.png")
        parts = [page.tiles(key_numbers(result)), *page.run_warnings(summary.get("warnings", ()))]
        if result.has_fields:
            parts.append(_map_section(result, folder))
        tables = [_totals(result, "Species", stages(result))]
        if len(stages(result)) < len(result.totals):
            tables = [_totals(result, "Stage", stages(result)), _genotypes(result)]
        parts.append(page.section("Population over time", page.chart(curves), *tables))
        if result.areas:
            parts.append(_areas_section(result))
        if summary["model"].get("alleles"):
            parts.append(_alleles_section(result))
        if result.probes:
            parts.append(page.section("At the probes", page.chart(probes_figure(result))))
        title = scenario.get("title") or f"Simulation with the {summary['model']['name']} model"
        page.write_page(folder / names.REPORT, title, lead(result), *parts, *_provenance(summary))


def _map_section(result: Result, folder: Path) -> page.Html:
    mesh = result.mesh()
    figure: Figure
    if mesh.dimension == 1:
        style.save(figure := profiles_figure(result), folder / "map.png")
        return page.section("Along the interval", page.chart(figure))
    view = MapView(mesh)
    style.save(field_figure(result, view), folder / "map.png")
    key = "North is up. Streets and water are paler, and release sites red."
    return page.section("Map", viewer(result, view), page.text(f"{key} {mesh.credit}", "note"))


def _totals(result: Result, kind: str, listed: list[Shown]) -> page.Html:
    last, baseline = f"Day {result.days[-1]:g}", result.summary.get("baseline")
    header = [kind, "Day 0", last, "Mean", "Highest"]
    header += [f"{last}, no intervention", "Mean, no intervention"] * bool(baseline)
    rows = []
    for shown in listed:
        values = shown.of(result.totals)
        row = [shown.name, values[0], values[-1], shown.of(result.summary["mean"]), values.max()]
        if baseline:
            row += [shown.of(baseline["totals"])[-1], shown.of(baseline["mean"])]
        rows.append(row)
    return page.table(header, rows)


def _areas_section(result: Result) -> page.Html:
    last = f"Day {result.days[-1]:g}"
    header = ["Area", "Day 0", last, "Mean"]
    if result.summary.get("baseline"):
        header += [f"{last}, no intervention", "Effect at the end", "Effect on the mean"]
    rows = []
    for area in result.areas:
        females, untreated = females_in(result, area)
        row: list[object] = [area, females.first, females.last, females.mean]
        if untreated:
            row.append(untreated.last)
            row.append(effect(females.last, untreated.last))
            row.append(effect(females.mean, untreated.mean))
        rows.append(row)
    heading = f"{counted_name(result.summary).capitalize()} in the areas"
    return page.section(heading, page.chart(areas_figure(result)), page.table(header, rows))


def _alleles_section(result: Result) -> page.Html:
    rows = [
        [allele, values[0], values[-1], np.fmax.reduce(values)]
        for allele, values in result.allele_frequencies().items()
    ]
    header = ["Allele, among adults", "Day 0", f"Day {result.days[-1]:g}", "Highest"]
    note = page.text("Released mosquitoes count too, while they live.", "note")
    chart = page.chart(alleles_figure(result))
    return page.section("Allele frequencies", chart, page.table(header, rows), note)


def _genotypes(result: Result) -> page.Html:
    """Return the table of each species that occurs, folded away."""
    listed = [Shown(name, [name], False) for name, values in result.totals.items() if values.any()]
    table = _totals(result, "Species", listed).markup
    return page.Html(f"<details><summary>Each genotype that occurs</summary>{table}</details>")


def _provenance(summary: Summary) -> list[page.Html]:
    """Return the sections that say what was run, and with what."""
    mesh, scenario, model = summary["mesh"], summary["scenario"], summary["model"]
    zones = list(mesh["zone_areas"])[:8]
    values = [
        [name, model["units"][name], *(by_zone[zone] for zone in zones)]
        for name, by_zone in summary["parameters"].items()
    ]
    areas = [
        "zone area",
        "m²" if mesh["dimension"] == 2 else "m",
        *(mesh["zone_areas"][zone] for zone in zones),
    ]
    actions = _interventions(scenario)
    purpose = ", for the areas and the means alone" if scenario["solver"]["well_mixed"] else ""
    facts = [
        ["Model", f"{model['name']}. {model['source']}"],
        *(["Weather", line] for line in summary["weather"]),
        ["Mesh", f"{mesh['vertices']:,} vertices{purpose}. {mesh['credit']}"],
        ["Solver", f"{summary['method']}; {summary['steps']:,} steps; ranks: {summary['ranks']}"],
        ["Versions", ", ".join(f"{name} {v}" for name, v in summary["versions"].items())],
    ]
    return [
        *(
            [page.section("Interventions", page.table(["Kind", "Settings"], actions))]
            * bool(actions)
        ),
        page.section("Parameters", page.table(["Parameter", "Unit", *zones], [*values, areas])),
        page.section("Method", page.table(["Part", "What was used"], facts)),
    ]


def _interventions(scenario: ScenarioDict) -> list[list[str]]:
    items = [(kind, item) for kind in INTERVENTIONS for item in scenario.get(kind, ())]
    return [[kind.replace("_", " "), settings_text(item)] for kind, item in items]

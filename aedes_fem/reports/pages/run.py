"""The pictures and the page of a run."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from aedes_fem.base.display import figure as number
from aedes_fem.inputs.maps.city import STREET, WATER
from aedes_fem.reports import page, style
from aedes_fem.reports.chance_words import elimination_sentence, percentage
from aedes_fem.reports.figures.curves import (
    alleles_figure,
    curves_figure,
    outcome_figure,
    probes_figure,
    profiles_figure,
)
from aedes_fem.reports.figures.maps import MapView, field_figure
from aedes_fem.reports.figures.treated import Places
from aedes_fem.reports.figures.viewer import viewer
from aedes_fem.reports.pages.run_chance import chance_sections
from aedes_fem.reports.pages.run_words import (
    area_advice,
    effect,
    females_in,
    key_numbers,
    lead,
    main_replacement,
    shares_in,
)
from aedes_fem.reports.pages.warning_words import run_warnings
from aedes_fem.reports.settings import settings_text
from aedes_fem.reports.shown import (
    Shown,
    case_incidence,
    females,
    has_genotypes,
    mapped_outcomes,
    stages,
)
from aedes_fem.reports.treated_area import treated_area_note, with_treated_area
from aedes_fem.reports.wording import capitalised, day_name, intervention_name, species_name
from aedes_fem.results import folder as names
from aedes_fem.results.alleles import carriers
from aedes_fem.results.dengue import has_dengue, main_columns
from aedes_fem.results.result import Result
from aedes_fem.results.summary_format import Summary
from aedes_fem.scenario.schema import INTERVENTIONS
from aedes_fem.simulation.accuracy.printing import (
    describe_error,
    error_in_words,
    error_of_sum,
    rounded_totals,
)
from aedes_fem.simulation.case_table import case_table

_MOST_ZONE_COLUMNS = 8
_CASES_NOTE = (
    "A case is a resident who is infected, whether or not they fall ill or are reported, and it "
    "counts where they live. No forecast of cases has been tested against data, so use these "
    "figures to compare plans."
)


def report_run(result: Result, folder: Path) -> None:
    """Write curves.png, map.png and report.html."""
    stored = result
    result = with_treated_area(result)
    summary = result.summary
    title = (
        summary["scenario"].get("title") or f"Simulation with the {summary['model']['name']} model"
    )
    with style.styled():
        curves = curves_figure(result)
        style.save(curves, folder / "curves.png")
        numbers = key_numbers(result)
        opening = lead(result)
        if chance := summary.get("chance"):
            numbers = {
                "Chance of elimination": percentage(chance["elimination"]["chance"]),
                **numbers,
            }
            opening = f"{elimination_sentence(chance)} The deterministic run follows. {opening}"
        parts = [page.tiles(numbers)]
        parts += run_warnings(summary.get("warnings", ()), summary["scenario"])
        if note := treated_area_note(summary) or area_advice(summary):
            parts.append(page.text(note, "note"))
        if chance:
            parts += chance_sections(stored, folder)
        outcomes = _outcome_sections(result)
        parts += outcomes[:1]
        if result.has_fields:
            parts.append(_map_section(result, folder))
        parts += [*outcomes[1:], _population_section(result, curves)]
        if summary["model"].get("alleles"):
            parts.append(_alleles_section(result))
        if result.probes:
            parts.append(page.section("At the probes", page.chart(probes_figure(result))))
        page.write_page(folder / names.REPORT, title, opening, *parts, *_provenance(summary))


def _map_section(result: Result, folder: Path) -> page.Html:
    """Write map.png, and return the section that shows the fields."""
    mesh = result.mesh()
    if mesh.dimension == 1:
        figure = profiles_figure(result)
        style.save(figure, folder / "map.png")
        return page.section("Along the interval", page.chart(figure))
    view = MapView(mesh, places=Places.of(result.summary))
    style.save(field_figure(result, view), folder / "map.png")
    return page.section("Map", viewer(result, view), page.text(_map_key(result, view), "note"))


def _map_key(result: Result, view: MapView) -> str:
    """Return what the marks on the map mean."""
    sentences = ["North is up."]
    if not {STREET, WATER}.isdisjoint(view.mesh.zones):
        sentences.append("Streets and water are paler.")
    marked = {key: place for key, place in view.places.treated.items() if any(place.values())}
    if marked:
        kinds = dict.fromkeys(key.partition(".")[0].replace("_", " ") for key in marked)
        sentences.append(f"Red marks the treated places ({', '.join(kinds)}).")
    if any(place["zones"] for place in marked.values()):
        sentences.append("Zones that are treated are hatched.")
    if any(key in marked for key in result.summary.get("houses", ())):
        sentences.append("Where only a share of the houses is treated, all of them are marked.")
    if any(area["outlines"] for area in view.places.areas.values()):
        sentences.append("Dashed white lines bound the named areas.")
    if mapped_outcomes(result):
        sentences.append("A ratio is grey where there is nobody to count.")
    return " ".join([*sentences, view.mesh.credit])


def _outcome_sections(result: Result) -> list[page.Html]:
    """Return a section for each outcome, in the order of the lead."""
    sections = []
    if has_dengue(result.summary["model"]):
        sections.append(_cases_section(result))
    if shown := main_replacement(result):
        sections.append(_share_section(result, shown))
    if result.areas or (result.summary.get("baseline") and not sections):
        sections.append(_females_section(result))
    return sections


def _cases_section(result: Result) -> page.Html:
    summary = result.summary
    baseline = summary.get("baseline")
    parts = []
    if summary["cases"] or (baseline and baseline["cases"]):
        parts.append(page.chart(outcome_figure(result, case_incidence(result))))
    parts.append(page.table(*case_table(result, list(result.areas))))
    return page.section("Dengue", *parts, page.text(_CASES_NOTE, "note"))


def _share_section(result: Result, shown: Shown) -> page.Html:
    header = ["Place", *_first_and_last(result), "Highest"]
    rows = [
        [area or "whole map", *shares_in(result, shown, area)] for area in [*result.areas, None]
    ]
    chart = page.chart(outcome_figure(result, shown))
    return page.section(capitalised(shown.name), chart, page.table(header, rows))


def _females_section(result: Result) -> page.Html:
    first, last = _first_and_last(result)
    header = ["Place", first, last, "Mean"]
    if result.summary.get("baseline"):
        header += [f"{last}, no intervention", "Effect at the end", "Effect on the mean"]
    rows = []
    for area in [*result.areas, None]:
        treated, untreated = females_in(result, area)
        row: list[object] = [area or "whole map", treated.first, treated.last, treated.mean]
        if untreated:
            row.append(untreated.last)
            row.append(effect(treated.last, untreated.last, treated.error))
            row.append(effect(treated.mean, untreated.mean, treated.error))
        rows.append(row)
    shown = females(result)
    chart = page.chart(outcome_figure(result, shown))
    return page.section(capitalised(shown.name), chart, page.table(header, rows))


def _first_and_last(result: Result) -> list[str]:
    """Return the headings of the first and the last day."""
    return [capitalised(day_name(result.summary, day)) for day in (0, result.days[-1])]


def _population_section(result: Result, curves: Figure) -> page.Html:
    if has_genotypes(result):
        tables = [_totals_table(result, "Stage", stages(result)), _genotypes_table(result)]
    else:
        tables = [_totals_table(result, "Species", stages(result))]
    return page.section("Population over time", page.chart(curves), *tables)


def _totals_table(result: Result, first_heading: str, quantities: list[Shown]) -> page.Html:
    baseline = result.summary.get("baseline")
    first, last = _first_and_last(result)
    header = [first_heading, first, last, "Mean", "Highest"]
    if baseline:
        header += [f"{last}, no intervention", "Mean, no intervention"]
    if "error" in result.summary:
        header.append("Error")
    rows = []
    for shown in quantities:
        values = shown.of(result.totals)
        mean = float(shown.of(result.summary["mean"]))
        counts = [values[0], values[-1], mean, float(values.max())]
        if baseline:
            counts += [shown.of(baseline["totals"])[-1], float(shown.of(baseline["mean"]))]
        row: list[object] = [shown.name, *rounded_totals(result, shown.species, counts)]
        error = error_of_sum(result, shown.species)
        if error is not None:
            row.append(error_in_words(error))
        rows.append(row)
    return page.table(header, rows)


def _alleles_section(result: Result) -> page.Html:
    model = result.summary["model"]
    adults = carriers(model)
    rows = [
        [allele, *shares_in(result, Shown(allele, adults, False, "share", shares))]
        for allele, shares in model["alleles"].items()
    ]
    header = ["Allele, among adults", *_first_and_last(result), "Highest"]
    note = page.text("Released mosquitoes count too, while they live.", "note")
    chart = page.chart(alleles_figure(result))
    return page.section("Allele frequencies", chart, page.table(header, rows), note)


def _genotypes_table(result: Result) -> page.Html:
    """Return the table of each species that occurs, folded away."""
    present = [
        Shown(species_name(result.summary, name), [name], by_vertex=False)
        for name in main_columns(result.summary["model"])
        if result.totals[name].any()
    ]
    return page.folded("Each genotype that occurs", _totals_table(result, "Species", present))


def _provenance(summary: Summary) -> list[page.Html]:
    """Return the sections that say what was run, and with what."""
    sections = []
    if any(summary["scenario"].get(kind) for kind in INTERVENTIONS):
        sections.append(_interventions_section(summary))
    if constants := summary["scenario"].get("constants"):
        rows = [[name, value] for name, value in constants.items()]
        sections.append(page.section("Constants", page.table(["Name", "Value"], rows)))
    return [*sections, _parameters_section(summary), _method_section(summary)]


def _interventions_section(summary: Summary) -> page.Html:
    has_costs = summary.get("cost") is not None
    header = ["Intervention", "What is done"]
    if has_costs:
        header.append("Cost")
    settings = {
        f"{kind}.{index}": settings_text(table)
        for kind in INTERVENTIONS
        for index, table in enumerate(summary["scenario"].get(kind, ()))
    }
    descriptions = summary.get("descriptions", settings)
    rows = []
    for key in settings:
        words = descriptions[key]
        for species in summary["released"]:
            alone = rf"(?<!\S){species}(?![^\s,])"  # and not in a file's name
            words = re.sub(alone, species_name(summary, species), words)
        row: list[object] = [intervention_name(summary, key), words]
        if has_costs:
            row.append(summary["costs"].get(key))
        rows.append(row)
    parts = [page.table(header, rows)]
    if "descriptions" in summary:
        as_given = page.table(["Key", "Settings"], list(settings.items()))
        parts.append(page.folded("As the scenario gives them", as_given))
    if has_costs:
        parts.append(page.text("Costs are in the currency of the scenario's prices.", "note"))
    if summary["dose"]:
        dose = (
            f"The dose of insecticide is {number(summary['dose'])} m², which is its kill rate "
            "added up over area and time."
        )
        parts.append(page.text(dose, "note"))
    return page.section("Interventions", *parts)


def _parameters_section(summary: Summary) -> page.Html:
    mesh = summary["mesh"]
    zones = list(mesh["zone_areas"])[:_MOST_ZONE_COLUMNS]
    rows = [
        [name, summary["model"]["units"][name], *(by_zone[zone] for zone in zones)]
        for name, by_zone in summary["parameters"].items()
    ]
    area_unit = "m²" if mesh["dimension"] == 2 else "m"
    rows.append(["zone area", area_unit, *(mesh["zone_areas"][zone] for zone in zones)])
    table = page.table(["Parameter", "Unit", *zones], rows)
    return page.section("Parameters", page.folded("The value of each in each zone", table))


def _method_section(summary: Summary) -> page.Html:
    mesh = summary["mesh"]
    model = summary["model"]
    is_well_mixed = summary["scenario"]["solver"]["well_mixed"]
    purpose = ", for the areas and the means alone" if is_well_mixed else ""
    facts = [
        ["Model", f"{model['name']}. {model['source']}"],
        *(["Weather", line] for line in summary["weather"]),
        ["Mesh", f"{mesh['vertices']:,} vertices{purpose}. {mesh['credit']}"],
        ["Solver", f"{summary['method']}; {summary['steps']:,} steps; ranks: {summary['ranks']}"],
        ["Error", describe_error(summary)],
        [
            "Versions",
            ", ".join(f"{name} {version}" for name, version in summary["versions"].items()),
        ],
    ]
    return page.section("Method", page.table(["Part", "What was used"], facts))

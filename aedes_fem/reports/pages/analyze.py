"""An analysis: the map itself, equilibria, Q₀, elasticities, critical releases and the seasons."""

import calendar
import math
from pathlib import Path
from typing import TYPE_CHECKING

from aedes_fem.base.display import figure as number
from aedes_fem.reports.pages import analyze_dengue, analyze_seasons
from aedes_fem.reports.pages.analyze_words import caveats, map_sentences
from aedes_fem.reports.pages.presentation import OF_RUNS_ONLY, Presentation, Table
from aedes_fem.results import folder as names
from aedes_fem.studies.analyze.records import AnalyzeRecord, EquilibriumRecord, ZoneAnalysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONTHS = calendar.month_abbr[1:]
_WELL_MIXED_METHOD = (
    "Each zone is taken alone and well mixed, with its parameters of day 0 and without "
    "introduced species or people. Stability follows the eigenvalues of the Jacobian. An "
    "elasticity is the percentage by which the number changes for 1% of a parameter. The "
    "critical release is the steady rate at which the wild equilibrium vanishes; 0 means any. "
    "A released type that breeds may take its place."
)
_MAP_METHOD = (
    " The figures on the map are leading eigenvalues of the solver's own equations for a rare "
    "population, with every coefficient as on day 0 and without interventions. The plane front is "
    "that of an endless uniform place, without preferences or barriers."
)


def present(content: AnalyzeRecord) -> Presentation:
    """Return the presentation of an analysis."""
    whole_map = list(content["zones"].values())[-1]
    is_unit_area = math.isclose(whole_map["area"], 1)  # a model alone is taken on 1 m²
    sentences, numbers = _findings(content, whole_map, is_unit_area)
    lead = " ".join(map_sentences(content) + sentences)
    method = _WELL_MIXED_METHOD
    if content.get("spatial"):
        method += _MAP_METHOD
    tables = [
        _equilibria_table(content),
        _thresholds_table(content, is_unit_area),
        _elasticities_table(content),
        *_optional_tables(content),
    ]
    warnings = caveats(content)
    if periodic := content.get("periodic"):
        is_uniform = bool(content.get("uniform"))
        lead = f"{analyze_seasons.sentences(periodic, is_uniform)} {lead}"
        numbers = analyze_seasons.numbers(periodic) | numbers
        tables.insert(0, analyze_seasons.table(periodic, is_uniform))
        method += analyze_seasons.METHOD
        warnings += analyze_seasons.why_missing(periodic, is_uniform)
    if dengue := content.get("dengue"):
        lead = f"{analyze_dengue.sentences(dengue)} {lead}"
        numbers = analyze_dengue.numbers(dengue, numbers)
        tables = [*analyze_dengue.tables(dengue), *tables]
        method += analyze_dengue.METHOD
        warnings += analyze_dengue.caveats(dengue)

    def draw(folder: Path) -> "Figure":
        # Matplotlib is slow to import, and the terminal does not need it.
        from aedes_fem.reports.figures.analysis import analyze_figure

        return analyze_figure(content, whole_map, folder / names.MAPS)

    return Presentation(
        title=f"Analysis of the {content['model']} model",
        lead=" ".join(lead.split()) or f"{len(whole_map['equilibria'])} equilibria were found.",
        numbers=numbers,
        tables=[table for table in tables if table.rows],
        method=method,
        draw=draw,
        warnings=warnings,
        unused=OF_RUNS_ONLY,
    )


def _findings(
    content: AnalyzeRecord, whole_map: ZoneAnalysis, is_unit_area: bool
) -> tuple[list[str], dict[str, object]]:
    """Return the lead's sentences on the well-mixed figures, and all the numbers for the tiles."""
    on_map = content.get("spatial") or {}
    map_differs = bool(on_map) and not content.get("uniform")  # from the well-mixed place
    qualifier = ", well mixed" if map_differs else ""
    map_numbers = {
        "R₀ on the map": on_map["r0"] if map_differs else None,
        "Growth on the map, a day": on_map["growth_rate"] if map_differs else None,
        "Invasion rate, a day": on_map.get("invasion_rate"),
        "Plane front, m a day": on_map.get("front_speed"),
    }
    numbers: dict[str, object] = {
        label: value for label, value in map_numbers.items() if value is not None
    }
    sentences = []

    name = content["number"] or ""  # Q₀, or a threshold that the model declares
    value = {"Q₀": whole_map["q0"], **whole_map["thresholds"]}.get(name)
    if value is not None:
        numbers[name + qualifier] = value
        opening = "Well mixed and closed, with" if map_differs else "With"
        sentences.append(f"{opening} the area-mean parameters of day 0, {name} is {number(value)}.")

    unit = "per m² a day" if is_unit_area else "a day"
    for species, rate in whole_map["critical_release"].items():
        if rate:
            total = rate * whole_map["area"]
            numbers[f"Critical release of {species} {unit}"] = total
            sentences.append(f"Well mixed, {number(total)} {species} {unit} remove the wild type.")

    if curve := content["temperature"]:
        peak = curve["peak"]
        numbers[f"Highest {name}"] = peak["value"]
        sentence = f"It peaks at {number(peak['value'])} at {peak['celsius']:.2f} °C"
        if curve["crosses_one"]:
            crossings = " and ".join(f"{celsius:.3f}" for celsius in curve["crosses_one"])
            sentence += f", and is 1 at {crossings} °C"
        sentences.append(sentence + ".")

    stable = [state for state in whole_map["equilibria"] if state["stable"]]
    numbers["Stable equilibria" + qualifier] = len(stable)
    return sentences, numbers


def _equilibria_table(content: AnalyzeRecord) -> Table:
    zones = content["zones"]
    heading = "Equilibria, per m²"
    if content.get("ignored"):
        heading += ", well mixed"
    if any(analysis["critical_release"] for analysis in zones.values()):
        heading += ", and their stability without introduced species"

    species: list[str] = []
    rows: list[list[object]] = []
    for zone, analysis in zones.items():
        for state in analysis["equilibria"]:
            if not rows:
                species = list(state["densities"])
            rows.append([zone, *_equilibrium_cells(state)])
    return Table(heading, ["zone", *species, "stable"], rows)


def _equilibrium_cells(state: EquilibriumRecord) -> list[object]:
    """Return the densities of an equilibrium, or for a family their ranges, and its stability."""
    stability = "neutral" if state.get("neutral") else state["stable"]
    if family := state.get("family"):
        ranges = [" to ".join(map(number, ends)) for ends in family.values()]
        return [*ranges, stability]
    return [*state["densities"].values(), stability]


def _thresholds_table(content: AnalyzeRecord, is_unit_area: bool) -> Table:
    zones = content["zones"]
    by_label: dict[str, dict[str, float | None]] = {}
    for zone, analysis in zones.items():
        for label, value in _thresholds(analysis, is_unit_area).items():
            by_label.setdefault(label, {})[zone] = value

    rows = []
    for label, by_zone in by_label.items():
        values = [by_zone.get(zone) for zone in zones]
        if any(value is not None for value in values):
            rows.append([label, *values])
    return Table("Thresholds", ["", *zones], rows)


def _thresholds(analysis: ZoneAnalysis, is_unit_area: bool) -> dict[str, float | None]:
    """Return a zone's Q₀, the model's own thresholds and the critical releases, by label."""
    thresholds = {"Q₀": analysis["q0"], **analysis["thresholds"]}
    for kind, q0 in analysis.get("q0_by_type", {}).items():
        thresholds[f"Q₀ of {kind} alone"] = q0
    for species, rate in analysis["critical_release"].items():
        thresholds[f"critical release of {species}, per m² a day"] = rate
        if not is_unit_area:
            total = None if rate is None else rate * analysis["area"]
            thresholds[f"critical release of {species}, a day"] = total
    return thresholds


def _elasticities_table(content: AnalyzeRecord) -> Table:
    by_zone = [analysis["elasticities"] for analysis in content["zones"].values()]
    parameters = dict.fromkeys(name for elasticities in by_zone for name in elasticities)
    rows = [[name, *(elasticities.get(name) for elasticities in by_zone)] for name in parameters]
    return Table(f"Elasticities of {content['number']}", ["parameter", *content["zones"]], rows)


def _optional_tables(content: AnalyzeRecord) -> list[Table]:
    """Return any tables of the months, and of the capacity that gives an observed count."""
    tables = []
    if months := content["months"]:
        header = ["month", "mean °C", str(content["number"]), "lowest year", "highest year"]
        columns = (months["celsius"], months["values"], months["lowest"], months["highest"])
        tables.append(Table("Month by month", header, list(zip(_MONTHS, *columns, strict=True))))
    if capacity := content["capacity"]:
        ((stage, count),) = capacity["observed"].items()
        rows = []
        for zone, value in capacity["by_zone"].items():
            rows.append([f"capacity in {zone}", f"{value:.6g}"])
        for species, total in capacity["totals"].items():
            rows.append([f"total {species}", number(total)])
        tables.append(Table(f"For {number(count)} {stage}", ["", "value"], rows))
    return tables

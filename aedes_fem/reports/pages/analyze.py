"""An analysis: the map itself, equilibria, Q₀, elasticities, critical releases and the seasons."""

import calendar
import math
from pathlib import Path
from typing import TYPE_CHECKING

from aedes_fem.base.display import figure as number
from aedes_fem.reports.pages.analyze_words import caveats, map_sentences
from aedes_fem.reports.pages.presentation import OF_RUNS_ONLY, Presentation, Table
from aedes_fem.results import folder as names
from aedes_fem.studies.records import AnalyzeRecord, EquilibriumRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONTHS = calendar.month_abbr[1:]
_ON_THE_MAP = (
    " The figures on the map are leading eigenvalues of the solver's own equations for a rare "
    "population, with every coefficient as on day 0 and without interventions. The plane front is "
    "that of an endless uniform place, without preferences or barriers."
)


def present(content: AnalyzeRecord) -> Presentation:
    zones, name = content["zones"], content["number"] or ""
    whole = list(zones.values())[-1]
    unit_area = math.isclose(whole["area"], 1)  # a model alone is taken on 1 m²
    value = {"Q₀": whole["q0"], **whole["thresholds"]}.get(name)
    lead, on_map = map_sentences(content), content.get("spatial") or {}
    spatial = bool(on_map) and not content.get("uniform")
    tiles = {
        "R₀ on the map": on_map["r0"] if spatial else None,
        "Growth on the map, a day": on_map["growth_rate"] if spatial else None,
        "Invasion rate, a day": on_map.get("invasion_rate"),
        "Plane front, m a day": on_map.get("front_speed"),
    }
    numbers: dict[str, object] = {label: n for label, n in tiles.items() if n is not None}
    if value is not None:
        numbers[f"{name}, well mixed" if spatial else name] = value
        opening = "Well mixed and closed, with" if spatial else "With"
        lead += f"{opening} the area-mean parameters of day 0, {name} is {number(value)}."
    for species, rate in whole["critical_release"].items():
        if rate:
            total, unit = rate * whole["area"], "per m² a day" if unit_area else "a day"
            numbers[f"Critical release of {species} {unit}"] = total
            lead += f" Well mixed, {number(total)} {species} {unit} remove the wild type."
    if curve := content["temperature"]:
        numbers[f"Highest {name}"] = curve["peak"]["value"]
        crossings = " and ".join(f"{celsius:.3f}" for celsius in curve["crosses_one"])
        lead += (
            f" It peaks at {number(curve['peak']['value'])} at {curve['peak']['celsius']:.2f} °C"
        )
        lead += f", and is 1 at {crossings} °C." if crossings else "."
    stable = sum(state["stable"] for state in whole["equilibria"])
    numbers["Stable equilibria" + ", well mixed" * spatial] = stable

    def draw(folder: Path) -> "Figure":
        from aedes_fem.reports.figures.analysis import (
            analyze_figure,  # Matplotlib is slow to import
        )

        return analyze_figure(content, whole, folder / names.MAPS)

    return Presentation(
        title=f"Analysis of the {content['model']} model",
        lead=" ".join(lead.split()) or f"{len(whole['equilibria'])} equilibria were found.",
        numbers=numbers,
        tables=[table for table in _tables(content, unit_area) if table.rows],
        method="Each zone is taken alone and well mixed, with its parameters of day 0 and without "
        "introduced species or people. Stability follows the eigenvalues of the Jacobian. An "
        "elasticity is the percentage by which the number changes for 1% of a parameter. The "
        "critical release is the steady rate at which the wild equilibrium vanishes; 0 means any. "
        "A released type that breeds may take its place." + _ON_THE_MAP * bool(on_map),
        draw=draw,
        warnings=caveats(content),
        unused=OF_RUNS_ONLY,
    )


def _tables(content: AnalyzeRecord, unit_area: bool) -> list[Table]:
    zones, name = content["zones"], content["number"]
    states = [(zone, state) for zone, found in zones.items() for state in found["equilibria"]]
    species = list(states[0][1]["densities"]) if states else []
    figures: dict[str, dict[str, float | None]] = {}
    for zone, found in zones.items():
        shown = {"Q₀": found["q0"], **found["thresholds"]}
        shown |= {f"Q₀ of {kind} alone": q for kind, q in found.get("q0_by_type", {}).items()}
        for released, rate in found["critical_release"].items():
            shown[f"critical release of {released}, per m² a day"] = rate
            if not unit_area:
                shown[f"critical release of {released}, a day"] = rate and rate * found["area"]
        for label, value in shown.items():
            figures.setdefault(label, {})[zone] = value
    sensitive = dict.fromkeys(p for found in zones.values() for p in found["elasticities"])
    left_out = any(found["critical_release"] for found in zones.values())
    tables = [
        Table(
            "Equilibria, per m²"
            + ", well mixed" * bool(content.get("ignored"))
            + ", and their stability without introduced species" * left_out,
            ["zone", *species, "stable"],
            [[zone, *_equilibrium(state)] for zone, state in states],
        ),
        Table(
            "Thresholds",
            ["", *zones],
            [
                [label, *map(row.get, zones)]
                for label, row in figures.items()
                if set(row.values()) != {None}
            ],
        ),
        Table(
            f"Elasticities of {name}",
            ["parameter", *zones],
            [[p, *(found["elasticities"].get(p) for found in zones.values())] for p in sensitive],
        ),
    ]
    if months := content["months"]:
        columns = months["celsius"], months["values"], months["lowest"], months["highest"]
        rows = list(zip(_MONTHS, *columns, strict=True))
        tables.append(
            Table(
                "Month by month",
                ["month", "mean °C", str(name), "lowest year", "highest year"],
                rows,
            )
        )
    if capacity := content["capacity"]:
        ((stage, count),) = capacity["observed"].items()
        rows_found = [[f"capacity in {z}", f"{k:.6g}"] for z, k in capacity["by_zone"].items()]
        rows_found += [[f"total {s}", number(total)] for s, total in capacity["totals"].items()]
        tables.append(Table(f"For {number(count)} {stage}", ["", "value"], rows_found))
    return tables


def _equilibrium(state: EquilibriumRecord) -> list[object]:
    """Return the densities, or for a family their ranges, and the stability."""
    ranges = [" to ".join(map(number, ends)) for ends in (state.get("family") or {}).values()]
    stability = "neutral" if state.get("neutral") else state["stable"]
    return [*(ranges or state["densities"].values()), stability]

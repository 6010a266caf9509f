"""The derivatives of a figure: where control has most effect, and which parameters matter."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from aedes_fem.base.arrays import Floats
from aedes_fem.base.display import figure as number
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.reports import style
from aedes_fem.reports.figures import maps
from aedes_fem.reports.pages.presentation import Presentation, Table, what_is_counted
from aedes_fem.results import folder as names
from aedes_fem.results.cell_maps import read_cell_maps
from aedes_fem.scenario.sections import Solver
from aedes_fem.studies.sensitivities.objective import FEMALE_DAYS
from aedes_fem.studies.sensitivities.records import SensitivitiesRecord
from aedes_fem.studies.sensitivities.study import REMOVAL

_MOST_BARS = 12
_MOST_ZONE_COLUMNS = 6
_GREY = (205, 210, 216, 255)
_START = {
    "follows": "The population of day 0 is at rest, and changes with the parameters; that is "
    "included. A breeding site is taken to be removed on day 0, so that population stays as it is.",
    "given": "The population of day 0 is given, and does not change with the parameters.",
    "held": "The population of day 0 is held fixed, though it would change with the parameters.",
}


def present(content: SensitivitiesRecord) -> Presentation:
    """Return the presentation of the derivatives of a figure."""
    objective = _objective_name(content)
    ranked = _ranked(content)
    sites = content["best_removals"]
    lead = f"The value of {objective} is {number(content['value'])}."
    elasticity = content["parameters"][ranked[0]]["elasticity"] if ranked else None
    if elasticity:
        lead += f" It responds most to {ranked[0]}: 1% more changes it by {elasticity:+.2g}%."
    if sites:
        lead += (
            f" Removing a breeding site lowers it most near {_place(sites[0]['position'])}, in "
            f"the zone {sites[0]['zone']}."
        )
    tables = [_parameters_table(content), _releases_table(content), _removals_table(content)]
    warnings = what_is_counted(content["counted"]) if "females" in content["objective"] else []
    return Presentation(
        title="Sensitivities",
        lead=lead,
        numbers={objective: content["value"], "Parameters": len(ranked), "Steps": content["steps"]},
        tables=[table for table in tables if table.rows],
        method="One run was followed by one solve backwards in time (the adjoint), through the "
        f"same {content['steps']:,} steps of at most {content['longest_step']:.2g} days. An "
        "elasticity is the change in percent for 1% more of a parameter. Derivatives describe "
        f"small changes: check a large one with a run. {_START[content['start']]}",
        draw=lambda folder: _figure(content, folder),
        warnings=warnings,
        varied=_other_scheme(content),
    )


def _other_scheme(content: SensitivitiesRecord) -> dict[str, str]:
    """Return the default scheme as `Presentation.varied`, if it replaced the scenario's own."""
    scenario = content.get("scenario")
    default = Solver().scheme
    if scenario and scenario["solver"]["scheme"] != default:
        return {"solver.scheme": default}
    return {}


def _objective_name(content: SensitivitiesRecord) -> str:
    return "female-days" if content["objective"] == FEMALE_DAYS else content["objective"]


def _ranked(content: SensitivitiesRecord) -> list[str]:
    """Return the parameters, with the most influential first."""
    parameters = content["parameters"]
    return sorted(parameters, key=lambda name: -abs(parameters[name]["relative"] or 0))


def _place(position: list[float]) -> str:
    """Return coordinates to a metre or better: 5 decimals if they may be degrees, or else 1."""
    may_be_degrees = len(position) == 2 and abs(position[0]) <= 180 and abs(position[1]) <= 90
    rounded = np.round(position, 5 if may_be_degrees else 1)
    coordinates = ", ".join(f"{value:.8g}" for value in rounded)
    return f"({coordinates})"


def _parameters_table(content: SensitivitiesRecord) -> Table:
    ranked = _ranked(content)
    zones = list(content["parameters"][ranked[0]]["zones"]) if ranked else []
    if not 1 < len(zones) <= _MOST_ZONE_COLUMNS:
        zones = []
    rows = []
    for name in ranked:
        parameter = content["parameters"][name]
        in_zones = [parameter["zones"][zone]["elasticity"] for zone in zones]
        rows.append([name, parameter["derivative"], parameter["elasticity"], *in_zones])
    header = ["parameter", "derivative", "elasticity", *(f"in {zone}" for zone in zones)]
    return Table("Parameters", header, rows)


def _releases_table(content: SensitivitiesRecord) -> Table:
    header = ["key", "species", "derivative", "per mosquito", "per day of delay"]
    rows = [
        [
            f"release.{index}.{release['size']}",
            release["species"],
            release["derivative"],
            release["per_mosquito"],
            release["delay"],
        ]
        for index, release in enumerate(content["releases"])
    ]
    return Table("Releases", header, rows)


def _removals_table(content: SensitivitiesRecord) -> Table:
    header = ["site", "position", "zone", "fall for a unit of capacity"]
    rows = [
        [str(rank), _place(site["position"]), site["zone"], site["worth"]]
        for rank, site in enumerate(content["best_removals"], start=1)
    ]
    return Table("Where removing a breeding site is worth most", header, rows)


class _Fall(NamedTuple):
    """How far the objective falls for an action in each cell."""

    action: str
    by_cell: Floats
    unit: str


def _figure(content: SensitivitiesRecord, folder: Path) -> Figure:
    """Return maps of where removal and release have most effect, and bars of the elasticities."""
    mesh, fields = read_cell_maps(folder / names.MAPS)
    falls = []
    if REMOVAL in fields:
        by_cell = np.where(fields[REMOVAL] == 0, np.nan, fields[REMOVAL])
        falls.append(_Fall("Removing a breeding site", by_cell, "for a unit of capacity"))
    if content["releases"]:
        species = content["releases"][0]["species"]
        falls.append(_Fall(f"Releasing more {species}", -fields["release.0"], "for one mosquito"))

    figure, (*panels, bars) = style.panels(len(falls) + 1, width=4.4, height=3.7)
    view = maps.MapView(mesh, dpi=style.PRINT_DPI) if mesh.dimension == 2 else None
    for axes, fall in zip(panels, falls, strict=True):
        label = f"fall in {_objective_name(content)[:30]} {fall.unit}"
        if view:
            _draw_map(axes, view, fall.by_cell, label)
        else:
            _draw_profile(axes, mesh, fall.by_cell, label)
        axes.set_title(fall.action)
    if view:
        disc = {"boxstyle": "circle,pad=0.2", "color": maps.RELEASE_COLOUR}
        for rank, site in enumerate(content["best_removals"], start=1):
            ((x, y),) = mesh.frame.to_local(np.array([site["position"]]))
            panels[0].text(x, y, str(rank), color="white", ha="center", va="center", bbox=disc)
    _draw_elasticities(bars, content)
    maps.credit(figure, mesh)
    return figure


def _draw_map(axes: Axes, view: maps.MapView, values: Floats, label: str) -> None:
    """Draw values by cell. Places without a value are grey. A field of both signs is white at 0."""
    finite = values[np.isfinite(values)]
    low = float(finite.min(initial=0))
    high = float(finite.max(initial=0))
    largest = max(high, -low) or 1
    if low >= -0.01 * high:
        scale = Normalize(0, largest)
        colours = maps.COLOUR_MAP
    else:
        scale = Normalize(-largest, largest)
        colours = colormaps["RdBu"]

    image = view.raster.image(values, by_vertex=False)
    painted = colours(scale(image), bytes=True)
    on_mesh = view.raster.cells >= 0
    painted[np.isnan(image)] = 0
    painted[np.isnan(image) & on_mesh] = _GREY
    view.show(axes, view.overlaid(painted))

    bar = axes.figure.colorbar(ScalarMappable(scale, colours), ax=axes, shrink=0.8, pad=0.02)
    bar.ax.yaxis.set_major_formatter(FuncFormatter(style.short))
    bar.set_label(label)


def _draw_profile(axes: Axes, mesh: Mesh, values: Floats, label: str) -> None:
    """Draw values by cell along an interval."""
    centres = mesh.frame.to_map(mesh.points)[mesh.cells, 0].mean(axis=1)
    order = np.argsort(centres)
    axes.plot(centres[order], values[order])
    style.chart(axes, "", "metres", label, from_zero=False)


def _draw_elasticities(axes: Axes, content: SensitivitiesRecord) -> None:
    parameters = _ranked(content)[:_MOST_BARS]
    parameters.reverse()  # bars are drawn from the bottom up
    values = [content["parameters"][name]["elasticity"] or 0 for name in parameters]
    colours = [style.PALETTE[1] if value > 0 else style.PALETTE[0] for value in values]
    axes.barh(parameters, values, color=colours)
    axes.axvline(0, color=style.MUTED, linewidth=0.8)
    axes.set(title="Parameters", xlabel="change in % for 1% more")

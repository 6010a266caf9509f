"""The derivatives of a figure: where control has most effect, and which parameters matter."""

from pathlib import Path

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
from aedes_fem.reports.figures import maps as map_figures
from aedes_fem.reports.pages.presentation import Presentation, Table, what_is_counted
from aedes_fem.results import folder as names
from aedes_fem.results.cell_maps import read_cell_maps
from aedes_fem.scenario.sections import Solver
from aedes_fem.studies.sensitivities.objective import FEMALE_DAYS
from aedes_fem.studies.sensitivities.records import SensitivitiesRecord
from aedes_fem.studies.sensitivities.study import REMOVAL

_BARS, _ZONE_COLUMNS = 12, 6
_START = {
    "follows": "The population of day 0 is at rest, and changes with the parameters; that is "
    "included. A breeding site is taken to be removed on day 0, so that population stays as it is.",
    "given": "The population of day 0 is given, and does not change with the parameters.",
    "held": "The population of day 0 is held fixed, though it would change with the parameters.",
}


def present(content: SensitivitiesRecord) -> Presentation:
    what, ranked, sites = _name(content), _ranked(content), content["best_removals"]
    lead = f"The value of {what} is {number(content['value'])}."
    if ranked and (elasticity := content["parameters"][ranked[0]]["elasticity"]):
        lead += f" It responds most to {ranked[0]}: 1% more changes it by {elasticity:+.2g}%."
    if sites:
        lead += (
            f" Removing a breeding site lowers it most near {_place(sites[0]['position'])}, in "
            f"the zone {sites[0]['zone']}."
        )
    return Presentation(
        title="Sensitivities",
        lead=lead,
        numbers={what: content["value"], "Parameters": len(ranked), "Steps": content["steps"]},
        tables=[table for table in _tables(content) if table.rows],
        method="One run was followed by one solve backwards in time (the adjoint), through the "
        f"same {content['steps']:,} steps of at most {content['longest_step']:.2g} days. An "
        "elasticity is the change in percent for 1% more of a parameter. Derivatives describe "
        f"small changes: check a large one with a run. {_START[content['start']]}",
        draw=lambda folder: _figure(content, folder),
        warnings=what_is_counted(content["counted"]) * ("females" in content["objective"]),
        varied=_other_scheme(content),
    )


def _other_scheme(content: SensitivitiesRecord) -> dict[str, str]:
    scenario, usual = content.get("scenario"), Solver().scheme
    return {"solver.scheme": usual} if scenario and scenario["solver"]["scheme"] != usual else {}


def _name(content: SensitivitiesRecord) -> str:
    return "female-days" if content["objective"] == FEMALE_DAYS else content["objective"]


def _ranked(content: SensitivitiesRecord) -> list[str]:
    parameters = content["parameters"]
    return sorted(parameters, key=lambda name: -abs(parameters[name]["relative"] or 0))


def _place(position: list[float]) -> str:
    return f"({', '.join(f'{value:.8g}' for value in np.round(position, _decimals(position)))})"


def _decimals(position: list[float]) -> int:
    """Return the decimals that resolve about a metre: 5 if these may be degrees, or else 1."""
    return 5 if len(position) == 2 and abs(position[0]) <= 180 and abs(position[1]) <= 90 else 1


def _tables(content: SensitivitiesRecord) -> list[Table]:
    parameters = {name: content["parameters"][name] for name in _ranked(content)}
    zones = list(next(iter(parameters.values()))["zones"]) if parameters else []
    zones = zones if 1 < len(zones) <= _ZONE_COLUMNS else []
    return [
        Table(
            "Parameters",
            ["parameter", "derivative", "elasticity", *(f"in {zone}" for zone in zones)],
            [
                [n, p["derivative"], p["elasticity"], *(p["zones"][z]["elasticity"] for z in zones)]
                for n, p in parameters.items()
            ],
        ),
        Table(
            "Releases",
            ["key", "species", "derivative", "per mosquito", "per day of delay"],
            [
                [
                    f"release.{n}.{r['size']}",
                    r["species"],
                    r["derivative"],
                    r["per_mosquito"],
                    r["delay"],
                ]
                for n, r in enumerate(content["releases"])
            ],
        ),
        Table(
            "Where removing a breeding site is worth most",
            ["site", "position", "zone", "fall for a unit of capacity"],
            [
                [str(n), _place(site["position"]), site["zone"], site["worth"]]
                for n, site in enumerate(content["best_removals"], start=1)
            ],
        ),
    ]


def _figure(content: SensitivitiesRecord, folder: Path) -> Figure:
    mesh, fields = read_cell_maps(folder / names.MAPS)
    maps = {}
    if REMOVAL in fields:
        reduction = np.where(fields[REMOVAL] == 0, np.nan, fields[REMOVAL])
        maps["Removing a breeding site"] = reduction, "for a unit of capacity"
    if content["releases"]:
        species = content["releases"][0]["species"]
        maps[f"Releasing more {species}"] = -fields["release.0"], "for one mosquito"
    figure, (*panels, bars) = style.panels(len(maps) + 1, 4.4, 3.7)
    view = map_figures.MapView(mesh, dpi=style.PRINT_DPI) if mesh.dimension == 2 else None
    for axes, (title, (fall, unit)) in zip(panels, maps.items(), strict=True):
        label = f"fall in {_name(content)[:30]} {unit}"
        if view:
            _map(axes, view, fall, label)
        else:
            _profile(axes, mesh, fall, label)
        axes.set_title(title)
    for index, site in enumerate(content["best_removals"] if view else (), start=1):
        ((x, y),) = mesh.frame.to_local(np.array([site["position"]]))
        disc = {"boxstyle": "circle,pad=0.2", "color": map_figures.RELEASE_COLOUR}
        panels[0].text(x, y, str(index), color="white", ha="center", va="center", bbox=disc)
    _elasticities(bars, content)
    map_figures.credit(figure, mesh)
    return figure


def _map(axes: Axes, view: map_figures.MapView, values: Floats, label: str) -> None:
    """Places without a value are grey. A field of both signs is white at 0."""
    finite = values[np.isfinite(values)]
    low, high = float(finite.min(initial=0)), float(finite.max(initial=0))
    reach = max(high, -low) or 1
    one_sign = low >= -0.01 * high
    scale = Normalize(0 if one_sign else -reach, reach)
    colours = map_figures.COLOUR_MAP if one_sign else colormaps["RdBu"]
    image = view.raster.image(values, False)
    painted = colours(scale(image), bytes=True)
    painted[np.isnan(image)] = 0
    painted[np.isnan(image) & (view.raster.cells >= 0)] = (205, 210, 216, 255)
    view.show(axes, view.overlaid(painted))
    bar = axes.figure.colorbar(ScalarMappable(scale, colours), ax=axes, shrink=0.8, pad=0.02)
    bar.ax.yaxis.set_major_formatter(FuncFormatter(style.short))
    bar.set_label(label)


def _profile(axes: Axes, mesh: Mesh, values: Floats, label: str) -> None:
    centres = mesh.frame.to_map(mesh.points)[mesh.cells, 0].mean(axis=1)
    axes.plot(np.sort(centres), values[np.argsort(centres)])
    style.chart(axes, "", "metres", label, from_zero=False)


def _elasticities(axes: Axes, content: SensitivitiesRecord) -> None:
    shown = _ranked(content)[:_BARS][::-1]
    values = [content["parameters"][name]["elasticity"] or 0 for name in shown]
    axes.barh(shown, values, color=[style.PALETTE[value > 0] for value in values])
    axes.axvline(0, color=style.MUTED, linewidth=0.8)
    axes.set(title="Parameters", xlabel="change in % for 1% more")

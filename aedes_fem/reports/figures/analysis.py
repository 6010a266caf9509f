"""The picture of an analysis: sources and sinks, the density at rest, and what Q₀ depends on."""

import calendar
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.reports import style
from aedes_fem.reports.figures.maps import MapView, colour_scale, credit
from aedes_fem.results.cell_maps import read_cell_maps
from aedes_fem.studies.analyze.spatial import AT_REST, OFFSPRING
from aedes_fem.studies.records import AnalyzeRecord, ZoneAnalysis

_TITLES = {OFFSPRING: "Offspring of one born here", AT_REST: "Females in the steady state"}
_SINK_TO_SOURCE = colormaps["RdBu_r"]


def analyze_figure(content: AnalyzeRecord, whole: ZoneAnalysis, stored: Path) -> Figure:
    """Return the maps in the file `stored`, if there is one, and the charts of the whole map."""
    name, curve, months = content["number"], content["temperature"], content["months"]
    mesh, maps = read_cell_maps(stored) if stored.exists() else (None, {})
    count = len(maps) + 1 + bool(curve) + bool(months)
    columns = 2 if maps else count
    figure, panels = style.panels(count, 10.2 / max(columns, 1.4), 4.2 if maps else 3.6, columns)
    if mesh is not None:
        _draw_maps(panels[: len(maps)], mesh, maps)
        credit(figure, mesh)
    panels = panels[len(maps) :]
    if whole["elasticities"]:
        ordered = dict(sorted(whole["elasticities"].items(), key=lambda item: item[1]))
        colours = [style.PALETTE[value < 0] for value in ordered.values()]
        panels[0].barh(list(ordered), list(ordered.values()), 0.6, color=colours)
        panels[0].set_title(f"Elasticities of {name}")
    else:
        rates = [state["growth_rate"] for state in whole["equilibria"]]
        panels[0].bar([str(n + 1) for n in range(len(rates))], rates, 0.5)
        style.chart(panels[0], "Growth of a disturbance", "equilibrium", "per day", from_zero=False)
    if curve:
        panels[1].plot(curve["celsius"], np.array(curve["values"], dtype=float))
        style.chart(panels[1], f"{name} against temperature", "°C")
    if months:
        panels[2].bar(range(12), np.array(months["values"], dtype=float), 0.7)
        ends = np.array([months["lowest"], months["highest"]], dtype=float)
        panels[2].vlines(range(12), *ends, color=style.INK, linewidth=1)
        panels[2].set_xticks(range(12), [month[0] for month in calendar.month_abbr[1:]])
        style.chart(panels[2], f"{name} by month, and its range", "")
    for axes in panels[1:]:
        axes.axhline(1, color=style.MUTED, linestyle="--", linewidth=0.8)
    return figure


def _draw_maps(panels: Sequence[Axes], mesh: Mesh, maps: Mapping[str, Floats]) -> None:
    """Draw each map of values by cell on its own axes."""
    view = MapView(mesh) if mesh.dimension == 2 else None
    for axes, (name, values) in zip(panels, maps.items(), strict=True):
        if view is None:
            _profile(axes, mesh, name, values)
        elif name == OFFSPRING:
            _sources(axes, view, values)
        else:
            scale = colour_scale([values])
            view.show_field(axes, view.paint(values, False, scale), scale, "per m²")
        axes.set_title(_TITLES[name])


def _sources(axes: Axes, view: MapView, offspring: Floats) -> None:
    top = max(2, float(offspring.max()))
    scale = TwoSlopeNorm(1, 0, top)
    image = np.interp(view.raster.image(offspring, False), [0, 1, top], [0, 0.5, 1])
    view.show(axes, _SINK_TO_SOURCE(image, bytes=True))
    colours, ticks = ScalarMappable(scale, _SINK_TO_SOURCE), [0, 0.5, 1, (1 + top) / 2, top]
    bar = axes.figure.colorbar(colours, ax=axes, shrink=0.8, pad=0.02, ticks=ticks, format="%.3g")
    bar.set_label("a sink below 1, a source above")


def _profile(axes: Axes, mesh: Mesh, name: str, values: Floats) -> None:
    centres = mesh.points[mesh.cells, 0].mean(axis=1)
    order = np.argsort(centres)
    axes.plot(centres[order], values[order])
    if name == OFFSPRING:
        axes.axhline(1, color=style.MUTED, linestyle="--", linewidth=0.8)
    style.chart(axes, "", "metres", "" if name == OFFSPRING else "per m")

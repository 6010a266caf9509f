"""The picture of an analysis: sources and sinks, the density at rest, and what Q₀ depends on."""

import calendar
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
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
from aedes_fem.scenario.weather.repeating import YEAR
from aedes_fem.studies.analyze.dengue import INFECTED, INFECTED_AFTER_TAKEOVER
from aedes_fem.studies.analyze.records import (
    AnalyzeRecord,
    DengueYear,
    PeriodicRecord,
    ZoneAnalysis,
)
from aedes_fem.studies.analyze.spatial import AT_REST, OFFSPRING

_TITLES = {
    OFFSPRING: "Offspring of one born here",
    AT_REST: "Females in the steady state",
    INFECTED: "Dengue: people infected by one case who lives here",
    INFECTED_AFTER_TAKEOVER: "Dengue: the same after takeover",
}
_OF_DENGUE = (INFECTED, INFECTED_AFTER_TAKEOVER)
_NOBODY = (200, 200, 200, 255)  # the colour of a place without residents
_SINK_TO_SOURCE = colormaps["RdBu_r"]


def analyze_figure(content: AnalyzeRecord, whole_map: ZoneAnalysis, maps_file: Path) -> Figure:
    """Return the maps in `maps_file`, if it exists, and the charts of the well-mixed whole map."""
    number_name = content["number"]
    temperature = content["temperature"]
    months = content["months"]
    mesh, maps = read_cell_maps(maps_file) if maps_file.exists() else (None, {})

    periodic = content.get("periodic")
    if periodic and not periodic["well_mixed"]["course"]:
        periodic = None

    dengue = content.get("dengue")
    year = dengue["year"] if dengue else None
    if year and not year["well_mixed"]:
        year = None

    count = len(maps) + 1
    if year:
        count += 1
    if periodic:
        count += 1
    if temperature:
        count += 1
    if months:
        count += 1
    columns = 2 if maps or count > 3 else count
    figure, panels = style.panels(
        count, width=10.2 / max(columns, 1.4), height=4.2 if maps else 3.6, most=columns
    )
    if mesh is not None:
        _draw_maps(panels[: len(maps)], mesh, maps)
        credit(figure, mesh)

    charts = panels[len(maps) :]
    if year:
        _draw_dengue_year(charts[0], year)
        charts = charts[1:]
    if periodic:
        _draw_period(charts[0], periodic, is_uniform=bool(content.get("uniform")))
        charts = charts[1:]
    if whole_map["elasticities"]:
        _draw_elasticities(charts[0], whole_map["elasticities"])
        charts[0].set_title(f"Elasticities of {number_name}")
    else:
        rates = [state["growth_rate"] for state in whole_map["equilibria"]]
        charts[0].bar([str(index + 1) for index in range(len(rates))], rates, width=0.5)
        style.chart(charts[0], "Growth of a disturbance", "equilibrium", "per day", from_zero=False)
    if temperature:
        charts[1].plot(temperature["celsius"], np.array(temperature["values"], dtype=float))
        style.chart(charts[1], f"{number_name} against temperature", "°C")
    if months:
        charts[2].bar(range(12), np.array(months["values"], dtype=float), width=0.7)
        lowest, highest = np.array([months["lowest"], months["highest"]], dtype=float)
        charts[2].vlines(range(12), lowest, highest, color=style.INK, linewidth=1)
        charts[2].set_xticks(range(12), [month[0] for month in calendar.month_abbr[1:]])
        style.chart(charts[2], f"{number_name} by month, and its range", "")
    for axes in charts[1:]:
        _mark_one(axes)
    return figure


def _draw_period(axes: Axes, periodic: PeriodicRecord, is_uniform: bool) -> None:
    """Draw a rare population through one period, and as the time-averaged rates would have it."""
    on_map = periodic["course"] is not None and not is_uniform
    figures = periodic if on_map else periodic["well_mixed"]
    course = figures["course"]
    assert course is not None
    days = np.array(course["days"])
    axes.plot(days, np.array(course["log_total"]) / np.log(10), label="through the seasons")
    averaged_rate = figures["averaged"]["growth_rate"]
    if averaged_rate is not None:
        averaged = days * averaged_rate / np.log(10)
        axes.plot(days, averaged, linestyle=":", label="with time-averaged rates")
    axes.axhline(0, color=style.MUTED, linestyle="--", linewidth=0.8)
    title = "A rare population, " + ("on the map" if on_map else "well mixed")
    style.chart(axes, title, "day", "log₁₀ of its size over that of day 0", from_zero=False)
    axes.legend()


def _draw_dengue_year(axes: Axes, year: DengueYear) -> None:
    """Draw the virus's frozen R₀ by date."""
    mixed = year["well_mixed"]
    assert mixed is not None
    axes.plot(mixed["days"], mixed["r0"], label="well mixed")
    if on_map := year["on_map"]:
        axes.plot(on_map["days"], on_map["r0"], marker="o", label="on the map")
    _mark_one(axes)
    has_months = mixed["dates"] is not None and round(year["period"]) == YEAR
    style.chart(axes, "Dengue: R₀, frozen on each date", "" if has_months else "day")
    if has_months and mixed["dates"]:
        start = date.fromisoformat(mixed["dates"][0]) - timedelta(days=int(mixed["days"][0]))
        firsts = [(date(start.year, month, 1) - start).days % YEAR for month in range(1, 13)]
        axes.set_xticks(firsts, [month[0] for month in calendar.month_abbr[1:]])
    axes.legend()


def _draw_elasticities(axes: Axes, elasticities: Mapping[str, float]) -> None:
    parameters = sorted(elasticities, key=lambda name: elasticities[name])
    values = [elasticities[name] for name in parameters]
    colours = [style.PALETTE[1] if value < 0 else style.PALETTE[0] for value in values]
    axes.barh(parameters, values, height=0.6, color=colours)


def _mark_one(axes: Axes) -> None:
    """Draw the level at which a population just replaces itself."""
    axes.axhline(1, color=style.MUTED, linestyle="--", linewidth=0.8)


def _draw_maps(panels: Sequence[Axes], mesh: Mesh, maps: Mapping[str, Floats]) -> None:
    """Draw each map of values by cell on its own axes."""
    view = MapView(mesh) if mesh.dimension == 2 else None
    for axes, (name, values) in zip(panels, maps.items(), strict=True):
        if view is None:
            _draw_profile(axes, mesh, name, values)
        elif name == OFFSPRING:
            top = float(values.max())
            _draw_around_one(axes, view, values, top, "a sink below 1, a source above")
        elif name in _OF_DENGUE:
            # A few cells with hardly any residents may lie far above the rest.
            top = float(np.nanpercentile(maps.get(INFECTED, values), 99))
            _draw_around_one(axes, view, values, top, "people; grey has no residents")
        else:
            scale = colour_scale([values])
            image = view.paint(values, by_vertex=False, scale=scale)
            view.show_field(axes, image, scale, "per m²")
        axes.set_title(_TITLES[name])


def _draw_around_one(axes: Axes, view: MapView, offspring: Floats, top: float, label: str) -> None:
    """Draw the offspring of one individual in red above 1, and in blue below it."""
    top = max(2, top)
    image = view.raster.image(offspring, by_vertex=False)
    shades = np.interp(image, [0, 1, top], [0, 0.5, 1])
    painted = _SINK_TO_SOURCE(shades, bytes=True)
    painted[view.raster.image(1.0 * np.isnan(offspring), by_vertex=False) == 1] = _NOBODY
    view.show(axes, painted)

    colours = ScalarMappable(TwoSlopeNorm(vcenter=1, vmin=0, vmax=top), _SINK_TO_SOURCE)
    ticks = [0, 0.5, 1, (1 + top) / 2, top]
    extend = "max" if np.nanmax(offspring) > 1.01 * top else "neither"
    bar = axes.figure.colorbar(
        colours, ax=axes, shrink=0.8, pad=0.02, ticks=ticks, format="%.3g", extend=extend
    )
    bar.set_label(label)


def _draw_profile(axes: Axes, mesh: Mesh, name: str, values: Floats) -> None:
    """Draw values by cell along an interval."""
    centres = mesh.points[mesh.cells, 0].mean(axis=1)
    order = np.argsort(centres)
    axes.plot(centres[order], values[order])
    if name != AT_REST:
        _mark_one(axes)
    style.chart(axes, "", "metres", "per m" if name == AT_REST else "")

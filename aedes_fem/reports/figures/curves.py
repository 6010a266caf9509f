"""Charts of a run: its totals over time, and its profiles along an interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aedes_fem.base.arrays import Floats
from aedes_fem.reports import style
from aedes_fem.reports.figures.grid import LINE, Grid, fix_ticks
from aedes_fem.reports.figures.time_axis import label_time
from aedes_fem.reports.shown import Shown, main_stages, mapped, spaced_days, stages
from aedes_fem.reports.treated_area import TREATED
from aedes_fem.reports.wording import capitalised, day_name, species_name
from aedes_fem.results.alleles import carrier_groups
from aedes_fem.results.dengue import CASES
from aedes_fem.results.result import Result

_MOST_CURVES = len(style.PALETTE)  # in a panel
_MOST_AREAS = 8  # that get a panel
_MOST_POINTS = 3000  # on a curve
_ABOVE_PANEL = 1.4 * LINE  # inches, for the title
_BELOW_PANEL = 2.3 * LINE  # inches, for the ticks and the label
_WIDTH = 3.4  # inches, of a panel with its labels
_MAIN = {"color": style.INK, "linewidth": 1.8}
_OUTCOME = {"color": style.PALETTE[0], "linewidth": 2}
_UNTREATED = {"color": style.INK, "linestyle": "--"}
_STEPS = {"drawstyle": "steps-post"}


@dataclass(frozen=True)
class _Curve:
    """Values over time, under a label of the legend."""

    label: str
    days: Floats
    values: Floats
    look: Mapping[str, Any]  # Matplotlib's properties of the line


@dataclass(frozen=True)
class _Panel:
    """A chart of some curves over a run's days."""

    title: str
    unit: str
    curves: list[_Curve]


def curves_figure(result: Result) -> Figure:
    """Return each stage's count over time, in all and in the largest zones that have any.

    The whole map's count without interventions is dashed, if the run has it.
    """
    zone_areas = result.summary["mesh"]["zone_areas"]
    zones = []
    if len(zone_areas) > 1:
        zones = sorted(zone_areas, key=lambda zone: zone_areas[zone], reverse=True)
    baseline = result.summary.get("baseline")
    panels = []
    for shown in stages(result):
        curves = [_curve(result, "whole map", shown.of(result.totals), _MAIN)]
        for colour, zone in zip(style.PALETTE, zones, strict=False):
            counts = shown.of(result.zones[zone])
            if counts.any():
                curves.append(_curve(result, zone, counts, {"color": colour}))
        if baseline:
            days = np.array(baseline["days"])
            untreated = shown.of(baseline["totals"])
            curves.append(_Curve("whole map, no intervention", days, untreated, _UNTREATED))
        panels.append(_Panel(capitalised(shown.name), "count", curves))
    return _over_time(result, panels)


def outcome_figure(result: Result, shown: Shown) -> Figure:
    """Return an outcome over time in the first areas and on the whole map, against any baseline.

    For the incidence, that is the new cases a week.
    """
    baseline = result.summary.get("baseline")
    baseline_days = np.array(baseline["days"] if baseline else result.days)
    units = {"count": shown.name, "share": "percent", "incidence": "new cases a week"}

    def curve(label: str, days: Floats, counts: Mapping[str, Any], look: Mapping) -> _Curve:
        if shown.kind == "incidence":
            edges, rates = weekly_cases(days, counts[CASES], baseline_days)
            return _Curve(label, edges, np.append(rates, rates[-1]), {**look, **_STEPS})
        rows = _plotted_rows(days)
        factor = 100 if shown.kind == "share" else 1
        return _Curve(label, days[rows], factor * shown.of(counts)[rows], look)

    panels = []
    for area in [*list(result.areas)[:_MOST_AREAS], None]:
        counts = result.totals if area is None else result.areas[area]
        curves = [curve("this scenario", result.days, counts, _OUTCOME)]
        if baseline:
            untreated = baseline["totals"] if area is None else baseline["areas"][area]
            curves.append(curve("no intervention", baseline_days, untreated, _UNTREATED))
        occurring = [line for line in curves if np.nan_to_num(line.values).any()]
        if shown.kind == "share":  # which is mostly 0 in the baseline
            curves = occurring
        if occurring or area is None:
            title = capitalised(TREATED) if area == TREATED else area or "Whole map"
            panels.append(_Panel(title, units[shown.kind], curves))
    return _over_time(result, panels, width=max(_WIDTH, 9.6 / max(len(panels), 1.4)))


def weekly_cases(days: Floats, cases: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return the edges of spans of about a week, and the new cases a week in each.

    `cases` are those since day 0, on `days`. The edges are some of the `rows`, which are some of
    those days, so nothing is interpolated.
    """
    week_starts = np.arange(0, rows[-1], max(7, rows[-1] / _MOST_POINTS))
    edges = np.union1d(rows[np.searchsorted(rows, week_starts - 1e-9)], rows[-1:])
    return edges, 7 * np.diff(np.interp(edges, days, cases)) / np.diff(edges)


def probes_figure(result: Result) -> Figure:
    """Return the densities at the first probes."""
    unit = "per m²" if result.summary["mesh"]["dimension"] == 2 else "per m"
    panels = []
    for shown in main_stages(result, 3):
        curves = [
            _curve(result, probe, shown.of(densities), {"color": colour})
            for colour, (probe, densities) in zip(
                style.PALETTE, result.probes.items(), strict=False
            )
        ]
        panels.append(_Panel(capitalised(shown.name), unit, curves))
    occurring = [panel for panel in panels if any(curve.values.any() for curve in panel.curves)]
    return _over_time(result, occurring or panels[:1])


def alleles_figure(result: Result) -> Figure:
    """Return the frequency over time of each allele that occurs, in each stage."""
    panels = []
    for group, species in carrier_groups(result.summary["model"]).items():
        curves = []
        for index, (allele, values) in enumerate(result.allele_frequencies(species).items()):
            look = {
                "color": style.PALETTE[index % _MOST_CURVES],
                "linestyle": "-" if index < _MOST_CURVES else "--",  # the colours then repeat
            }
            if np.nan_to_num(values).any():
                curves.append(_curve(result, allele, values, look))
        if curves:
            name = species_name(result.summary, group)
            panels.append(_Panel(capitalised(name), "frequency", curves))
    return _over_time(result, panels or [_Panel("No mosquitoes", "frequency", [])])


def profiles_figure(result: Result) -> Figure:
    """Return the densities along an interval on a few days."""
    mesh = result.mesh()
    vertices = mesh.points[:, 0]
    quantities = mapped(result, 6)
    days = spaced_days(result, 5)
    shades = np.linspace(0.85, 0, len(days))
    figure, panels = style.panels(len(quantities), height=3)
    for axes, shown in zip(panels, quantities, strict=True):
        x = vertices if shown.by_vertex else vertices[mesh.cells].mean(axis=1)
        order = np.argsort(x)
        for field, shade in zip(shown.fields(result, days), shades, strict=True):
            axes.plot(x[order], field[order], color=colormaps["viridis"](shade))
        style.chart(
            axes, capitalised(shown.name), "x (m)", "per m" if shown.kind == "count" else shown.unit
        )
    labels = [day_name(result.summary, day) for day in days]
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=5)
    return figure


def _plotted_rows(days: Floats) -> slice:
    """Return every row of a short run, and evenly spaced rows of a long one."""
    return slice(None, None, len(days) // _MOST_POINTS + 1)


def _curve(result: Result, label: str, values: Floats, look: Mapping[str, Any]) -> _Curve:
    rows = _plotted_rows(result.days)
    return _Curve(label, result.days[rows], values[rows], look)


def _over_time(result: Result, panels: list[_Panel], width: float = _WIDTH) -> Figure:
    """Return the panels, each of this `width` in inches, above one legend."""
    labels = list(dict.fromkeys(curve.label for panel in panels for curve in panel.curves))
    longest = max(map(len, labels), default=0)
    columns_that_fit = int(width * style.columns_for(len(panels)) / (0.6 + 0.065 * longest))
    legend_columns = max(1, columns_that_fit)
    has_legend = len(labels) > 1
    legend_height = (math.ceil(len(labels) / legend_columns) + 0.5) * LINE if has_legend else 0
    cell_height = 2.75 if len(panels) <= 3 else 2.25
    grid = Grid.of(len(panels), width, cell_height, footer=legend_height)

    panel_height = grid.height - _ABOVE_PANEL - _BELOW_PANEL
    all_axes = []
    lines = {}
    for index, panel in enumerate(panels):
        provisional_box = grid.box(index, left=0, top=_ABOVE_PANEL, width=2.7, height=panel_height)
        axes = grid.figure.add_axes(provisional_box)
        for curve in panel.curves:
            look: Any = {"linewidth": 1.1, **curve.look}
            (lines[curve.label],) = axes.plot(curve.days, curve.values, **look)
        style.chart(axes, "", "", panel.unit)
        label_time(axes, result)
        axes.set_title(panel.title, y=1)  # or each drawing measures the axes to find a place for it
        all_axes.append(axes)

    _make_room_for_ticks(grid, all_axes, panel_height)
    if has_legend:
        grid.figure.legend(
            list(lines.values()),
            labels,
            loc="lower center",
            ncols=legend_columns,
            borderaxespad=0.2,
        )
    return grid.figure


def _make_room_for_ticks(grid: Grid, panels: list[Axes], height: float) -> None:
    """Give every panel the left margin that the widest tick label needs. `height` is in inches."""
    tick_width = max(fix_ticks(axes.yaxis) for axes in panels)
    left = tick_width + 1.3 * LINE
    width = grid.width - left - LINE
    for index, axes in enumerate(panels):
        axes.set_position(grid.box(index, left, _ABOVE_PANEL, width, height))
        fix_ticks(axes.xaxis)
        axes.xaxis.set_label_coords(0.5, -1.4 * LINE / height)
        axes.yaxis.set_label_coords(-(tick_width + 0.3 * LINE) / width, 0.5)

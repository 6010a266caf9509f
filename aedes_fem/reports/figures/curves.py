"""Charts of a run: its totals over time, and its profiles along an interval."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aedes_fem.reports import style
from aedes_fem.reports.figures.grid import LINE, Grid, fix_ticks
from aedes_fem.reports.shown import Shown, main_stages, mapped, spaced_days, stages
from aedes_fem.results.alleles import carrier_groups
from aedes_fem.results.result import BySpecies, Result
from aedes_fem.results.summary_format import Baseline

_MOST_CURVES = len(style.PALETTE)  # in a panel
_MOST_AREAS = 9  # that get a panel
_MOST_POINTS = 3000  # on a curve
_ABOVE_PANEL = 1.4 * LINE  # inches, for the title
_BELOW_PANEL = 2.3 * LINE  # inches, for the ticks and the label


def curves_figure(result: Result) -> Figure:
    """Return each stage's count over time, in all and in the largest zones.

    The whole map's count without interventions is dashed, if the run has it.
    """
    zone_areas = result.summary["mesh"]["zone_areas"]
    curves = {"whole map": result.totals}
    if len(zone_areas) > 1:
        largest_first = sorted(zone_areas, key=lambda zone: zone_areas[zone], reverse=True)
        for zone in largest_first[:_MOST_CURVES]:
            curves[zone] = result.zones[zone]
    return _panel_for_each(
        stages(result),
        result,
        curves,
        unit="count",
        main_colour=style.INK,
        baseline=result.summary.get("baseline"),
    )


def areas_figure(result: Result) -> Figure:
    """Return the females in each of the first areas, dashed where there is no intervention."""
    females = Shown("females", result.summary["model"]["females"], by_vertex=False)
    baseline = result.summary.get("baseline")
    areas = list(result.areas)[:_MOST_AREAS]
    rows = _plotted_rows(result)
    figure, panels = style.panels(len(areas), width=4.2, height=2.6)
    for axes, area in zip(panels, areas, strict=True):
        counts = females.of(result.areas[area])
        axes.plot(result.days[rows], counts[rows], color=style.INK, label="this scenario")
        if baseline:
            untreated = females.of(baseline["areas"][area])
            axes.plot(baseline["days"], untreated, "--", color=style.INK, label="no intervention")
        style.chart(axes, area, "day", "count")
    if baseline:
        figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=2)
    return figure


def probes_figure(result: Result) -> Figure:
    """Return the densities at the first probes."""
    curves = dict(list(result.probes.items())[:_MOST_CURVES])
    unit = "per m²" if result.summary["mesh"]["dimension"] == 2 else "per m"
    return _panel_for_each(main_stages(result, 3), result, curves, unit)


def alleles_figure(result: Result) -> Figure:
    """Return the frequency of each allele over time, in each stage."""
    groups = carrier_groups(result.summary["model"])
    figure, panels = style.panels(len(groups), height=2.8)
    rows = _plotted_rows(result)
    for axes, (group, species) in zip(panels, groups.items(), strict=True):
        frequencies = result.allele_frequencies(species)
        for index, values in enumerate(frequencies.values()):
            line_style = "-" if index < _MOST_CURVES else "--"  # the colours then repeat
            axes.plot(result.days[rows], values[rows], line_style)
        style.chart(axes, group, "day", "frequency", from_zero=False)
        axes.set_ylim(-0.02, 1.02)
    figure.legend(
        panels[0].lines, list(frequencies), loc="outside lower center", ncols=_MOST_CURVES
    )
    return figure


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
        style.chart(axes, shown.name, "x (m)", "per m" if shown.shares is None else "frequency")
    labels = [f"day {day:g}" for day in days]
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=5)
    return figure


def _plotted_rows(result: Result) -> slice:
    """Return every row of a short run, and evenly spaced rows of a long one."""
    return slice(None, None, len(result.days) // _MOST_POINTS + 1)


def _panel_for_each(
    quantities: list[Shown],
    result: Result,
    curves: dict[str, BySpecies],
    unit: str,
    main_colour: str = "",
    baseline: Baseline | None = None,
) -> Figure:
    """Return a panel for each quantity, with a curve over time for each of the labelled `curves`.

    Given a `main_colour`, the first curve is drawn thicker in it, and the `baseline` dashed.
    """
    labels = list(curves)
    legend_columns = 2 * len(quantities)
    if baseline:
        labels.append("whole map, no intervention")
        legend_columns -= 1  # that label is long
    legend_columns = min(5, legend_columns)
    has_legend = len(labels) > 1
    legend_height = (math.ceil(len(labels) / legend_columns) + 0.5) * LINE if has_legend else 0
    cell_height = 2.75 if len(quantities) <= 3 else 2.25
    grid = Grid.of(len(quantities), width=3.4, height=cell_height, footer=legend_height)

    rows = _plotted_rows(result)
    palette = [main_colour, *style.PALETTE] if main_colour else style.PALETTE
    panel_height = grid.height - _ABOVE_PANEL - _BELOW_PANEL
    panels = []
    for index, shown in enumerate(quantities):
        provisional_box = grid.box(index, left=0, top=_ABOVE_PANEL, width=2.7, height=panel_height)
        axes = grid.figure.add_axes(provisional_box)
        for colour, counts in zip(palette, curves.values(), strict=False):
            width = 1.8 if colour == main_colour else 1.1
            axes.plot(result.days[rows], shown.of(counts)[rows], color=colour, linewidth=width)
        if baseline:
            untreated = shown.of(baseline["totals"])
            axes.plot(baseline["days"], untreated, "--", color=main_colour, linewidth=1.1)
        style.chart(axes, "", "day", unit)
        axes.set_title(shown.name, y=1)  # or each drawing measures the axes to find a place for it
        panels.append(axes)

    _make_room_for_ticks(grid, panels, panel_height)
    if has_legend:
        grid.figure.legend(
            panels[0].lines, labels, loc="lower center", ncols=legend_columns, borderaxespad=0.2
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

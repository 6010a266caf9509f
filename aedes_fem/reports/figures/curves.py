"""Charts of a run: its totals over time, and its profiles along an interval."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from aedes_fem.reports import style
from aedes_fem.reports.figures.grid import LINE, Grid, fix_ticks
from aedes_fem.reports.shown import Shown, main_stages, mapped, spaced_days, stages
from aedes_fem.results.alleles import carrier_groups
from aedes_fem.results.result import BySpecies, Result
from aedes_fem.results.summary_format import Baseline

_LINES = len(style.PALETTE)
_AREAS = 9  # that get a panel
_POINTS = 3000  # on a curve


def curves_figure(result: Result) -> Figure:
    """Return each stage's count over time, in all and in the largest zones.

    The whole map's count without interventions is dashed, if the run has it.
    """
    areas = result.summary["mesh"]["zone_areas"]
    zones = sorted(areas, key=areas.__getitem__, reverse=True)[:_LINES] if len(areas) > 1 else []
    lines = {"whole map": result.totals} | {zone: result.zones[zone] for zone in zones}
    baseline = result.summary.get("baseline")
    return _by_species(result, lines, stages(result), "count", style.INK, baseline)


def areas_figure(result: Result) -> Figure:
    """Return the females in each of the first areas, dashed where there is no intervention."""
    females = Shown("females", result.summary["model"]["females"], False)
    baseline = result.summary.get("baseline")
    areas = list(result.areas)[:_AREAS]
    rows = slice(None, None, len(result.days) // _POINTS + 1)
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
    lines = dict(list(result.probes.items())[:_LINES])
    unit = "per m²" if result.summary["mesh"]["dimension"] == 2 else "per m"
    return _by_species(result, lines, main_stages(result, 3), unit)


def alleles_figure(result: Result) -> Figure:
    """Return the frequency of each allele over time, in each stage."""
    groups = carrier_groups(result.summary["model"])
    figure, panels = style.panels(len(groups), height=2.8)
    rows = slice(None, None, len(result.days) // _POINTS + 1)
    for axes, (group, species) in zip(panels, groups.items(), strict=True):
        frequencies = result.allele_frequencies(species)
        for index, values in enumerate(frequencies.values()):
            axes.plot(result.days[rows], values[rows], "-" if index < _LINES else "--")
        style.chart(axes, group, "day", "frequency", from_zero=False)
        axes.set_ylim(-0.02, 1.02)
    figure.legend(panels[0].lines, list(frequencies), loc="outside lower center", ncols=_LINES)
    return figure


def _by_species(
    result: Result,
    lines: dict[str, BySpecies],
    species: list[Shown],
    unit: str,
    first: str = "",
    baseline: Baseline | None = None,
) -> Figure:
    labels = [*lines, *["whole map, no intervention"] * bool(baseline)]
    columns = min(5, 2 * len(species) - bool(baseline))
    legend = (math.ceil(len(labels) / columns) + 0.5) * LINE if len(labels) > 1 else 0
    grid = Grid.of(len(species), 3.4, 2.25 + 0.5 * (len(species) <= 3), legend)
    figure, top, bottom = grid.figure, 1.4 * LINE, 2.3 * LINE
    panels = [
        figure.add_axes(grid.box(i, 0, top, 2.7, grid.height - top - bottom))
        for i in range(len(species))
    ]
    rows = slice(None, None, len(result.days) // _POINTS + 1)
    palette = [first, *style.PALETTE] if first else style.PALETTE
    for axes, shown in zip(panels, species, strict=True):
        for colour, series in zip(palette, lines.values(), strict=False):
            width = 1.8 if colour == first else 1.1
            axes.plot(result.days[rows], shown.of(series)[rows], color=colour, linewidth=width)
        if baseline:
            axes.plot(
                baseline["days"], shown.of(baseline["totals"]), "--", color=first, linewidth=1.1
            )
        style.chart(axes, "", "day", unit)
        axes.set_title(shown.name, y=1)  # or each drawing measures the axes to find a place for it
    ticks = max(fix_ticks(axes.yaxis) for axes in panels)
    left = ticks + 1.3 * LINE
    width, height = grid.width - left - LINE, grid.height - top - bottom
    for index, axes in enumerate(panels):
        axes.set_position(grid.box(index, left, top, width, height))
        fix_ticks(axes.xaxis)
        axes.xaxis.set_label_coords(0.5, -1.4 * LINE / height)
        axes.yaxis.set_label_coords(-(ticks + 0.3 * LINE) / width, 0.5)
    if legend:
        figure.legend(panels[0].lines, labels, loc="lower center", ncols=columns, borderaxespad=0.2)
    return figure


def profiles_figure(result: Result) -> Figure:
    """Return the densities along an interval on a few days."""
    mesh, species = result.mesh(), mapped(result, 6)
    days = spaced_days(result, 5)
    figure, panels = style.panels(len(species), height=3)
    for axes, shown in zip(panels, species, strict=True):
        x = mesh.points[:, 0]
        x = x if shown.by_vertex else x[mesh.cells].mean(axis=1)
        order = np.argsort(x)
        shades = np.linspace(0.85, 0, len(days))
        for field, shade in zip(shown.fields(result, days), shades, strict=True):
            axes.plot(x[order], field[order], color=colormaps["viridis"](shade))
        style.chart(axes, shown.name, "x (m)", "per m" if shown.shares is None else "frequency")
    labels = [f"day {day:g}" for day in days]
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=5)
    return figure

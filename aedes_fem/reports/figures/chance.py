"""Pictures of replicates: their spread, their odds by day, and where their survivors were."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from aedes_fem.base.arrays import Integers
from aedes_fem.reports import style
from aedes_fem.reports.figures.maps import MapView, colour_scale, credit
from aedes_fem.reports.figures.time_axis import label_time
from aedes_fem.reports.figures.treated import Places
from aedes_fem.reports.shown import Shown
from aedes_fem.reports.wording import capitalised, day_name
from aedes_fem.results.odds import wilson_interval
from aedes_fem.results.replicates import Presence
from aedes_fem.results.result import Result
from aedes_fem.results.summary_format import Fate

_WIDTH = 10.2  # inches, of a row of panels
_HEIGHT = 3.0
_MOST_POINTS = 500  # of a band, which unlike a line is not thinned when it is drawn


def bands_figure(result: Result, quantities: Sequence[tuple[Shown, str | None]]) -> Figure:
    """Return the spread of each count in its area or on the map, and the deterministic curve."""
    figure, panels = _panels(len(quantities))
    rows = _rows(result)
    days = result.days[rows]
    colour = style.PALETTE[0]
    for axes, (shown, area) in zip(panels, quantities, strict=True):
        counts = result.replicates.count(shown.species, area)[:, rows]
        lowest, low, median, high, highest = np.quantile(counts, [0.05, 0.25, 0.5, 0.75, 0.95], 0)
        axes.fill_between(days, lowest, highest, color=colour, alpha=0.15, lw=0, label="90%")
        axes.fill_between(days, low, high, color=colour, alpha=0.3, lw=0, label="50%")
        axes.plot(days, median, color=colour, linewidth=1.3, label="median")
        deterministic = shown.total(result.totals if area is None else result.areas[area])
        axes.plot(result.days, deterministic, "--", color=style.INK, lw=1.1, label="deterministic")
        style.chart(axes, _title(shown.name, area), "day", "count")
        label_time(axes, result)
    _legend(figure)
    return figure


def odds_figure(result: Result, fates: Sequence[Fate]) -> Figure:
    """Return, for each fate, the chance by day that none is left, and that they have come back."""
    figure, panels = _panels(len(fates))
    replicates = result.replicates
    rows = _rows(result)
    days = result.days[rows]
    for axes, fate in zip(panels, fates, strict=True):
        presence = Presence(replicates.count(fate["species"], fate["area"]) > 0)
        for happened, label, colour in (
            (presence.none_left, "none left on that day", style.PALETTE[2]),
            (presence.came_back, "vanished, then came back", style.PALETTE[1]),
        ):
            counts = happened.sum(axis=0)[rows]
            low, high = wilson_interval(counts, len(replicates))
            axes.fill_between(days, low, high, color=colour, alpha=0.2, linewidth=0)
            axes.plot(days, counts / len(replicates), color=colour, linewidth=1.3, label=label)
        style.chart(axes, _title(fate["of"], fate["area"]), "day", "chance", from_zero=False)
        axes.set_ylim(-0.02, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        label_time(axes, result)
    _legend(figure)
    return figure


def survivors_figure(result: Result) -> Figure:
    """Return the mean density on the last day, in the replicates that have survivors."""
    mesh, densities = result.survivors()
    title = f"Survivors, {day_name(result.summary, result.days[-1])}"
    if mesh.dimension == 1:
        figure, (axes,) = _panels(1)
        order = np.argsort(mesh.points[:, 0])
        axes.plot(mesh.points[order, 0], densities[order])
        style.chart(axes, title, "x (m)", "per m")
        return figure
    view = MapView(mesh, places=Places.of(result.summary))
    figure, (axes,) = view.panels(1, width=6)
    scale = colour_scale([densities])
    view.show_field(axes, view.paint(densities, True, scale), scale, "per m²")
    view.mark_places(axes)
    axes.set_title(title)
    credit(figure, mesh)
    return figure


def _panels(count: int) -> tuple[Figure, list]:
    return style.panels(count, _WIDTH / style.columns_for(count), _HEIGHT)


def _rows(result: Result) -> Integers:
    """Return the indices of some evenly spaced rows, with the first and the last."""
    return np.unique(np.linspace(0, len(result.days) - 1, _MOST_POINTS).round().astype(int))


def _title(name: str, area: str | None) -> str:
    return capitalised(name if area is None else f"{name} in {area}")


def _legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=len(labels))

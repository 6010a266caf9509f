"""Predicted against observed, week by week and trap by trap."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from aedes_fem.reports import style
from aedes_fem.studies.fit.kinds import KINDS
from aedes_fem.studies.fit.records import (
    ObservationsRecord,
    TableRecord,
    TrapMeans,
    WeeklyMeans,
    tables_of,
)

FORECASTS = {
    "expected": "Model with its effects",
    "model_alone": "Model alone",
    "frozen_map": "Frozen map",
    "seasonal_mean": "Seasonal mean",
}
BASELINES = ("frozen_map", "seasonal_mean")  # the forecasts that need no model
_LONGEST_GAP = 22  # days without observations that a line may cross


def draw(content: ObservationsRecord) -> Figure:
    """Return each table's weekly means, above maps of the first whose traps have positions."""
    tables = tables_of(content)
    mapped = next((table for table in tables if table["traps"]), None)
    heights = [3.6 if len(tables) == 1 else 2.6] * len(tables)
    if mapped:
        heights.append(3.6)
    figure = Figure(figsize=(10.2, sum(heights)), layout="constrained")
    has_local_effect = any(mapped["traps"]["local_effect"]) if mapped and mapped["traps"] else False
    grid = figure.add_gridspec(len(heights), 4 if has_local_effect else 3)

    def quantity(table: TableRecord) -> str:
        words = KINDS[table["kind"]].quantity
        return words if len(tables) == 1 else f"{table['name']}: {words.lower()}"

    first = None
    for row, table in enumerate(tables):
        axes = figure.add_subplot(grid[row, :], sharex=first)
        _draw_weeks(axes, table["weeks"], content["start"], quantity(table))
        first = first or axes
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.axes[0].legend(handles=entries.values(), loc="upper left", bbox_to_anchor=(1, 1))

    if mapped and mapped["traps"]:
        period = "held out" if mapped["held_out"] else "fitted"
        panels = [figure.add_subplot(grid[-1, column]) for column in range(grid.ncols)]
        _draw_traps(figure, panels, mapped["traps"], quantity(mapped), period)
    return figure


def _draw_weeks(axes: Axes, weeks: WeeklyMeans, start: str | None, quantity: str) -> None:
    """Draw the observed mean of each week, each forecast of it, and the model's interval."""
    days = np.array(weeks["days"])
    held_out = np.array(weeks["held_out"])
    times = np.datetime64(start) + (24 * days).astype("timedelta64[h]") if start else days

    median_spacing = np.median(np.diff([0, *days]))
    after_gaps = np.flatnonzero(np.diff(days) > max(_LONGEST_GAP, 3 * median_spacing)) + 1
    broken_times = np.insert(times, after_gaps, times[after_gaps])
    for name, label in FORECASTS.items():
        means = np.array(weeks["means"][name], dtype=float)
        line_style = "-"
        if name in BASELINES:
            means[~held_out] = np.nan
            line_style = "--"
        if not np.isnan(means).all():
            broken_means = np.insert(means, after_gaps, np.nan)  # a NaN breaks the line
            axes.plot(broken_times, broken_means, line_style, label=label, linewidth=1.3)

    if "low" in weeks:
        low, high = np.insert([weeks["low"], weeks["high"]], after_gaps, np.nan, axis=1)
        colour = axes.lines[0].get_color()
        axes.fill_between(
            broken_times, low, high, color=colour, alpha=0.2, linewidth=0, label="95% interval"
        )

    observed = np.array(weeks["means"]["observed"], dtype=float)
    axes.plot(times, observed, "o", color=style.INK, markersize=3, label="Observed")
    if held_out.any():
        first = times[held_out][0]
        axes.axvspan(
            first, times[-1], color=style.MUTED, alpha=0.12, linewidth=0, label="Not fitted"
        )

    style.chart(axes, f"{quantity}, by week", "" if start else "day")
    if start:
        locator = AutoDateLocator()
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _draw_traps(
    figure: Figure, panels: list[Axes], traps: TrapMeans, quantity: str, period: str
) -> None:
    """Draw maps of the traps: observed, two forecasts on its scale, and any local effect."""
    metres = np.array(traps["metres"])
    missing_axes = 2 - metres.shape[1]  # an interval has no y
    kilometres = np.pad(metres - metres.min(axis=0), ((0, 0), (0, missing_axes))) / 1000
    markers: dict[str, Any] = {
        "x": kilometres[:, 0],
        "y": kilometres[:, 1],
        "linewidths": 0,
        "s": np.clip(4000 / len(metres), 4, 40),
        "rasterized": len(metres) > 500,
    }

    means = traps["means"]
    top = float(np.quantile([means["observed"], means["expected"]], 0.98)) or 1
    titles = {"observed": f"Observed, {period}", **FORECASTS}
    for axes, name in zip(panels, ("observed", "expected", "model_alone"), strict=False):
        dots = axes.scatter(c=means[name], vmin=0, vmax=top, **markers)
        axes.set_title(titles[name])
    figure.colorbar(dots, ax=panels[:3], location="bottom", shrink=0.4, label=quantity)

    effects = traps["local_effect"]
    if largest := float(np.abs(effects).max()):
        axes = panels[3]
        dots = axes.scatter(c=effects, cmap="coolwarm", vmin=-largest, vmax=largest, **markers)
        axes.set_title("Local effect")
        label = "On the log or logit scale"
        figure.colorbar(dots, ax=axes, location="bottom", aspect=14, label=label)
    for axes in panels:
        axes.set(xlabel="km")
        axes.set_aspect("equal", adjustable="datalim")

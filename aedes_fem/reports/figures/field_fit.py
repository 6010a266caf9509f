"""Predicted against observed, week by week and trap by trap."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from aedes_fem.reports import style
from aedes_fem.studies.fit.records import ObservationsRecord, TrapMeans

FORECASTS = {
    "expected": "Model with its effects",
    "model_alone": "Model alone",
    "frozen_map": "Frozen map",
    "seasonal_mean": "Seasonal mean",
}
BASELINES = ("frozen_map", "seasonal_mean")  # the forecasts that need no model
_LONGEST_GAP = 22  # days without observations, over which no line is drawn


def draw(content: ObservationsRecord) -> Figure:
    """Return the course in time, above the maps if the traps have positions."""
    traps, what = content["traps"], "Share positive" if content["among"] else "Mean count in a trap"
    figure = Figure(figsize=(10.2, 7.2 if traps else 3.6), layout="constrained")
    grid = figure.add_gridspec(2 if traps else 1, 4)
    _course(figure.add_subplot(grid[0, :]), content, what)
    if traps:
        period = "held out" if content["held_out"] else "fitted"
        _maps(figure, [figure.add_subplot(grid[1, n]) for n in range(4)], traps, what, period)
    return figure


def _course(axes: Axes, content: ObservationsRecord, what: str) -> None:
    weeks, start = content["weeks"], content["start"]
    days, held_out = np.array(weeks["days"]), np.array(weeks["held_out"])
    times = np.datetime64(start) + (24 * days).astype("timedelta64[h]") if start else days
    gaps = np.flatnonzero(np.diff(days) > max(_LONGEST_GAP, 3 * np.median(np.diff([0, *days])))) + 1
    for name, label in FORECASTS.items():
        baseline = name in BASELINES
        values = np.where(held_out | (not baseline), weeks["means"][name], np.nan)
        if not np.isnan(values).all():
            line = np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)
            axes.plot(*line, "--" if baseline else "-", label=label, linewidth=1.3)
    axes.plot(
        times, weeks["means"]["observed"], "o", color=style.INK, markersize=3, label="Observed"
    )
    if held_out.any():
        axes.axvspan(
            times[held_out][0],
            times[-1],
            color=style.MUTED,
            alpha=0.12,
            linewidth=0,
            label="Held out",
        )
    style.chart(axes, f"{what}, by week", "" if start else "day")
    if start:
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _maps(figure: Figure, panels: list[Axes], traps: TrapMeans, what: str, period: str) -> None:
    points = np.array(traps["metres"])
    points = np.pad(points - points.min(axis=0), ((0, 0), (0, 2 - points.shape[1]))) / 1000
    top = float(np.quantile([traps["means"][n] for n in ("observed", "expected")], 0.98)) or 1
    reach = float(np.abs(traps["local_effect"]).max()) or 1
    titles = {"observed": f"Observed, {period}", **FORECASTS}
    look: dict[str, Any] = {"x": points[:, 0], "y": points[:, 1], "linewidths": 0}
    look |= {"s": np.clip(4000 / len(points), 4, 40), "rasterized": len(points) > 500}
    for axes, name in zip(panels, ("observed", "expected", "model_alone"), strict=False):
        dots = axes.scatter(c=traps["means"][name], vmin=0, vmax=top, **look)
        axes.set_title(titles[name])
    figure.colorbar(dots, ax=panels[:3], location="bottom", shrink=0.4, label=what)
    effects = traps["local_effect"]
    dots = panels[3].scatter(c=effects, cmap="coolwarm", vmin=-reach, vmax=reach, **look)
    panels[3].set_title("Local effect")
    figure.colorbar(
        dots, ax=panels[3], location="bottom", aspect=14, label="On the log or logit scale"
    )
    for axes in panels:
        axes.set(xlabel="km")
        axes.set_aspect("equal", adjustable="datalim")

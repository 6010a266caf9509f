"""A forecast: the weeks to come with their bands, and the places to visit."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from aedes_fem.reports import style
from aedes_fem.reports.pages.field_fit import ROLLING_METHOD, rolling_table
from aedes_fem.reports.pages.fit_words import fitted_keys
from aedes_fem.reports.pages.presentation import Presentation, Table
from aedes_fem.studies.fit.kinds import KINDS
from aedes_fem.studies.forecast.records import Bands, ForecastRecord, Places, TableForecast
from aedes_fem.studies.forecast.weeks_to_come import IN_USE_DAYS

_PLACES_LISTED = 10


def present(content: ForecastRecord) -> Presentation:
    """Return the presentation of a forecast."""
    tables = []
    numbers: dict[str, object] = {}
    for table in content["tables"]:
        of_table = _of_table(content, table)
        tables.append(_weeks_table(content, table))
        if table["places"]:
            tables.append(_places_table(content, table, table["places"]))
        if table["rolling"]:
            tables.append(rolling_table(table["rolling"], f"{of_table} in the fit"))
        for week in dict.fromkeys([0, len(table["days"]) - 1]):
            label = f"Week to {_when(content, table['days'][week])}{of_table}"
            numbers[label] = _rounded(table["expected"][week])
    return Presentation(
        title="Forecast",
        lead=" ".join(_verdict(content, table) for table in content["tables"]),
        numbers=numbers,
        tables=tables,
        method=_method(content),
        draw=lambda _: _draw(content),
        varied=fitted_keys(content["fitted_values"]),
        unused=("days",),
    )


def _of_table(content: ForecastRecord, table: TableForecast) -> str:
    return f" of '{table['name']}'" if len(content["tables"]) > 1 else ""


def _quantity(table: TableForecast) -> str:
    if table["kind"] != "cases":
        return KINDS[table["kind"]].quantity
    return "Mean weekly cases in a place" if table["traps_in_use"] > 1 else "Weekly cases"


def _when(content: ForecastRecord, day: float) -> str:
    if content["start"] is None:
        return f"day {day:g}"
    return (date.fromisoformat(content["start"]) + timedelta(day)).isoformat()


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _values(bands: Bands, index: int) -> list[float]:
    return [_rounded(values[index]) for values in (bands["expected"], bands["low"], bands["high"])]


def _verdict(content: ForecastRecord, table: TableForecast) -> str:
    def last_week(bands: Bands) -> str:
        expected, low, high = _values(bands, -1)
        return f"{expected:,g} ({low:,g} to {high:,g})"

    text = (
        f"The forecast of the {_quantity(table).lower()}{_of_table(content, table)}, for the week "
        f"to {_when(content, table['days'][-1])}, is {last_week(table)}"
    )
    if table["without_plan"]:
        text += f" with the plan, and {last_week(table['without_plan'])} without it"
    return f"{text}."


def _weeks_table(content: ForecastRecord, table: TableForecast) -> Table:
    header = ["week to", "expected", "95% from", "95% to"]
    shown: list[Bands] = [table]
    if table["without_plan"]:
        header += ["without the plan", "95% from", "95% to"]
        shown.append(table["without_plan"])
    rows = [
        [_when(content, day), *(value for bands in shown for value in _values(bands, week))]
        for week, day in enumerate(table["days"])
    ]
    return Table(f"{_quantity(table)}{_of_table(content, table)}", header, rows)


def _places_table(content: ForecastRecord, table: TableForecast, places: Places) -> Table:
    rows = []
    for rank, name in enumerate(places["names"][:_PLACES_LISTED]):
        position = places["positions"][rank] if places["positions"] else []
        where = ", ".join(f"{coordinate:.7g}" for coordinate in position)
        label = f"{name} at {where}" if name and where else name or where
        rows.append([label, *_values(places, rank)])
    heading = (
        f"Places to visit{_of_table(content, table)}: the highest {len(rows)} of "
        f"{len(places['names']):,}, in the week to {_when(content, table['days'][0])}"
    )
    return Table(heading, ["place", "expected", "95% from", "95% to"], rows)


def _method(content: ForecastRecord) -> str:
    sentences = [
        f"The model ran with the values of {content['fit']}, and nothing was fitted again. Its "
        "effects and any fitted catch were updated with all the observations. A band should hold "
        "95% of what will be observed. It has the uncertainty of the parameters and the effects, "
        f"and the chance of the catch. The mean is over the traps of the last {IN_USE_DAYS} days, "
        "each with their mean effort."
    ]
    if weather := content["past_weather"]:
        back = ", ".join(map(str, weather["years_back"]))
        sentences.append(
            f"After {weather['after']}, the model ran with the weather of earlier years ({back} "
            "years back), which count alike."
        )
    if content["plan"]:
        kinds = " and ".join(f"[[{kind}]]" for kind in content["plan"])
        sentences.append(
            f"The plan is what differs from the fit in {kinds}. What it does comes from the model "
            "alone, and the fit has not tested it. Both forecasts have the same effects."
        )
    if any(table["rolling"] for table in content["tables"]):
        sentences.append(ROLLING_METHOD)
    return " ".join(sentences)


def _draw(content: ForecastRecord) -> Figure:
    """Return each table's weeks, beside a map of its traps if they have positions."""
    tables = content["tables"]
    figure = Figure(figsize=(10.2, 3.6 * len(tables)), layout="constrained")
    grid = figure.add_gridspec(len(tables), 3)
    for row, table in enumerate(tables):
        places = table["places"]
        if places and places["metres"]:
            _draw_weeks(figure.add_subplot(grid[row, :2]), content, table)
            axes = figure.add_subplot(grid[row, 2])
            _draw_places(figure, axes, places)
            axes.set_title(f"Week to {_when(content, table['days'][0])}")
        else:
            _draw_weeks(figure.add_subplot(grid[row, :]), content, table)
    return figure


def _draw_weeks(axes: Axes, content: ForecastRecord, table: TableForecast) -> None:
    start = content["start"]

    def times(days: Sequence[float]) -> np.ndarray:
        hours = 24 * np.array(days)
        return np.datetime64(start) + hours.astype("timedelta64[h]") if start else hours / 24

    shown: dict[str, Bands] = {"Forecast": table}
    if table["without_plan"]:
        shown = {"With the plan": table, "Without it": table["without_plan"]}
    to_come = times(table["days"])
    for label, bands in shown.items():
        (line,) = axes.plot(to_come, bands["expected"], ".-", label=f"{label}, and its 95% band")
        colour = line.get_color()
        axes.fill_between(to_come, bands["low"], bands["high"], color=colour, alpha=0.2)
    observed = times(table["observed_days"])
    axes.plot(observed, table["observed"], "o", color=style.INK, markersize=3, label="Observed")
    style.chart(axes, f"{_quantity(table)}{_of_table(content, table)}", "" if start else "day")
    axes.legend()
    if start:
        locator = AutoDateLocator()
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _draw_places(figure: Figure, axes: Axes, places: Places) -> None:
    """Draw the highest places last, so that no others hide them."""
    metres = np.array(places["metres"])[::-1]
    missing_axes = 2 - metres.shape[1]  # an interval has no y
    kilometres = np.pad(metres - metres.min(axis=0), ((0, 0), (0, missing_axes))) / 1000
    size = np.clip(6000 / len(metres), 6, 50)
    east, north = kilometres.T
    dots = axes.scatter(east, north, c=places["expected"][::-1], s=size, vmin=0, linewidths=0)
    figure.colorbar(dots, ax=axes, label="Expected")
    axes.set(xlabel="km")
    axes.set_aspect("equal", adjustable="datalim")

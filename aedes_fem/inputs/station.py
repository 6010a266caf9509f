"""Weather files: INMET hourly and daily, NASA POWER, Open-Meteo and plain CSV."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.dates import DateOrder, read_clock, read_dates
from aedes_fem.inputs.tables import Table, matching, plain_name, read_table

TEMPERATURES = (-60.0, 60.0)  # °C; an air temperature outside is a mistake
_DATE = r"(date|data|fecha|datetime|timestamp)( .*)?"
_CLOCK = r"(time|hora|hour|hr)( .*)?"
_UNIT = r"( (deg |degrees |graus )?(c|f|celsius|fahrenheit))?"
# Names of a column, from the most wanted to the least.
_TEMPERATURE = (
    r"temperatura do ar bulbo seco.*|temperatura media.*|temp ins.*|t2m",
    rf"temperature 2m( mean)?{_UNIT}",
    rf"((daily )?(mean|avg|average) )?(air )?(temperatur[ae]|temp)( (mean|avg|media))?{_UNIT}",
    rf"(t|t ?mean|t ?avg|t ?med){_UNIT}",
)
_EXTREME = r"((t|t2m|temp|temperatur[ae]( 2m)?) ?{0}(ima|imum)?|{0}(imum)? temp(erature)?)( .*)?"
_DEPTH = r"( sum)?( (mm|in|inch|inches)(/day|/d|/hour|/hr|/h)?)?"
_RAIN = (
    rf"precipitacao total.*|prectot(corr)?|precipitation{_DEPTH}",
    rf"(rain|rainfall|chuva|lluvia|prcp|precip|precipitacao){_DEPTH}",
)
_SPEED = (r"ws2m", r"ws10m|vento velocidade.*|vel vento.*|wind ?speed(?! .*max)( .*)?")
_DIRECTION = (r"wd2m", r"wd10m|vento direcao.*|dir vento.*|wind ?direction( .*)?")
_MISSING = (-9999, -999, -999.9, -99)
_METRES_PER_SECOND = {
    r"km[/ ]?hr?|km/hour|kph": 1 / 3.6,
    r"mph|mp/h|mi/h": 0.44704,
    r"kn|kts?|knots?": 0.5144,
    r"m/s(ec)?": 1,
}
_SECONDS_PER_DAY = 86400


@dataclass(frozen=True)
class Station:
    """The readings of a weather file, in order of time, with NaN in the gaps.

    `readings` may hold temperature (°C), rain (mm since the reading before), and wind_east and
    wind_north (m per day, the way the air goes).
    """

    path: Path
    times: Floats  # days, counted as `date.toordinal` does
    readings: dict[str, Floats]

    @property
    def mean_temperature(self) -> float:
        """The mean of the valid readings, in °C."""
        return float(np.nanmean(self.readings["temperature"]))


def read_station(path: Path, date_order: DateOrder | None = None) -> Station:
    """Read a weather file as it was downloaded, or as a spreadsheet saved it."""
    table = read_table(path, _is_header, "a date and an air temperature, such as date,temperature")
    moments = _moments(table, date_order)
    times = np.array([(m - datetime.min) / timedelta(days=1) + 1 for m in moments])
    readings = {"temperature": _temperature(table)}
    if (rain := _first(table, _RAIN)) is not None:
        readings["rain"] = _column(table, rain, 0, 2000, _millimetres(table, rain, times))
    speed, direction = _first(table, _SPEED), _first(table, _DIRECTION)
    if speed is not None and direction is not None:
        drift = _column(table, speed, 0, 120, _metres_per_second(table, speed)) * _SECONDS_PER_DAY
        origin = np.radians(_column(table, direction, 0, 360))
        readings |= {"wind_east": -drift * np.sin(origin), "wind_north": -drift * np.cos(origin)}
    if np.isnan(readings["temperature"]).all():
        raise InputError(f"{path}: every temperature is missing")
    order = _without_repeats(table, times, np.array(list(readings.values())))
    return Station(path, times[order], {name: values[order] for name, values in readings.items()})


def spacing(times: Floats) -> float:
    """Return the usual days from one reading to the next, or 1 if there is no next."""
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if gaps.size else 1


def _is_header(header: list[str]) -> bool:
    dated = matching(header, f"{_DATE}|time|day|dia|year")
    return bool(dated and matching(header, "|".join((*_TEMPERATURE, _EXTREME.format("max")))))


def _first(table: Table, patterns: tuple[str, ...]) -> int | None:
    return next((c for pattern in patterns if (c := table.find(pattern)) is not None), None)


def _column(
    table: Table, column: int, low: float, high: float, scale: float = 1, shift: float = 0
) -> Floats:
    raw = table.numbers(column, gaps=True)
    values = (np.where(np.isin(raw, _MISSING), np.nan, raw.clip(-1e99, 1e99)) + shift) * scale
    for row in np.flatnonzero((values < low) | (values > high)):
        raise table.error(
            int(row),
            f"{table.rows[row][column]} under '{table.header[column]}' is impossible: "
            f"expected {low / scale - shift:g} to {high / scale - shift:g}",
        )
    return values


def _millimetres(table: Table, column: int, times: Floats) -> float:
    """Return the rain in a row per unit of its column, which may be a rate."""
    name = table.header[column]
    # NASA POWER gives its units above the table, and has served hourly rain as a rate per day.
    above = (plain_name(title) for title in table.titles)
    words = " ".join([name, *(title for title in above if title.startswith(f"{name} "))])
    depth = 25.4 if re.search(r"\b(in|inch|inches)\b", name) else 1
    days = min(1.0, round(1440 * spacing(times)) / 1440 or 1)  # to the minute
    if re.search(r"/d(ay)?\b", words):
        return depth * days
    return depth * (24 * days if re.search(r"/h(r|our)?\b", words) else 1)


def _metres_per_second(table: Table, column: int) -> float:
    name = table.header[column]
    for unit, factor in _METRES_PER_SECOND.items():
        if re.search(rf"\b({unit})\b", name):
            return factor
    if re.search(r"/|\b(km|ft|fps|bft|beaufort)\b", name):
        raise InputError(f"{table.path}: give '{name}' in m/s, km/h, mph or knots")
    return 1


def _temperature(table: Table) -> Floats:
    def celsius(column: int) -> Floats:
        fahrenheit = table.header[column].split()[-1] in ("f", "fahrenheit")
        return _column(table, column, *TEMPERATURES, *((5 / 9, -32) if fahrenheit else (1, 0)))

    if (mean := _first(table, _TEMPERATURE)) is not None:
        return celsius(mean)
    low, high = (table.find(_EXTREME.format(end)) for end in ("min", "max"))
    if low is None or high is None:
        raise InputError(f"{table.path}: needs the mean temperature, or minimum and maximum")
    return (celsius(low) + celsius(high)) / 2


def _moments(table: Table, order: DateOrder | None) -> list[datetime]:
    date, clock = table.find(_DATE), table.find(_CLOCK)
    if date is None and (year := table.find("year")) is not None:
        days = _dates_from_parts(table, year)
    else:
        if date is None:
            date = table.find("day|dia")
        if date is None:
            date, clock = clock, None
        assert date is not None  # the header has one of these
        days = read_dates(table, date, order, "weather.date_order")
    if clock is None:
        return days
    # The cap keeps 24:00 on the last representable day from overflowing.
    latest = datetime.max - timedelta(days=2)
    return [min(d, latest) + time for d, time in zip(days, read_clock(table, clock), strict=True)]


def _dates_from_parts(table: Table, year: int) -> list[datetime]:
    month, day, ordinal = table.find("mo|month"), table.find("dy|day"), table.find("doy")
    if month is not None and day is not None:
        columns, layout = [year, month, day], "%Y %m %d"
    elif ordinal is not None:
        columns, layout = [year, ordinal], "%Y %j"
    else:
        raise InputError(f"{table.path}: beside YEAR it needs MO and DY, or DOY")
    dates = []
    for row, cells in enumerate(table.rows):
        text = " ".join(re.sub(r"[.,]0+$", "", cells[column]) for column in columns)
        try:
            dates.append(datetime.strptime(text, layout))
        except ValueError:
            raise table.error(row, f"'{text[:40]}' is not a date") from None
    return dates


def _without_repeats(table: Table, times: Floats, readings: Floats) -> list[int]:
    kept: list[int] = []
    for row in np.argsort(times, kind="stable").tolist():
        if not kept or times[row] != times[kept[-1]]:
            kept.append(row)
        elif not np.array_equal(readings[:, row], readings[:, kept[-1]], equal_nan=True):
            raise table.error(
                row, f"the same date and time as line {table.lines[kept[-1]]}, with other values"
            )
    return kept

"""The layout of forecast.json."""

from typing import TypedDict

from aedes_fem.inputs.field.observations import Kind
from aedes_fem.studies.fit.inference.rolling import RollingScores
from aedes_fem.studies.records import StudyRecord


class Bands(TypedDict):
    """Expected values, and the ends of the 95% interval of what will be observed."""

    expected: list[float]
    low: list[float]
    high: list[float]


class Places(Bands):
    """The traps or zones in the first week to come, from the highest expected value down."""

    names: list[str]
    positions: list[list[float]] | None  # in the map's own coordinates
    metres: list[list[float]] | None


class TableForecast(Bands):
    """The mean trap of one table, in each week after its last observation."""

    name: str
    kind: Kind
    days: list[float]
    without_plan: Bands | None
    traps_in_use: int
    observed_days: list[float]  # of the latest weeks
    observed: list[float]
    places: Places | None
    rolling: RollingScores | None  # as the fit scored them


class PastWeather(TypedDict):
    """The earlier years whose weather stands for the days after the file's last."""

    after: str
    years_back: list[int]


class ForecastRecord(StudyRecord):
    """forecast.json."""

    fit: str  # the path of fit.json
    fitted_values: dict[str, float]
    start: str | None
    plan: list[str]  # the kinds of intervention that differ from the fit's
    past_weather: PastWeather | None
    tables: list[TableForecast]

"""The weather section of a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from aedes_fem.base.errors import suggest
from aedes_fem.inputs.weather.file import WeatherOptions
from aedes_fem.inputs.weather.names import NAMES
from aedes_fem.inputs.weather.station import Station, read_station
from aedes_fem.inputs.weather.units import QUANTITIES, parse_unit
from aedes_fem.inputs.weather.values import TEMPERATURES
from aedes_fem.scenario.values import Files, Fraction, NonNegative, Section

_ABOUT_FILES = ("columns", "units", "missing", "station", "sheet")


def _constant_or_monthly(low: float, high: float) -> PlainValidator:
    def check(value: object) -> float | list[float]:
        months: list[Any] = value if isinstance(value, list) else [value] * 12
        if len(months) != 12 or any(type(month) not in (int, float) for month in months):
            raise ValueError(f"expected a number or twelve monthly means, found {value!r}")
        for month in months:
            if not low <= month <= high:
                raise ValueError(f"{month} is not between {low:g} and {high:g}")
        if isinstance(value, list):
            return [float(month) for month in months]
        return float(months[0])

    return PlainValidator(check)


def _station(value: object) -> str | list[float] | None:
    if value is None:
        return None
    if type(value) in (str, int):
        return str(value)
    match value:
        case [int() | float() as east, int() | float() as north]:
            if abs(east) <= 360 and abs(north) <= 90:
                return [float(east), float(north)]
    raise ValueError(f"expected a code, a name or [longitude, latitude], found {value!r}")


def _gap_codes(value: object) -> list[float | str] | None:
    if value is None:
        return None
    codes: list[Any] = value if isinstance(value, list) else [value]
    if any(type(code) not in (int, float, str) for code in codes):
        raise ValueError(f"expected numbers or words that mark a gap, found {value!r}")
    return codes


class Weather(Section):
    """Temperature in °C, rain in mm per day, and the wind's drift of adults in m per day."""

    temperature: Annotated[Any, _constant_or_monthly(*TEMPERATURES)] = None
    rain: Annotated[Any, _constant_or_monthly(0, 2000)] = None
    wind: Annotated[list[float], Field(min_length=1, max_length=2)] | None = None
    wind_fraction: Fraction | None = None
    file: Files = None
    columns: dict[str, str] | None = None
    units: dict[str, str] | None = None
    missing: Annotated[Any, PlainValidator(_gap_codes)] = None
    station: Annotated[Any, PlainValidator(_station)] = None
    sheet: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    longest_gap: NonNegative = 7
    years_back: Annotated[int, Field(ge=1, le=200)] | None = None  # for days past the file's end
    drying_days: Annotated[float, Field(ge=1, le=365)] = 14

    @field_validator("columns", "units")
    @classmethod
    def _check_table(cls, table: dict[str, str] | None, info: ValidationInfo) -> object:
        choices = QUANTITIES if info.field_name == "units" else tuple(NAMES)
        for key, text in (table or {}).items():
            if key not in choices:
                raise ValueError(f"unknown key '{key}'. {suggest(key, choices)}")
            if info.field_name == "units":
                parse_unit(key, text)
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is not None and self.temperature is not None:
            raise ValueError("give temperature or file, not both")
        if self.wind_fraction is not None and (self.file is None or self.wind is not None):
            raise ValueError("wind_fraction scales the wind of a weather file, in place of wind")
        file_keys = self.given(*_ABOUT_FILES, "years_back")
        if self.file is None and file_keys:
            raise ValueError(f"{file_keys[0]} says how to read a file, but no file is given")
        return self

    def read(self) -> Station | None:
        """Return the readings of `file`, if one is given."""
        if self.file is None:
            return None
        options = {key: getattr(self, key) for key in self.given("date_order", *_ABOUT_FILES)}
        return read_station(self.file, WeatherOptions(**options))

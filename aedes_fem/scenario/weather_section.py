"""The weather section of a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from aedes_fem.inputs.station import TEMPERATURES
from aedes_fem.scenario.values import File, Fraction, NonNegative, Section


def _constant_or_monthly(low: float, high: float) -> PlainValidator:
    def check(value: object) -> float | list[float]:
        months: list[Any] = value if isinstance(value, list) else [value] * 12
        if len(months) != 12 or any(type(month) not in (int, float) for month in months):
            raise ValueError(f"expected a number or twelve monthly means, found {value!r}")
        for month in months:
            if not low <= month <= high:
                raise ValueError(f"{month} is not between {low:g} and {high:g}")
        return list(map(float, months)) if isinstance(value, list) else float(months[0])

    return PlainValidator(check)


class Weather(Section):
    """Temperature in °C, rain in mm per day, and the wind's drift of adults in m per day."""

    temperature: Annotated[Any, _constant_or_monthly(*TEMPERATURES)] = None
    rain: Annotated[Any, _constant_or_monthly(0, 2000)] = None
    wind: Annotated[list[float], Field(min_length=1, max_length=2)] | None = None
    wind_fraction: Fraction | None = None
    file: File | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    longest_gap: NonNegative = 7

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is not None and self.temperature is not None:
            raise ValueError("give temperature or file, not both")
        if self.wind_fraction is not None and (self.file is None or self.wind is not None):
            raise ValueError("wind_fraction scales the wind of a weather file, in place of wind")
        return self

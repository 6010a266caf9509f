"""The weather of a run: from the `[weather]` section to functions of the day."""

from aedes_fem.scenario.weather.build import NEW_YEAR, build_climate
from aedes_fem.scenario.weather.climate import WIND, Climate, Series

__all__ = ["NEW_YEAR", "WIND", "Climate", "Series", "build_climate"]

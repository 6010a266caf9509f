"""`[[spray]]`: insecticide against adults."""

import math
from collections.abc import Sequence
from typing import Any, Self

from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from aedes_fem.models import Model, Species
from aedes_fem.scenario.interventions.treatment import Treatment
from aedes_fem.scenario.values import Positive

_MINUTES_PER_DAY = 1440


class Spray(Treatment):
    """Insecticide against adults."""

    TARGETS = "mobile species"

    minutes: Positive = 30

    @model_validator(mode="after")
    def _check_fading(self) -> Self:
        if self.half_life and "minutes" in self.model_fields_set:
            raise ValueError("a spray with a half_life fades by itself: remove minutes")
        return self

    @model_serializer(mode="wrap")
    def _without_idle_minutes(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave the default `minutes` out beside a `half_life`, so that the table loads again."""
        table = dump(self)
        if self.half_life:
            table.pop("minutes", None)
        return table

    @property
    def duration(self) -> float:
        return math.inf if self.half_life else self.minutes / _MINUTES_PER_DAY

    def default_targets(self, model: Model) -> Sequence[Species]:
        return model.mobile

    def describe_duration(self) -> str:
        return f"{self.minutes:g} minutes"

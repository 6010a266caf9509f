"""`[[larvicide]]`: insecticide against larvae."""

import math
from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from aedes_fem.models import Model, Species
from aedes_fem.scenario.interventions.treatment import Treatment
from aedes_fem.scenario.values import Positive


class Larvicide(Treatment):
    """Insecticide against larvae."""

    TARGETS = "larvae"

    days: Positive | None = None

    @model_validator(mode="after")
    def _check_fading(self) -> Self:
        if len(self.given("days", "half_life")) != 1:
            raise ValueError("give either the days that it lasts, or its half_life")
        return self

    @property
    def duration(self) -> float:
        return math.inf if self.days is None else self.days

    def default_targets(self, model: Model) -> Sequence[Species]:
        return model.larvae

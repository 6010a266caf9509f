"""`[[repellent]]`: something that drives mosquitoes out of a place, and kills none."""

import math
from typing import Self

from pydantic import model_validator

from aedes_fem.models import Model
from aedes_fem.scenario.interventions.actions import Actions
from aedes_fem.scenario.interventions.intervention import Repeated
from aedes_fem.scenario.values import Fraction, Names, Positive


class Repellent(Repeated):
    """A cut of the preference by the share `efficacy`, for some `days` each time or until `end`."""

    efficacy: Fraction
    species: Names | None = None
    days: Positive | None = None

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        if self.every is not None and self.days is None:
            raise ValueError("give the days that each application lasts, or remove every")
        return self

    @property
    def duration(self) -> float:
        return math.inf if self.days is None else self.days

    def build(self, actions: Actions, model: Model) -> None:
        mosquitoes = [mover.name for mover in model.mobile if mover not in model.people]
        actions.scale_preference(1 - self.efficacy, self.species or mosquitoes)

    def describe_effect(self) -> str:
        text = f"{100 * self.efficacy:g}% less preference"
        if self.species:
            text += f" of {', '.join(self.species)}"
        if self.days is not None:
            text += f" for {self.days:g} days"
        return text

    def describe_days(self, days: float) -> str:
        if self.days is None:
            return f"from day {self.start:g} to {self.stop(days):g}"
        return super().describe_days(days)

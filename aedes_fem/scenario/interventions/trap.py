"""`[[trap]]`: traps that remove what they catch."""

from typing import Self

from pydantic import model_validator

from aedes_fem.models import Model
from aedes_fem.scenario.amounts import Rates
from aedes_fem.scenario.interventions.actions import Actions
from aedes_fem.scenario.interventions.intervention import Intervention
from aedes_fem.scenario.interventions.rates import (
    check_rate_table,
    describe_rates,
    no_default_species,
    rates_by_species,
)
from aedes_fem.scenario.values import Names, Positive


class Trap(Intervention):
    """A trap at each point, whose catch is `clears` times the mean density within `radius`."""

    radius: Positive
    clears: Rates  # m² a day
    species: Names | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.clears, dict) and self.species:
            raise ValueError("a table of clears names its own species: remove species")
        if self.where.zone or not self.where.given("points", "file"):
            raise ValueError("traps stand at points: give where.points or where.file, and no zone")
        return self

    def check_against(self, model: Model, key: str) -> None:
        check_rate_table(self.clears, model, f"{key}.clears")
        if not self._cleared_areas(model):
            raise no_default_species(key, model, "mobile species")

    def build(self, actions: Actions, model: Model) -> None:
        actions.add_traps(self._cleared_areas(model), self.radius)

    def describe_effect(self) -> str:
        return f"each clears {describe_rates(self.clears)} a day within {self.radius:g} m"

    def _cleared_areas(self, model: Model) -> dict[str, float]:
        return rates_by_species(self.clears, self.species, model.mobile, model)

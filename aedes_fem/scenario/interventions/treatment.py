"""What sprays and larvicides share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from aedes_fem.models import Model, Species
from aedes_fem.scenario.amounts import Rates
from aedes_fem.scenario.interventions.actions import Actions
from aedes_fem.scenario.interventions.intervention import Repeated
from aedes_fem.scenario.interventions.rates import (
    check_rate_table,
    describe_rates,
    no_default_species,
    rates_by_species,
)
from aedes_fem.scenario.values import Fraction, Names, NonNegative, Positive


class Treatment(Repeated):
    """An added death rate, per day, that lasts a while each time, or fades with a `half_life`."""

    TARGETS: ClassVar[str]  # the words for its `default_targets`

    kill_rate: Rates
    species: Names | None = None
    drift: NonNegative = 0
    half_life: Positive | None = None
    coverage: Fraction | None = None
    seed: Annotated[int, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.kill_rate, dict) and self.species:
            raise ValueError("a table of kill rates names its own species: remove species")
        if self.seed is not None and self.coverage is None:
            raise ValueError("seed chooses the houses of a coverage, and there is no coverage")
        if self.every is not None and self.half_life is None and self.duration > self.every:
            raise ValueError(f"it lasts {self.duration:g} days, longer than every = {self.every:g}")
        return self

    @abstractmethod
    def default_targets(self, model: Model) -> Sequence[Species]:
        """Return the species that it kills if it names none."""

    @property
    def accumulates(self) -> bool:
        return self.half_life is not None

    def check_against(self, model: Model, key: str) -> None:
        check_rate_table(self.kill_rate, model, f"{key}.kill_rate")
        if not self._kill_rates(model):
            raise no_default_species(key, model, self.TARGETS)

    def build(self, actions: Actions, model: Model) -> None:
        actions.add_death_rate(
            self._kill_rates(model),
            drift=self.drift,
            half_life=self.half_life,
            coverage=self.coverage,
            seed=self.seed or 0,
        )

    def describe_effect(self) -> str:
        text = f"kill rate {describe_rates(self.kill_rate)} a day"
        if self.half_life:
            text += f" with a half-life of {self.half_life:g} days"
        else:
            text += f" for {self.describe_duration()}"
        if self.drift:
            text += f", drifting {self.drift:g} m"
        return text

    def describe_duration(self) -> str:
        """Return the words for how long one application lasts."""
        return f"{self.duration:g} days"

    def _kill_rates(self, model: Model) -> dict[str, float]:
        return rates_by_species(self.kill_rate, self.species, self.default_targets(model), model)

"""`[[source_reduction]]`: the removal of breeding sites."""

from aedes_fem.base.errors import InputError
from aedes_fem.models import Model
from aedes_fem.scenario.interventions.actions import Actions
from aedes_fem.scenario.interventions.intervention import Intervention
from aedes_fem.scenario.values import Fraction


class SourceReduction(Intervention):
    """Removal of a `fraction` of the capacity."""

    fraction: Fraction

    def check_against(self, model: Model, key: str) -> None:
        if model.capacity_name is None:
            raise InputError(
                f"source_reduction cuts the parameter capacity, which {model.name} lacks"
            )

    def build(self, actions: Actions, model: Model) -> None:
        assert model.capacity_name is not None
        actions.scale_parameter(model.capacity_name, 1 - self.fraction)

    def describe_effect(self) -> str:
        return f"{self.fraction:.0%} of the capacity"

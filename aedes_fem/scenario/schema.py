"""The keys of a scenario."""

from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from aedes_fem.models import Model, load_model
from aedes_fem.scenario.areas import AreaList
from aedes_fem.scenario.barrier_section import Barrier
from aedes_fem.scenario.dengue_section import Dengue
from aedes_fem.scenario.domain import Domain
from aedes_fem.scenario.fit_section import Fit
from aedes_fem.scenario.interventions.intervention import Intervention, intervention_kinds
from aedes_fem.scenario.interventions.larvicide import Larvicide
from aedes_fem.scenario.interventions.release import Release
from aedes_fem.scenario.interventions.repellent import Repellent
from aedes_fem.scenario.interventions.source_reduction import SourceReduction
from aedes_fem.scenario.interventions.spray import Spray
from aedes_fem.scenario.interventions.trap import Trap
from aedes_fem.scenario.observations_section import Observations, OneOrMoreObservations
from aedes_fem.scenario.sections import (
    Boundary,
    Chance,
    Initial,
    MovementSection,
    Output,
    Probe,
    Solver,
    Sweep,
)
from aedes_fem.scenario.values import ByZone, Date, Positive, Quantity, Section, resolve_path
from aedes_fem.scenario.weather.section import Weather

FORMAT = 1


def _model_path(name: str, info: ValidationInfo) -> str:
    return str(resolve_path(name, info)) if name.endswith(".py") else name


class Schema(Section):
    """Every key, each checked on its own."""

    format: int = FORMAT
    title: str | None = None
    model: Annotated[str, AfterValidator(_model_path)]
    days: Positive
    start: Date | None = None
    domain: Domain
    constants: dict[str, float] = {}
    parameters: dict[str, ByZone] = {}
    initial: Initial = Initial()
    dengue: Dengue | None = None
    movement: list[MovementSection] = []
    barrier: list[Barrier] = []
    boundary: list[Boundary] = []

    # The registry of interventions: every list of their kinds follows from these keys.
    release: list[Release] = []
    spray: list[Spray] = []
    larvicide: list[Larvicide] = []
    trap: list[Trap] = []
    source_reduction: list[SourceReduction] = []
    repellent: list[Repellent] = []

    probe: list[Probe] = []
    area: AreaList = []
    weather: Weather = Weather()
    chance: Chance | None = None
    solver: Solver = Solver()
    output: Output = Output()
    sweep: Sweep = Sweep()
    observations: OneOrMoreObservations | None = None
    fit: Fit = Fit()

    @property
    def solved_model(self) -> Model:
        """The model that a run solves: the one that is named, with `[dengue]` if it is given."""
        model = load_model(self.model)
        return self.dengue.added_to(model) if self.dengue else model

    @property
    def given_parameters(self) -> dict[str, Quantity]:
        """The values that are given to the parameters of the `solved_model`, by their names."""
        return self.parameters | (self.dengue.parameters if self.dengue else {})

    @property
    def area_names(self) -> list[str]:
        """The name of each `[[area]]`, in order."""
        return [area.name for area in self.area]

    @property
    def observation_tables(self) -> list[Observations]:
        """The one `[observations]`, or each `[[observations]]`, in order."""
        return list(self.observations_by_key().values())

    def observations_by_key(self) -> dict[str, Observations]:
        """Return each table of observations under its dotted key, such as `observations.0`."""
        if isinstance(self.observations, Observations):
            return {"observations": self.observations}
        tables = enumerate(self.observations or ())
        return {f"observations.{number}": table for number, table in tables}

    def interventions(self) -> dict[str, Intervention]:
        """Return every intervention under its dotted key, such as `spray.0`."""
        return {
            f"{kind}.{number}": intervention
            for kind in intervention_kinds(type(self))
            for number, intervention in enumerate(getattr(self, kind))
        }


INTERVENTIONS = intervention_kinds(Schema)

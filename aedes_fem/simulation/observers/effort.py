"""The figures of what a campaign spends, which follow from its schedule."""

from dataclasses import dataclass

from aedes_fem.results.result import Result
from aedes_fem.simulation.observers.figure import Figure


@dataclass(frozen=True)
class Released(Figure):
    """The individuals released, of all species together."""

    per_individual_released = 1

    def __str__(self) -> str:
        return "the total released"

    def of(self, result: Result) -> float:
        return float(sum(result.summary["released"].values()))


@dataclass(frozen=True)
class Dose(Figure):
    """The kill rate of all treatments, integrated over the map and over time."""

    def __str__(self) -> str:
        return "the dose of insecticide"

    def of(self, result: Result) -> float:
        return result.summary["dose"]


@dataclass(frozen=True)
class Days(Figure):
    """The day that the run reached."""

    def __str__(self) -> str:
        return "the length of the run"

    def of(self, result: Result) -> float:
        return float(result.days[-1])

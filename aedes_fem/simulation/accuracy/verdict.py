"""What a run says of its measured error: in its summary, and in a warning if it is too large."""

from dataclasses import dataclass
from typing import Any

from aedes_fem.simulation.accuracy.errors import Errors
from aedes_fem.simulation.observers.observer import Observer

WARNED_ABOVE = 0.02  # of a figure, where the scenario asks for no accuracy


@dataclass(frozen=True)
class Verdict(Observer):
    """Joins a run's observers once its `errors` are known. None says that they are not."""

    errors: Errors | None
    accuracy: float | None = None  # that was asked for
    obstacle: str = ""  # to that accuracy

    def summary(self) -> dict[str, Any]:
        if self.errors is None:
            return {}
        largest = {"error": self.errors.largest, "figure": self.errors.worst()}
        return {"error": self.errors.of_species(), "largest_error": largest}

    def warnings(self) -> list[str]:
        if self.errors is None:
            return [
                "the error of this run was not measured, since its mesh has no coarser one and a "
                "finer one would take long. Use converge or solver.accuracy to measure it, or set "
                "solver.cross_check = false."
            ]
        if self.errors.largest <= (self.accuracy or WARNED_ABOVE):
            return []
        finding = f"{self.errors.worst()} is off by about {percent(self.errors.largest)}"
        if self.accuracy is None:
            return [
                f"the cells or the steps are too coarse: {finding}. Set solver.accuracy = 0.01, or "
                "lower domain.cell_size."
            ]
        return [f"solver.accuracy = {self.accuracy:g} was not reached: {finding}, {self.obstacle}."]


def percent(share: float) -> str:
    """Return a share in percent, to two digits."""
    return f"{float(f'{100 * share:.2g}'):g}%"

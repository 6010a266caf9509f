"""What a run says of its measured error: in its summary, and in a warning if it is too large."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aedes_fem.simulation.accuracy.detail import MissedDetail
from aedes_fem.simulation.accuracy.errors import Errors, Name
from aedes_fem.simulation.crosscheck import TRAPPED, WARNED_DEPARTURE, WorstError
from aedes_fem.simulation.observers.observer import Observer

WARNED_ABOVE = 0.02  # of a figure, where the scenario asks for no accuracy


@dataclass(frozen=True)
class Verdict(Observer):
    """Joins a run's observers once its `errors` are known. None says that they are not."""

    errors: Errors | None
    accuracy: float | None = None  # that was asked for
    obstacle: str = ""  # to that accuracy
    # Those of a `CrossCheck`. The `errors` lack them, since every mesh has the same fixed step.
    departures: Mapping[str, WorstError] = field(default_factory=dict)
    detail: MissedDetail | None = None  # which other solutions may miss as well

    def summary(self) -> dict[str, Any]:
        if self.errors is None:
            return {}
        errors = _with_departures(self.errors, self.departures)
        largest = {"error": errors.largest, "figure": errors.worst()}
        return {"error": errors.of_species(), "largest_error": largest}

    def warnings(self) -> list[str]:
        warnings = self._warnings_of_errors()
        if self.detail:
            warnings.append(
                f"the cells are too coarse: {self.detail}, so the error may be far above the one "
                "that was measured. Use smaller cells, or give that feature as a zone."
            )
        return warnings

    def _warnings_of_errors(self) -> list[str]:
        if self.errors is None:
            return [
                "the error of this run was not measured, since no coarser mesh could be solved, "
                "and no finer one quickly. Use converge or solver.accuracy to measure it, or set "
                "solver.cross_check = false."
            ]
        errors = _with_departures(self.errors, self.departures)
        is_step_warned_of = any(d.error > WARNED_DEPARTURE for d in self.departures.values())
        judged = self.errors if is_step_warned_of else errors  # that warning has its own remedy
        if judged.largest <= (self.accuracy or WARNED_ABOVE):
            return []
        finding = f"{errors.worst()} is off by about {percent(errors.largest)}"
        if self.accuracy is None:
            return [
                f"the cells or the steps are too coarse: {finding}. Set solver.accuracy = 0.01, or "
                "lower domain.cell_size."
            ]
        return [f"solver.accuracy = {self.accuracy:g} was not reached: {finding}, {self.obstacle}."]


def _with_departures(errors: Errors, departures: Mapping[str, WorstError]) -> Errors:
    """Return errors with each departure added on its day. The two are not trusted to cancel."""
    by_figure = dict(errors.by_figure)
    for species, departure in departures.items():
        if species == TRAPPED:
            by_figure[Name("catch", place="all traps")] = np.array([departure.error])
            continue
        name = Name("count", species)
        by_figure[name] = by_figure[name].copy()
        by_figure[name][np.abs(errors.days - departure.day).argmin()] += departure.error
    return Errors(errors.days, by_figure)


def percent(share: float) -> str:
    """Return a share in percent, to two digits."""
    return f"{float(f'{100 * share:.2g}'):g}%"

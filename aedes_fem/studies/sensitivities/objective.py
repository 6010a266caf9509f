"""A formula of a run's figures, as something to differentiate."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from aedes_fem.adjoint.state import Weights
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.models import Model
from aedes_fem.results.result import Result
from aedes_fem.scenario.formula import FigureFormula
from aedes_fem.simulation.observers.effort import Days
from aedes_fem.simulation.observers.figure import Figure
from aedes_fem.studies.measures import general_measures, meanings, values_of

FEMALE_DAYS = "days * mean_females"
_NUDGE = 1e-5  # of a figure; central differences of the formula are then right to ten digits


class Objective:
    """A smooth formula of a run's figures. `FEMALE_DAYS` means the same in every model."""

    def __init__(self, text: str, model: Model, areas: Sequence[str] = ()) -> None:
        self._formula = FigureFormula(text)
        names = self._formula.names
        if text == FEMALE_DAYS:
            self._measures = {name: general_measures(model)[name] for name in sorted(names)}
            self.warnings = list[str]()
        else:
            self._measures, self.warnings = meanings(
                text, names, model, "the objective", areas=areas
            )
        is_constant = all(isinstance(figure, Days) for figure in self._measures.values())
        if is_constant or self._formula.switches_in(names):
            raise InputError(
                "the objective must be a smooth formula of a run's figures, such as females or "
                f"{FEMALE_DAYS}, without comparisons or rounding; found '{text}'"
            )

    def value(self, result: Result) -> float:
        """Return its value in a run."""
        return self._at(values_of(self._measures, result))

    def weights(self, result: Result) -> Weights:
        """Return its derivatives by the figures of a run."""
        figures = values_of(self._measures, result)
        self._at(figures)  # so that an error names the run's own figures
        return weights_of(self._at, self._measures, figures)

    def _at(self, figures: Mapping[str, float]) -> float:
        if not math.isfinite(value := float(self._formula(figures))):
            listed = ", ".join(f"{name} = {figure:g}" for name, figure in figures.items())
            raise RunError(f"the objective '{self._formula.text}' has no finite value at {listed}")
        return value


def weights_of(
    function: Callable[[Mapping[str, float]], float],
    named: Mapping[str, Figure],
    figures: dict[str, float],
) -> Weights:
    """Return the derivatives of a function of the `figures`, by the measures that are `named`."""
    weights: dict[Figure, float] = defaultdict(float)  # two names may stand for one figure
    for name, figure in named.items():
        nudge = _NUDGE * (abs(figures[name]) or 1)
        low = function(figures | {name: figures[name] - nudge})
        high = function(figures | {name: figures[name] + nudge})
        if high != low:
            weights[figure] += (high - low) / (2 * nudge)
    return weights

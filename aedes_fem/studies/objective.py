"""A formula of a run's figures, as something to differentiate."""

import math
from collections.abc import Callable, Iterable, Mapping

from aedes_fem.base.errors import InputError, RunError, require_known
from aedes_fem.models import Model
from aedes_fem.results.result import Result
from aedes_fem.scenario.formula import Formula
from aedes_fem.simulation.backward import Weights
from aedes_fem.studies.measures import measure_names, measures

FEMALE_DAYS = "days * mean_females"
_NUDGE = 1e-5  # of a figure; central differences of the formula are then right to ten digits


class Objective:
    """A smooth formula of the `measures` of a run, and of its `days`."""

    def __init__(self, text: str, model: Model) -> None:
        self._formula, self._model = Formula(text), model
        known = measure_names(model.names, model.cases is not None)
        for name in sorted(self._formula.names):
            require_known(name, [*known, "days"], "figure", "the objective")
        if not self._formula.names & set(known) or self._formula.switches_in([*known, "days"]):
            raise InputError(
                "the objective must be a smooth formula of a run's figures, such as females or "
                f"{FEMALE_DAYS}, without comparisons or rounding; found '{text}'"
            )

    def value(self, result: Result) -> float:
        """Return its value in a run."""
        return self._at(_figures(result))

    def weights(self, result: Result) -> Weights:
        """Return its derivatives by the figures of a run."""
        figures = _figures(result)
        self._at(figures)  # so that an error names the run's own figures
        return weights_of(self._at, self._formula.names, figures, self._model)

    def _at(self, figures: Mapping[str, float]) -> float:
        if not math.isfinite(value := float(self._formula(figures))):
            found = ", ".join(f"{name} = {figures[name]:g}" for name in sorted(self._formula.names))
            raise RunError(f"the objective '{self._formula.text}' has no finite value at {found}")
        return value


def weights_of(
    function: Callable[[Mapping[str, float]], float],
    names: Iterable[str],
    figures: dict[str, float],
    model: Model,
) -> Weights:
    """Return the derivatives of a function of the `figures` that have these `names`."""
    partials = {}
    for name in names:
        nudge = _NUDGE * (abs(figures[name]) or 1)
        low, high = (function(figures | {name: figures[name] + d}) for d in (-nudge, nudge))
        partials[name] = (high - low) / (2 * nudge)
    counted = [species.name for species in model.counted]

    def by_species(kind: str) -> dict[str, float]:
        found = {name: partials.get(kind + name, 0.0) for name in model.names}
        # `females` adds up the counted species, unless one has that very name.
        for name in () if "females" in found else counted:
            found[name] += partials.get(f"{kind}females", 0)
        return {name: weight for name, weight in found.items() if weight}

    others = (partials.get(name, 0.0) for name in ("cases", "released", "caught"))
    return Weights(by_species("initial_"), by_species(""), by_species("mean_"), *others)


def _figures(result: Result) -> dict[str, float]:
    return measures(result) | {"days": float(result.days[-1])}

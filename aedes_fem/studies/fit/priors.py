"""The priors of a fit. Each gives a misfit, in standard deviations, for some parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.errors import InputError, RunError, require_known
from aedes_fem.models import load_model
from aedes_fem.scenario.fit_section import Prior
from aedes_fem.scenario.formula import FigureFormula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.analyze.front import plane_front
from aedes_fem.studies.fit.estimation import NORMAL_QUANTILE
from aedes_fem.studies.fit.ranges import Range
from aedes_fem.studies.measures import meanings, values_of
from aedes_fem.studies.runner import COMM_SELF, Runner, with_few_rows

FRONT_SPEED = "front_speed"
_DEVIATIONS = 2 * NORMAL_QUANTILE  # in the width of an interval

type Changes = Mapping[str, float]


@dataclass(frozen=True)
class NormalPrior:
    """A normal or log-normal prior with a given 95% interval. One rank may call `value` alone."""

    prior: Prior
    value: Callable[[Changes], float]
    logarithmic: bool = False

    def misfit(self, changes: Changes) -> float:
        """Return the standard deviations by which the value lies above the middle."""
        values = np.array([self.value(changes), *self.prior.between])
        value, low, high = np.log(values) if self.logarithmic else values
        if not np.isfinite(value):
            raise RunError(f"fit.prior: '{self.prior.of}' has no value")
        return float(_DEVIATIONS * ((value - low) / (high - low) - 0.5))

    def value_at(self, misfit: float) -> float:
        """Return the value that has this misfit."""
        low, high = np.log(self.prior.between) if self.logarithmic else self.prior.between
        value = low + (high - low) * (0.5 + misfit / _DEVIATIONS)
        return float(np.exp(value) if self.logarithmic else value)


def priors_of(scenario: Scenario, ranges: dict[str, Range], runner: Runner) -> list[NormalPrior]:
    """Return the scenario's priors, checked."""
    found = []
    for number, prior in enumerate(scenario.fit.prior):
        key, (low, high) = f"fit.prior.{number}", prior.between
        if low >= high:
            raise InputError(f"{key}.between: the interval must rise; found {low:g} to {high:g}")
        other = Scenario.load(prior.scenario) if prior.scenario else None
        if prior.of == FRONT_SPEED:
            found.append(NormalPrior(prior, _front_speed(other or scenario, runner)))
        elif other:
            found.append(NormalPrior(prior, _outcome(other, prior.of, ranges, runner, key)))
        else:
            require_known(prior.of, [*ranges, FRONT_SPEED], "varied key", f"{key}.of")
            logarithmic = min(low, ranges[prior.of].low) > 0
            found.append(NormalPrior(prior, _entry(prior.of), logarithmic))
    return found


def _entry(key: str) -> Callable[[Changes], float]:
    return lambda changes: changes[key]


def _parameters(changes: Changes) -> Changes:
    return {key: value for key, value in changes.items() if key.startswith("parameters.")}


def _front_speed(scenario: Scenario, runner: Runner) -> Callable[[Changes], float]:
    """Return the speed of a plane front, with each parameter at its mean over the map on day 0."""
    calm = scenario.without_interventions()

    def speed(changed: Scenario) -> float:
        problem = runner.problem(changed, COMM_SELF)
        fields = problem.reaction | problem.diffusion
        front = plane_front(problem.model, {name: f.mean(0) for name, f in fields.items()})
        if front.speed is None:
            raise RunError(f"there is no {FRONT_SPEED} for its prior, since {front.reason}")
        return front.speed

    def value(changes: Changes) -> float:
        changed = calm.with_changes(_parameters(changes))
        return runner.cached(FRONT_SPEED, changed, COMM_SELF, lambda _: speed(changed))

    return value


def _outcome(
    scenario: Scenario, text: str, ranges: dict[str, Range], runner: Runner, key: str
) -> Callable[[Changes], float]:
    formula, model = FigureFormula(text), load_model(scenario.model)
    named, warnings = meanings(text, formula.names, model, f"{key}.of", areas=scenario.area_names)
    runner.warn(warnings)
    scenario.with_changes(_parameters({name: span.low for name, span in ranges.items()}))

    def value(changes: Changes) -> float:
        changed = with_few_rows(scenario.with_changes(_parameters(changes)))
        return float(formula(values_of(named, runner.result(changed, COMM_SELF))))

    return value

"""The offspring number Q₀ by the next-generation matrix, published thresholds, and elasticities."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache

import numpy as np

from aedes_fem.analysis.flows import Births, births_hold, possible_births
from aedes_fem.analysis.rare import (
    Eigenpair,
    eigenpairs,
    is_constant,
    limit_jacobian,
    rare_jacobian,
    sample_compositions,
)
from aedes_fem.analysis.reaction import Evaluator, Values, evaluator
from aedes_fem.analysis.trials import typical_values
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model

_LOG_STEP = 1e-5  # of a parameter, in a central difference
_LEAST_ELASTICITY = 1e-7  # a smaller one is that difference's rounding error
_LEAST_OFFSPRING = 1e-12  # that the iteration over compositions can tell from none


class Obstacle(StrEnum):
    """Why there is no Q₀."""

    NO_BIRTHS = "no births"  # a rare population leaves no offspring, as when it needs mates
    UNDECLARED = "births not declared"  # and they cannot be told from the rates
    NO_LIFETIME = "no lifetime"  # what remains beside the births is not passages and deaths
    NOT_LINEAR = "not linear"  # rates per head have no limit, or no composition lasts


@dataclass(frozen=True)
class Reproduction:
    """Q₀ of each composition that persists, highest first, or the obstacle to any."""

    types: list[Eigenpair] = field(default_factory=list)
    births: Births = ()
    obstacle: Obstacle | None = None

    @property
    def number(self) -> float | None:
        """The highest Q₀."""
        return self.types[0][0] if self.types else None


def offspring_number(model: Model, values: Values) -> float | None:
    """Return Q₀, or None if `reproduction` finds an obstacle to it."""
    return reproduction(model, values).number


def reproduction(model: Model, values: Values) -> Reproduction:
    """Return the spectral radius of F V⁻¹, with births F and passages and deaths V.

    Births are the model's own `births`. Without them, Q₀ is given only if every possible
    reading of the rates leads to the same. With several genotypes, F and V depend on the
    composition, and Q₀ is that of a composition which is the same in the next generation.
    """
    result = _at_parameters(model, values)
    if result.number:
        return result

    # Births may be absent, or too few to recognise, only at these parameters, as in the cold.
    typical_results = _at_typical_parameters(model)
    for reference, typical in zip(typical_values(model), typical_results, strict=True):
        if not typical.number:
            continue
        if result.number == 0:
            return result
        if births_hold(model, values, reference):
            return _with_births(model, typical.births, values)

    if result.number == 0:
        return Reproduction(obstacle=typical_results[-1].obstacle or Obstacle.NO_BIRTHS)
    return result


def published_thresholds(model: Model, values: Values) -> dict[str, float]:
    """Return the values of the model's own threshold formulas, by name."""
    thresholds = _thresholds(model)(np.empty(0), values)
    return dict(zip(model.thresholds, thresholds.tolist(), strict=True))


def elasticities(number: Callable[[Values], float | None], values: Values) -> dict[str, float]:
    """Return (∂n/∂p)(p/n) for each parameter p that the number n depends on."""
    by_parameter = {}
    for name, value in values.items():
        raised = number({**values, name: value * np.exp(_LOG_STEP)})
        lowered = number({**values, name: value * np.exp(-_LOG_STEP)})
        if not raised or not lowered:
            continue
        elasticity = np.log(abs(raised / lowered)) / (2 * _LOG_STEP)
        if abs(elasticity) > _LEAST_ELASTICITY:
            by_parameter[name] = float(elasticity)
    return by_parameter


@cache
def _at_typical_parameters(model: Model) -> list[Reproduction]:
    return [_at_parameters(model, values) for values in typical_values(model)]


def _at_parameters(model: Model, values: Values) -> Reproduction:
    """Return Q₀ for the declared births, or for the inferred ones if all readings agree on it."""
    if not np.isfinite(rare_jacobian(model)(np.ones(len(model.wild)), values)).all():
        return Reproduction(obstacle=Obstacle.NOT_LINEAR)
    readings = [_with_births(model, births, values) for births in possible_births(model, values)]
    if model.births:
        return readings[0]

    all_linear = all(reading.obstacle is not Obstacle.NOT_LINEAR for reading in readings)
    solved = [reading for reading in readings if reading.types]
    numbers = [reading.types[0][0] for reading in solved]
    if all_linear and solved and np.allclose(numbers, numbers[0], rtol=1e-9, atol=0):
        return solved[0]
    return Reproduction(obstacle=Obstacle.UNDECLARED)


def _with_births(model: Model, births: Births, values: Values) -> Reproduction:
    """Return Q₀ if these terms are the births."""
    count = len(model.wild)

    def matrices(composition: Floats) -> tuple[Floats, Floats]:
        """Return F and V."""
        born = limit_jacobian(model, births)(composition, values)
        return born, born - rare_jacobian(model)(composition, values)

    def next_generation(composition: Floats) -> Floats:
        born, leaving = matrices(composition)
        return np.linalg.solve(leaving, born)

    samples = sample_compositions(count)
    born, leaving = matrices(samples)
    if not np.isfinite(leaving).all():
        return Reproduction(obstacle=Obstacle.NOT_LINEAR)

    newborn = np.einsum("nij,nj->ni", born, samples)
    is_mortal = np.linalg.eigvals(leaving).real.min() > 1e-14 * np.abs(leaving).max()
    has_negative_births = newborn.min() < -1e-12 * np.abs(newborn).max()
    if not is_mortal or has_negative_births:
        return Reproduction(obstacle=Obstacle.NO_LIFETIME)
    if not newborn.any():
        return Reproduction([(0.0, np.ones(count))], births)
    if is_constant(born) and is_constant(leaving):
        return Reproduction([(_spectral_radius(born[0], leaving[0]), np.ones(count))], births)

    # A founder is one newborn's lifetime, spread over the stages that it passes through.
    cohorts = np.eye(count)[newborn.any(axis=0)]
    founders = cohorts
    try:
        for _ in range(count):
            _, leaving = matrices(founders)
            lifetimes = np.linalg.solve(leaving, cohorts[:, :, None])
            founders = lifetimes[:, :, 0].clip(0)
        pairs = eigenpairs(next_generation, founders)
    except np.linalg.LinAlgError:
        pairs = []
    if not pairs:
        return Reproduction(births=births, obstacle=Obstacle.NOT_LINEAR)
    types = [(q0 if q0 > _LEAST_OFFSPRING else 0.0, composition) for q0, composition in pairs]
    return Reproduction(types, births)


def _spectral_radius(born: Floats, leaving: Floats) -> float:
    """Return the spectral radius of F V⁻¹."""
    # Rounding in the inverse must not open a way between stages that the equations do not have.
    is_reached = np.linalg.matrix_power(leaving != 0, len(leaving))
    lifetimes = np.linalg.inv(leaving) * is_reached
    return float(np.abs(np.linalg.eigvals(born @ lifetimes)).max())


@cache
def _thresholds(model: Model) -> Evaluator:
    return evaluator(model, (), list(model.thresholds.values()))

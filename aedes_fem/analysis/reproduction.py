"""The offspring number Q₀ by the next-generation matrix, published thresholds, and elasticities."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache

import numpy as np
import sympy

from aedes_fem.analysis.births import Births, possible_births
from aedes_fem.analysis.flows import same_flows
from aedes_fem.analysis.rare import (
    Eigenpair,
    eigenpairs,
    is_constant,
    limit_jacobian,
    rare_jacobian,
    sample_compositions,
)
from aedes_fem.analysis.reaction import Evaluator, Values, evaluator
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model, rain, recent_rain, temperature

_LOG_STEP = 1e-5
_NONE = 1e-12  # offspring, below what the iteration over compositions resolves


class Obstacle(StrEnum):
    """Why there is no Q₀."""

    NO_BIRTHS = "no births"  # a rare population leaves no offspring, as when it needs mates
    UNDECLARED = "births not declared"  # and they cannot be told from the rates
    NO_LIFETIME = "no lifetime"  # what remains beside the births is not transitions and deaths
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
    """Return the spectral radius of F V⁻¹, with births F and transitions and deaths V.

    Births are the model's own `births`. Without them, Q₀ is given only if every possible
    decomposition of the rates leads to the same. With several genotypes, F and V depend on the
    composition, and Q₀ is that of a composition which is the same in the next generation.
    """
    found = _at_parameters(model, values)
    if found.number:
        return found
    # Births may be absent or too few to recognise only for now, as in the cold.
    for typical, usual in _at_defaults(model):
        if usual.number and found.number == 0:
            return found
        if usual.number and same_flows(model, values, typical):
            return _with_births(model, usual.births, values)
    if found.number == 0:
        return Reproduction(obstacle=_at_defaults(model)[-1][1].obstacle or Obstacle.NO_BIRTHS)
    return found


def published_thresholds(model: Model, values: Values) -> dict[str, float]:
    """Return the model's own threshold formulas, by name."""
    found = _thresholds(model)(np.empty(0), values)
    return dict(zip(model.thresholds, found.tolist(), strict=True))


def elasticities(number: Callable[[Values], float | None], values: Values) -> dict[str, float]:
    """Return (∂n/∂p)(p/n) for each parameter p that the number n depends on."""
    found = {}
    for name, value in values.items():
        up, down = (number({**values, name: value * np.exp(s * _LOG_STEP)}) for s in (1, -1))
        if up and down and abs(slope := np.log(abs(up / down)) / (2 * _LOG_STEP)) > 1e-7:
            found[name] = float(slope)
    return found


def _at_parameters(model: Model, values: Values) -> Reproduction:
    if not np.isfinite(rare_jacobian(model)(np.ones(len(model.wild)), values)).all():
        return Reproduction(obstacle=Obstacle.NOT_LINEAR)
    if model.births:
        declared = tuple(model.births.get(species, sympy.S.Zero) for species in model.wild)
        return _with_births(model, declared, values)
    candidates = [_with_births(model, births, values) for births in possible_births(model, values)]
    numbers = [candidate.number for candidate in candidates if candidate.number is not None]
    solved = all(candidate.obstacle is not Obstacle.NOT_LINEAR for candidate in candidates)
    if solved and numbers and np.allclose(numbers, numbers[0], rtol=1e-9, atol=0):
        return next(candidate for candidate in candidates if candidate.number is not None)
    return Reproduction(obstacle=Obstacle.UNDECLARED)


def _with_births(model: Model, births: Births, values: Values) -> Reproduction:
    count = len(model.wild)

    def matrices(composition: Floats) -> tuple[Floats, Floats]:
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
    mortal = np.linalg.eigvals(leaving).real.min() > 1e-14 * np.abs(leaving).max()
    if not mortal or newborn.min() < -1e-12 * np.abs(newborn).max():
        return Reproduction(obstacle=Obstacle.NO_LIFETIME)
    if not newborn.any():
        return Reproduction([(0.0, np.ones(count))], births)
    if is_constant(born) and is_constant(leaving):
        # Rounding must not open a way between stages that the equations do not have.
        reached = np.linalg.matrix_power(leaving[0] != 0, count)
        radius = np.abs(np.linalg.eigvals(born[0] @ (np.linalg.inv(leaving[0]) * reached))).max()
        return Reproduction([(float(radius), np.ones(count))], births)
    # A founder is one newborn's lifetime, spread over the stages that it passes through.
    founders = cohorts = np.eye(count)[newborn.any(axis=0)]
    try:
        for _ in range(count):
            lives = np.linalg.solve(matrices(founders)[1], cohorts[:, :, None])
            founders = lives[:, :, 0].clip(0)
        types = [(q * (q > _NONE), x) for q, x in eigenpairs(next_generation, founders)]
    except np.linalg.LinAlgError:
        types = []
    return Reproduction(types, births, None if types else Obstacle.NOT_LINEAR)


@cache
def _at_defaults(model: Model) -> list[tuple[Values, Reproduction]]:
    """Return the results at the defaults in mild weather, and with defaults of 0 set to 0.5."""
    weather = {temperature: float(np.mean(model.temperatures or 25)), rain: 5.0, recent_rain: 5.0}
    defaults = {}
    for parameter in model.reaction_parameters:
        value = complex(sympy.sympify(parameter.default.xreplace(weather)))
        defaults[parameter.name] = value.real
    raised = {name: value or 0.5 for name, value in defaults.items()}
    return [(values, _at_parameters(model, values)) for values in (defaults, raised)]


@cache
def _thresholds(model: Model) -> Evaluator:
    return evaluator(model, (), list(model.thresholds.values()))

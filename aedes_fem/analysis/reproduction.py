"""The offspring number Q₀ by the next-generation matrix, published thresholds, and elasticities."""

from collections.abc import Callable
from functools import cache

import numpy as np
import sympy

from aedes_fem.analysis.reaction import Evaluator, Values, evaluator
from aedes_fem.models import Model
from aedes_fem.models.terms import guarded

_RARE = 1e-30  # a density at which shares are defined and products of species have vanished
_NO_RATE = 1e-20
_NUDGE = 1e-5


def offspring_number(model: Model, values: Values) -> float | None:
    """Return the spectral radius of F V⁻¹ for a rare wild population, or None if there is none.

    Births F are the terms by which a species gains from itself or from one declared after it. All
    other terms are the transitions and deaths V. Q₀ does not exist where births are not linear in
    a rare population, as when it needs mates, or where no death is declared apart from them.
    """
    owners, derivatives = _linear_terms(model)
    count = len(model.wild)
    slopes = derivatives(np.full(count, _RARE), values).reshape(-1, count)
    is_birth = (slopes > 0) & (np.arange(count) >= np.array(owners)[:, None])
    births, transitions = np.zeros((2, count, count))
    np.add.at(births, owners, np.where(is_birth, slopes, 0))
    np.add.at(transitions, owners, np.where(is_birth, 0, -slopes))
    if not np.isfinite(slopes).all() or np.diag(transitions).min() < _NO_RATE:
        return None
    if births.max() < _NO_RATE:
        # Births may be absent only for now, as in the cold or without capacity.
        typical = dict.fromkeys(values, 0.5)
        return None if values == typical or offspring_number(model, typical) is None else 0.0
    return float(np.abs(np.linalg.eigvals(births @ np.linalg.inv(transitions))).max())


def published_thresholds(model: Model, values: Values) -> dict[str, float]:
    """Return the model's own threshold formulas, by name."""
    found = _thresholds(model)(np.empty(0), values)
    return dict(zip(model.thresholds, found.tolist(), strict=True))


def elasticities(number: Callable[[Values], float | None], values: Values) -> dict[str, float]:
    """Return (∂n/∂p)(p/n) for each parameter p that the number n depends on."""
    found = {}
    for name, value in values.items():
        up, down = (number({**values, name: value * np.exp(s * _NUDGE)}) for s in (1, -1))
        if up and down and abs(slope := np.log(abs(up / down)) / (2 * _NUDGE)) > 1e-9:
            found[name] = float(slope)
    return found


@cache
def _linear_terms(model: Model) -> tuple[list[int], Evaluator]:
    """Return the species that each term of the wild rates belongs to, and the terms' gradients."""
    absent = {species: 0 for species in model.species if species not in model.wild}
    owners, gradients = [], []
    for row, species in enumerate(model.wild):
        for term in sympy.Add.make_args(model.rates[species]):
            alone = guarded(term, set(model.species)).xreplace(absent)
            owners.append(row)
            gradients += [sympy.diff(alone, other) for other in model.wild]
    return owners, evaluator(model, model.wild, gradients)


@cache
def _thresholds(model: Model) -> Evaluator:
    return evaluator(model, (), list(model.thresholds.values()))

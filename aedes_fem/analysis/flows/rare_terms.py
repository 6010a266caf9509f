"""The gains and losses of a rare wild population, with their sizes at given parameters."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy

from aedes_fem.analysis.flows.terms import multiplied_out, written_terms
from aedes_fem.analysis.rare import limit_jacobian, sample_compositions
from aedes_fem.analysis.reaction import Evaluator, Values, evaluator
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model, Species

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class RareTerm:
    """A term of a wild species' rate that stays in proportion to the population as that vanishes.

    Species are given by their index in `model.wild`.
    """

    species: int
    expression: sympy.Expr
    is_gain: bool
    sources: frozenset[int]  # the species with which it grows
    size: Floats  # its absolute value at each sample composition
    factors: dict[sympy.Expr, float]  # its factors that hold parameters alone, with their values

    def is_share_of(self, other: "RareTerm") -> bool:
        """Return whether this term has the other's parameters, and beside them only fractions."""
        if not other.factors or not other.factors.keys() <= self.factors.keys():
            return False
        extra = [abs(value) for key, value in self.factors.items() if key not in other.factors]
        return max(extra, default=0) <= 1


class _WildTerms(NamedTuple):
    """The terms of the wild species' rates. The first three fields have an entry for each term."""

    species: list[int]
    expressions: tuple[sympy.Expr, ...]
    factors: list[list[sympy.Expr]]
    factor_values: Evaluator  # of all the factors, one term after another


def rare_terms(model: Model, values: Values, differences: bool) -> list[RareTerm] | None:
    """Return the gains and losses, or None if some term is neither.

    With `differences`, a term such as (b − m) u counts as two.
    """
    wild = _wild_terms(model, differences)
    samples = sample_compositions(len(model.wild))
    jacobian = limit_jacobian(model, wild.expressions)(samples, values)
    if not np.isfinite(jacobian).all():
        return None
    factor_values = iter(wild.factor_values(np.empty(0), values).tolist())

    terms = []
    for index, species in enumerate(wild.species):
        factors = {factor: next(factor_values) for factor in wild.factors[index]}

        # The term is homogeneous of degree 1, so by Euler's theorem these add up to its value.
        by_source = jacobian[:, index] * samples
        largest = np.abs(by_source).max(axis=1, keepdims=True)
        by_source[np.abs(by_source) < _ROUNDING * largest] = 0
        value = by_source.sum(axis=1)
        if not value.any():
            continue

        is_gain = bool((value >= 0).all())
        is_loss = (value <= 0).all() and (by_source[:, species] < 0).any()
        if not (is_gain or is_loss):
            return None
        terms.append(
            RareTerm(
                species=species,
                expression=wild.expressions[index],
                is_gain=is_gain,
                sources=frozenset(np.flatnonzero((by_source > 0).any(axis=0)).tolist()),
                size=np.abs(value),
                factors=factors,
            )
        )
    return terms


def keep_their_signs(model: Model, values: Values, reference: Values) -> bool:
    """Return whether each term is 0 or has the sign that it has at the `reference` parameters."""
    jacobian = limit_jacobian(model, _wild_terms(model, True).expressions)
    even = np.ones(len(model.wild))
    signs = np.sign(jacobian(even, values).sum(axis=-1))
    reference_signs = np.sign(jacobian(even, reference).sum(axis=-1))
    return bool(np.all((signs == 0) | (signs == reference_signs)))


@cache
def _wild_terms(model: Model, differences: bool) -> _WildTerms:
    indices = []
    expressions = []
    factors = []
    for species, written in written_terms(model, model.wild):
        for term in multiplied_out(written, differences):
            indices.append(model.wild.index(species))
            expressions.append(term)
            factors.append([f for f in sympy.Mul.make_args(term) if _holds_parameters_alone(f)])
    all_factors = [factor for of_term in factors for factor in of_term]
    return _WildTerms(indices, tuple(expressions), factors, evaluator(model, (), all_factors))


def _holds_parameters_alone(factor: sympy.Expr) -> bool:
    return bool(factor.free_symbols) and not factor.atoms(Species)

"""The rates of a rare wild population, taken apart into gains and losses."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import sympy

from aedes_fem.analysis.rare import limit_jacobian, sample_compositions
from aedes_fem.analysis.reaction import Evaluator, Values, evaluator
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model, Species


@dataclass(frozen=True, eq=False)
class Flow:
    """A term in the rate of the wild species `row`, which does not vanish when they are rare."""

    row: int
    term: sympy.Expr
    gain: bool
    sources: frozenset[int]  # the species with which it grows
    size: Floats  # its absolute value at each sample composition
    factors: dict[sympy.Expr, float]  # those that hold parameters alone, with their values

    def is_share_of(self, other: "Flow") -> bool:
        """Return whether this has the other's parameters, and beside them only fractions."""
        extra = (abs(value) for f, value in self.factors.items() if f not in other.factors)
        includes = bool(other.factors) and other.factors.keys() <= self.factors.keys()
        return includes and max(extra, default=0) <= 1


def flows(model: Model, values: Values, differences: bool) -> list[Flow] | None:
    """Return the gains and losses, or None if some term is neither.

    Sums are multiplied out. So are `differences` if asked, but never a complement 1 − p.
    """
    rows, terms, factors, evaluate = _terms(model, differences)
    samples = sample_compositions(len(model.wild))
    slopes = limit_jacobian(model, terms)(samples, values)
    if not np.isfinite(slopes).all():
        return None
    numbers = iter(evaluate(np.empty(0), values).tolist())
    found = []
    for index, (row, term) in enumerate(zip(rows, terms, strict=True)):
        own = {factor: next(numbers) for factor in factors[index]}
        parts = slopes[:, index] * samples
        parts[np.abs(parts) < 1e-12 * np.abs(parts).max(axis=1, keepdims=True)] = 0
        size = parts.sum(axis=1)
        if not size.any():
            continue
        gain = bool((size >= 0).all())
        if not gain and ((size > 0).any() or not (parts[:, row] < 0).any()):
            return None
        sources = frozenset(np.flatnonzero((parts > 0).any(axis=0)).tolist())
        found.append(Flow(row, term, gain, sources, np.abs(size), own))
    return found


def same_flows(model: Model, values: Values, reference: Values) -> bool:
    """Return whether each term is 0 or has the sign that it has at the `reference` parameters.

    The `values` may be arrays, one entry per place.
    """
    slopes, even = limit_jacobian(model, _terms(model, True)[1]), np.ones(len(model.wild))
    here, there = (np.sign(slopes(even, v).sum(axis=-1)) for v in (values, reference))
    return bool(np.all((here == 0) | (here == there)))


@cache
def _terms(
    model: Model, differences: bool
) -> tuple[list[int], tuple[sympy.Expr, ...], list[list[sympy.Expr]], Evaluator]:
    """Return each term's species, the terms, their factors, and all the factors' values."""
    rows, terms = [], []
    for row, species in enumerate(model.wild):
        for written in sympy.Add.make_args(model.rates[species]):
            for term in _multiplied_out(written, differences):
                rows.append(row)
                terms.append(term)
    factors = [
        [f for f in sympy.Mul.make_args(term) if f.free_symbols and not f.atoms(Species)]
        for term in terms
    ]
    return rows, tuple(terms), factors, evaluator(model, (), [f for own in factors for f in own])


def _multiplied_out(term: sympy.Expr, differences: bool) -> list[sympy.Expr]:
    if term.is_Mul:
        parts = (_multiplied_out(factor, differences) for factor in term.args)
        return [sympy.Mul(*factors) for factors in product(*parts)]
    if term.is_Add:
        mixed = len({bool(summand.as_coeff_Mul()[0] < 0) for summand in term.args}) > 1
        complement = abs(float(term.as_coeff_Add()[0])) == 1
        if not mixed or (differences and not complement):
            return [part for summand in term.args for part in _multiplied_out(summand, differences)]
    return [term]

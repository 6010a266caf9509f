"""The terms of a model's rates: as they are written, multiplied out, or as gains and losses."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import sympy

from aedes_fem.models import Model, Species


@dataclass(frozen=True)
class SignedTerm:
    """A gain or a loss of a species. Its size is a positive number times the `factors`."""

    species: Species
    is_loss: bool
    coefficient: sympy.Expr
    factors: frozenset[sympy.Expr]

    @property
    def size(self) -> sympy.Expr:
        """The individuals gained or lost, per m² per day."""
        return sympy.Mul(self.coefficient, *self.factors)


def written_terms(model: Model, species: Iterable[Species]) -> list[tuple[Species, sympy.Expr]]:
    """Return each summand in the rates of these species, with the species whose rate has it."""
    return [
        (member, term) for member in species for term in sympy.Add.make_args(model.rates[member])
    ]


def multiplied_out(term: sympy.Expr, differences: bool) -> list[sympy.Expr]:
    """Return the summands of a term, once the sums among its factors are multiplied out.

    A difference such as b − m is multiplied out only if `differences` is true. A complement 1 − p
    never is, since it is one share and not a gain less a loss.
    """
    if term.is_Mul:
        choices = [multiplied_out(factor, differences) for factor in term.args]
        return [sympy.Mul(*factors) for factors in product(*choices)]
    if not term.is_Add:
        return [term]

    signs = {bool(summand.as_coeff_Mul()[0] < 0) for summand in term.args}
    is_difference = len(signs) > 1
    is_complement = abs(_constant_of(term)) == 1
    if is_difference and (is_complement or not differences):
        return [term]
    return [part for summand in term.args for part in multiplied_out(summand, differences)]


def gains_and_losses(species: Species, rate: sympy.Expr, births: sympy.Expr) -> list[SignedTerm]:
    """Return the terms of a species' rate other than its births, each with its sign."""
    remainder = _without_births(species, rate, births)
    return [_signed(species, term) for term in _summands(species, remainder) if term != 0]


def _without_births(species: Species, rate: sympy.Expr, births: sympy.Expr) -> sympy.Expr:
    """Return a rate less its births, multiplied out no further than it takes to cancel them."""
    if births == 0 or set(sympy.Add.make_args(births)) <= set(sympy.Add.make_args(rate)):
        return rate - births
    rate_terms = _summands(species, rate)
    birth_terms = _summands(species, births)
    if set(birth_terms) <= set(rate_terms):
        return sympy.Add(*rate_terms) - sympy.Add(*birth_terms)
    return sympy.expand(rate - births)


def _summands(species: Species, expression: sympy.Expr) -> list[sympy.Expr]:
    summands = []
    for written in sympy.Add.make_args(expression):
        # A term without the species cannot hold a loss of it, so a difference there is one number.
        summands += multiplied_out(written, differences=written.has(species))
    return summands


def _signed(species: Species, term: sympy.Expr) -> SignedTerm:
    coefficient, rest = term.as_coeff_Mul()
    factors = []
    for factor in sympy.Mul.make_args(rest):
        # SymPy writes −(1 − p) as p − 1, which hides the sign.
        if factor.is_Add and _constant_of(factor) == -1:
            coefficient = -coefficient
            factors.append(-factor)
        else:
            factors.append(factor)
    return SignedTerm(species, bool(coefficient < 0), abs(coefficient), frozenset(factors))


def _constant_of(total: sympy.Add) -> float:
    return float(total.as_coeff_Add()[0])

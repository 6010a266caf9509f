"""Sums of species that many rates share, such as all larvae, or all sperm with one allele.

Through them every genotype depends on every other. With a symbol for each sum, the rates stay
short, and their Jacobian is a product of sparse parts.
"""

from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

import sympy

from aedes_fem.models.declaration import Model

_MOST_ENTRIES = 150  # of a Jacobian that is quicker without pools
_FEWEST_MEMBERS = 3


class _Pool(sympy.Dummy):
    def _sympystr(self, _: object) -> str:
        return self.name


class Pooled(NamedTuple):
    """Terms in which a symbol stands for each of the `pools`. No pool holds another."""

    terms: list[sympy.Expr]
    pools: dict[sympy.Symbol, sympy.Expr]


def readable(model: Model) -> Pooled:
    """Return the rates and then the births for print: with pools, if a stage has genotypes."""
    terms = [*model.rates.values(), *model.births.values()]
    if len(model.stages) == len(model.species):
        return Pooled(terms, {})
    return pooled(terms, model.species, always=True)


def pooled(
    terms: Sequence[sympy.Expr], species: Collection[sympy.Symbol], *, always: bool = False
) -> Pooled:
    """Return the terms with a symbol for each pool. Sparse terms get none, unless `always`."""
    densities = frozenset(species)
    symbols: dict[sympy.Expr, sympy.Symbol] = {}

    @cache
    def members(part: sympy.Basic) -> frozenset[sympy.Symbol]:
        return densities & {part} if part.is_Atom else frozenset().union(*map(members, part.args))

    @cache
    def shortened(part: sympy.Basic, whole: bool = False) -> sympy.Basic:
        if len(members(part)) < _FEWEST_MEMBERS:
            return part
        arguments = tuple(map(shortened, part.args))
        if arguments != part.args:
            return part.func(*arguments)
        if whole or not part.is_Add:
            return part
        return symbols.setdefault(part, _Pool(f"pool_{len(symbols) + 1}", real=True))

    terms = list(map(sympy.sympify, terms))
    if always or sum(len(members(term)) for term in terms) > _MOST_ENTRIES:
        terms = [shortened(term, True) for term in terms]
    return Pooled(terms, {symbol: total for total, symbol in symbols.items()})

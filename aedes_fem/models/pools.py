"""Sums of species that many rates share, such as all larvae, or all sperm with one allele.

Through them every genotype depends on every other. With a symbol for each sum, the rates stay
short, and their Jacobian is a product of sparse parts.
"""

from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

import sympy

from aedes_fem.models.declaration import Model

# Both are chosen by hand. They change a model's speed, and not its equations: the time of a run of
# a genetic model, such as `homing-drive`, would show that they are wrong.
_MOST_ENTRIES = 150  # non-zero entries, up to which a Jacobian is quicker without pools
_FEWEST_MEMBERS = 3  # species in a sum, for it to become a pool


class _Pool(sympy.Dummy):
    """The symbol of a pool, which prints as its name."""

    def _sympystr(self, _: object) -> str:
        return self.name


class Pooled(NamedTuple):
    """Terms in which a symbol stands for each of the `pools`. No pool holds another."""

    terms: list[sympy.Expr]
    pools: dict[sympy.Symbol, sympy.Expr]


def readable(model: Model, others: Sequence[sympy.Expr] = ()) -> Pooled:
    """Return the rates and then the other terms for print: with pools, if a stage has genotypes."""
    terms = [*model.rates.values(), *others]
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
    def species_in(node: sympy.Basic) -> frozenset[sympy.Symbol]:
        if node.is_Atom:
            return densities & {node}
        return frozenset().union(*[species_in(argument) for argument in node.args])

    @cache
    def shortened(node: sympy.Basic, is_whole_term: bool = False) -> sympy.Basic:
        """Return a node with a symbol for each innermost sum of enough species."""
        if len(species_in(node)) < _FEWEST_MEMBERS:
            return node
        arguments = tuple(map(shortened, node.args))
        if arguments != node.args:
            return node.func(*arguments)
        if is_whole_term or not node.is_Add:
            return node
        return symbols.setdefault(node, _Pool(f"pool_{len(symbols) + 1}", real=True))

    expressions = [sympy.sympify(term) for term in terms]
    if always or sum(len(species_in(term)) for term in expressions) > _MOST_ENTRIES:
        expressions = [shortened(term, is_whole_term=True) for term in expressions]
    return Pooled(expressions, {symbol: total for total, symbol in symbols.items()})

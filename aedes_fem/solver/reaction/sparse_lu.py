"""Sparse Gaussian elimination of (I − τJ) y = x, written out as assignments.

J may pass through pools: J = A + B C, where C has the derivatives of the pools by the species.
The changes z = C y of the pools are then further unknowns, which keeps the system sparse. The pools
are numbered after the species, so that one dictionary of entries holds A, B and C.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy

type Lines = list[tuple[sympy.Symbol, sympy.Expr]]
type Entries = Mapping[tuple[int, int], sympy.Expr]  # by row and column, where it is not 0


@dataclass(frozen=True)
class Pivot:
    """A row of the eliminated system: y[row] = inverse · (right − Σ entry · y[column])."""

    row: int
    inverse: sympy.Symbol
    right: sympy.Expr
    entries: dict[int, sympy.Symbol]  # by column


def elimination(
    jacobian: Entries, x: Sequence[sympy.Symbol], pools: int
) -> tuple[Lines, list[Pivot]]:
    """Return the lines that make the system triangular, and its rows in their order.

    The species are eliminated in the order of least fill, and then the pools.

    There is no pivoting. A pivot can vanish only when the step is as long as the fastest growth,
    and the error control rejects such a step. The widest pools go first: they are the totals that
    hold growth back, without which it would seem faster than it is.
    """
    lines: Lines = []
    fresh_names = sympy.numbered_symbols("e")

    def let(value: sympy.Expr) -> sympy.Symbol:
        """Add a line that gives the value a name, and return that."""
        name = next(fresh_names)
        lines.append((name, sympy.sympify(value)))
        return name

    species = len(x)
    remaining = list(range(species + pools))
    right = list(x) + [sympy.S.Zero for _ in range(pools)]
    matrix = {}
    for i in remaining:
        scale = sympy.Symbol("tau") if i < species else 1  # a pool's row is z − C y = 0
        for j in remaining:
            if i == j:
                matrix[i, j] = let(1 - scale * jacobian.get((i, j), 0))
            elif (i, j) in jacobian:
                matrix[i, j] = let(-(scale * jacobian[i, j]))

    pool_widths = Counter(i for i, _ in jacobian if i >= species)

    def rows_below(k: int) -> list[int]:
        return [i for i in remaining if i != k and (i, k) in matrix]

    def columns_beside(k: int) -> list[int]:
        return [j for j in remaining if j != k and (k, j) in matrix]

    def precedence(k: int) -> tuple[bool, int, int]:
        is_pool = k >= species
        markowitz_cost = len(rows_below(k)) * len(columns_beside(k))
        return is_pool, -pool_widths[k], markowitz_cost

    pivots = []
    while remaining:
        k = min(remaining, key=precedence)
        columns = columns_beside(k)
        inverse = let(1 / matrix[k, k])
        for i in rows_below(k):
            factor = let(matrix[i, k] * inverse)
            right[i] = let(right[i] - factor * right[k])
            for j in columns:
                matrix[i, j] = let(matrix.get((i, j), 0) - factor * matrix[k, j])
        remaining.remove(k)
        pivots.append(Pivot(k, inverse, right[k], {j: matrix[k, j] for j in columns}))
    return lines, pivots


def substitution(pivots: list[Pivot], y: Sequence[sympy.Symbol]) -> Lines:
    """Return the back substitution for the unknowns `y`, which include those of the pools."""
    lines = []
    for pivot in reversed(pivots):
        solved_terms = sum(entry * y[j] for j, entry in pivot.entries.items())
        lines.append((y[pivot.row], pivot.inverse * (pivot.right - solved_terms)))
    return lines


def inverse_pivots(pivots: list[Pivot], jacobian: Entries, y: Sequence[sympy.Symbol]) -> Lines:
    """Return the lines that set `y` to each species' inverse pivot.

    A negative one shows growth that is faster than 1/τ. If a pool's pivot is negative, its
    members report that pivot in place of their own.
    """
    species_pivots = pivots[: len(y)]
    pool_pivots = pivots[len(y) :]
    lines = []
    for pivot in species_pivots:
        value = pivot.inverse
        of_its_pools = [pool.inverse for pool in pool_pivots if (pool.row, pivot.row) in jacobian]
        if of_its_pools:
            least = sympy.Min(*of_its_pools, evaluate=False)
            is_negative = sympy.Lt(least, 0, evaluate=False)
            value = sympy.Piecewise((least, is_negative), (value, True))
        lines.append((y[pivot.row], value))
    return lines

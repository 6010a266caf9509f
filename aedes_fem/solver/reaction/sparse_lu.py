"""Sparse Gaussian elimination of (I − τJ) y = x, written out as assignments.

J may pass through pools: J = A + B C, where C has the slopes of each pool by the species. The
changes z = C y of the pools are then further unknowns, which keeps the system sparse. The pools are
numbered after the species, so that one dictionary of entries holds A, B and C.
"""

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
    """Make the system triangular: the species in the order of least fill, and then the pools.

    There is no pivoting. A pivot can vanish only when the step is as long as the fastest growth,
    and the error control rejects such a step. The widest pools go first: they are the totals that
    hold growth back, without which it would seem faster than it is.
    """
    lines: Lines = []
    fresh = sympy.numbered_symbols("e")

    def let(value: sympy.Expr) -> sympy.Symbol:
        lines.append((next(fresh), sympy.sympify(value)))
        return lines[-1][0]

    count, tau, left = len(x), sympy.Symbol("tau"), list(range(len(x) + pools))
    matrix = {
        (i, j): let(int(i == j) - (tau if i < count else 1) * jacobian.get((i, j), 0))
        for i in left
        for j in left
        if i == j or (i, j) in jacobian
    }
    width = {k: sum((k, j) in jacobian for j in left) for k in left[count:]}
    right, done = [*x, *[sympy.S.Zero] * pools], []
    while left:
        rows = {k: [i for i in left if i != k and (i, k) in matrix] for k in left}
        columns = {k: [j for j in left if j != k and (k, j) in matrix] for k in left}
        k = min((k >= count, -width.get(k, 0), len(rows[k]) * len(columns[k]), k) for k in left)[-1]
        inverse = let(1 / matrix[k, k])
        for i in rows[k]:
            factor = let(matrix[i, k] * inverse)
            right[i] = let(right[i] - factor * right[k])
            for j in columns[k]:
                matrix[i, j] = let(matrix.get((i, j), 0) - factor * matrix[k, j])
        left.remove(k)
        done.append(Pivot(k, inverse, right[k], {j: matrix[k, j] for j in columns[k]}))
    return lines, done


def substitution(pivots: list[Pivot], y: Sequence[sympy.Symbol]) -> Lines:
    """Return the unknowns `y`, those of the pools included, from the last pivot to the first."""
    return [
        (y[p.row], p.inverse * (p.right - sum(entry * y[j] for j, entry in p.entries.items())))
        for p in reversed(pivots)
    ]


def inverse_pivots(pivots: list[Pivot], jacobian: Entries, y: Sequence[sympy.Symbol]) -> Lines:
    """Return each species' inverse pivot.

    A negative one shows growth that is faster than 1/τ. If a pool's pivot is negative, its
    members report that pivot in place of their own.
    """
    lines = []
    for own in pivots[: len(y)]:
        pools = [pool.inverse for pool in pivots[len(y) :] if (pool.row, own.row) in jacobian]
        value = own.inverse
        if pools:
            least = sympy.Min(*pools, evaluate=False)
            value = sympy.Piecewise((least, sympy.Lt(least, 0, evaluate=False)), (value, True))
        lines.append((y[own.row], value))
    return lines

"""Removes the negative conductances of edges that are not Delaunay, without adding diffusion.

Take such an edge ij, and a vertex on each side of it, k and m. The four points have weights a with
Σ a = 0 and Σ a x = 0. Taking a multiple of a aᵀ from the transport matrix moves conductance from
the quadrilateral's sides to its diagonals, and changes neither the mean nor the covariance of any
vertex's steps. Where the diffusion is uniform, that is the flip of ij to km. It is taken no further
than the sides allow, so it opens no way through a zone that conducts badly.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats

_ROUNDS = 3  # since one flip may make room for another
_ROUNDING = 1e-9  # of all the conductances at a vertex


def flipped(conductances: sparse.csr_array, points: Floats) -> sparse.csr_array:
    """Return the conductances between these points, with as few as possible below 0."""
    weaker = conductances.minimum(conductances.T).tocsr()  # of an edge's two directions
    entries = sparse.triu(weaker).tocoo()
    sizes = abs(conductances).sum(axis=0) + abs(conductances).sum(axis=1)
    is_negative = entries.data < -_ROUNDING * sizes[entries.row]
    if not is_negative.any():
        return conductances
    edges = np.column_stack([entries.row, entries.col])[is_negative].tolist()
    positions = (points[:, 0] + 1j * points[:, 1]).tolist()
    changes: list[tuple[int, int, float]] = []

    @cache
    def around(vertex: int) -> dict[int, float]:
        row = slice(weaker.indptr[vertex], weaker.indptr[vertex + 1])
        return dict(zip(weaker.indices[row].tolist(), weaker.data[row].tolist(), strict=True))

    def add(first: int, second: int, amount: float) -> None:
        for one, other in ((first, second), (second, first)):
            around(one)[other] = around(one).get(other, 0) + amount
            changes.append((one, other, amount))

    for i, j in edges * _ROUNDS:
        span = positions[j] - positions[i]
        if around(i)[j] >= 0 or span == 0:
            continue
        # The shared neighbours, in coordinates that put i at 0 and j at 1.
        shared = sorted(around(i).keys() & around(j).keys())
        local = {vertex: (positions[vertex] - positions[i]) / span for vertex in shared}
        above = [vertex for vertex in shared if local[vertex].imag > _ROUNDING]
        below = [vertex for vertex in shared if local[vertex].imag < -_ROUNDING]
        for k, m in product(above, below):
            # The diagonals cross at these shares of their lengths.
            across = local[k].imag / (local[k].imag - local[m].imag)
            along = (local[k] + across * (local[m] - local[k])).real
            if not 0 < along < 1:
                continue
            ends = {i: 1 - along, j: along}
            apexes = {k: 1 - across, m: across}
            sides = {(end, apex): ends[end] * apexes[apex] for end, apex in product(ends, apexes)}
            room = min(around(end)[apex] / weight for (end, apex), weight in sides.items())
            multiple = min(room, -around(i)[j] / (ends[i] * ends[j]))
            if multiple <= 0:
                continue
            add(i, j, multiple * ends[i] * ends[j])
            add(k, m, multiple * apexes[k] * apexes[m])
            for (end, apex), weight in sides.items():
                add(end, apex, -multiple * weight)

    if not changes:
        return conductances
    rows, columns, amounts = zip(*changes, strict=True)
    return conductances + sparse.csr_array((amounts, (rows, columns)), shape=conductances.shape)

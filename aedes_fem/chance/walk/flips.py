"""Removes the negative conductances of edges that are not Delaunay, without adding diffusion.

Take such an edge ij, and an apex on each side of it. These points have weights a for which a · w is
0 whenever w carries a uniform flux along the edge, or across it. Taking a multiple of a aᵀ from the
transport matrix therefore leaves such fluxes as they are, while it moves conductance from the
quadrilateral's sides to its diagonals. Where the diffusion is uniform, that is the flip of ij.

At a kerb, each apex weighs as its side conducts, so a flip opens no way through a zone that
conducts badly. At a closed edge of the map no flux crosses, and one apex is enough.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats

_MOST_ROUNDS = 10  # since one flip may make room for another, or call for one
_ROUNDING = 1e-9  # of all the conductances at a vertex

type Weights = dict[int, float]  # by vertex, with a sum of 1


def flipped(
    conductances: sparse.csr_array, points: Floats, on_left: sparse.csr_array
) -> sparse.csr_array:
    """Return the conductances between these points, with as few as possible below 0.

    `on_left` has the conductivity to the left of each edge from i to j. That is 0 beyond a closed
    edge of the map. An open edge is marked by NaN, and is not flipped.
    """
    weaker = conductances.minimum(conductances.T).tocsr()  # of an edge's two directions
    network = _Network(weaker, (on_left + on_left.T).tocsr(), points)
    sizes = abs(conductances).sum(axis=0) + abs(conductances).sum(axis=1)
    entries = sparse.triu(weaker).tocoo()
    is_negative = entries.data < -_ROUNDING * sizes[entries.row]
    edges = set(map(tuple, np.column_stack(entries.coords)[is_negative].tolist()))
    for _ in range(_MOST_ROUNDS):
        known = len(network.changes)
        for i, j in sorted(edges):
            if network.around(i)[j] >= -_ROUNDING * sizes[i]:
                continue
            left = _row(on_left, i).get(j, 0)
            right = _row(on_left, j).get(i, 0)
            if left + right > 0:
                for along, apexes in network.balanced_apexes(i, j, left, right):
                    network.flip({i: 1 - along, j: along}, apexes)
        if len(network.changes) == known:
            break
        edges |= {(i, j) for i, j, amount in network.changes[known:] if amount < 0 and i < j}

    if not network.changes:
        return conductances
    rows, targets, amounts = zip(*network.changes, strict=True)
    return conductances + sparse.csr_array((amounts, (rows, targets)), shape=conductances.shape)


class _Network:
    """Symmetric conductances between points, and the `changes` that flips have made to them.

    The `edges` of the mesh join neighbours even where right angles leave them no conductance.
    """

    def __init__(
        self, conductances: sparse.csr_array, edges: sparse.csr_array, points: Floats
    ) -> None:
        self._conductances = conductances
        self._edges = edges
        self._positions = (points[:, 0] + 1j * points[:, 1]).tolist()
        self._rows: dict[int, dict[int, float]] = {}
        self.changes: list[tuple[int, int, float]] = []

    def around(self, vertex: int) -> dict[int, float]:
        """Return the conductance from a vertex to each of its neighbours."""
        if vertex not in self._rows:
            neighbours = dict.fromkeys(_row(self._edges, vertex), 0.0)
            self._rows[vertex] = neighbours | _row(self._conductances, vertex)
        return self._rows[vertex]

    def balanced_apexes(
        self, i: int, j: int, left: float, right: float
    ) -> Iterator[tuple[float, Weights]]:
        """Yield each choice of apexes for an edge, after the share of the edge at their centre."""
        origin = self._positions[i]
        span = self._positions[j] - origin
        shared = sorted(self.around(i).keys() & self.around(j).keys())
        # In coordinates that put i at 0 and j at 1.
        local = {vertex: (self._positions[vertex] - origin) / span for vertex in shared}
        sides = []
        for conductivity, sign in ((left, 1), (right, -1)):
            if conductivity > 0:
                heights = {vertex: sign * local[vertex].imag for vertex in shared}
                sides.append([(k, conductivity / h) for k, h in heights.items() if h > _ROUNDING])

        for pulls in map(dict, product(*sides)):
            apexes = {apex: pull / sum(pulls.values()) for apex, pull in pulls.items()}
            along = sum(weight * local[apex].real for apex, weight in apexes.items())
            if 0 < along < 1:
                yield along, apexes

    def flip(self, ends: Weights, apexes: Weights) -> None:
        """Move conductance from the sides to the diagonals, until that of the `ends` is 0.

        It stops earlier if the sides would then need more diffusion added than the edge does.
        """
        i, j = ends
        sides = {(end, apex): ends[end] * apexes[apex] for end, apex in product(ends, apexes)}
        multiple = -self.around(i)[j] / (ends[i] * ends[j])
        gain = ends[i] * ends[j] * self._squared_length(i, j)
        rooms = {(end, apex): self.around(end)[apex] / sides[end, apex] for end, apex in sides}
        for side in sorted(sides, key=rooms.__getitem__):
            gain -= sides[side] * self._squared_length(*side)  # once that side is used up
            if gain <= 0:
                multiple = min(multiple, rooms[side])
                break
        if multiple <= 0:
            return
        self._add(i, j, multiple * ends[i] * ends[j])
        if len(apexes) == 2:
            k, m = apexes
            self._add(k, m, multiple * apexes[k] * apexes[m])
        for (end, apex), weight in sides.items():
            self._add(end, apex, -multiple * weight)

    def _squared_length(self, first: int, second: int) -> float:
        return abs(self._positions[first] - self._positions[second]) ** 2

    def _add(self, first: int, second: int, amount: float) -> None:
        for one, other in ((first, second), (second, first)):
            self.around(one)[other] = self.around(one).get(other, 0) + amount
            self.changes.append((one, other, amount))


def _row(matrix: sparse.csr_array, number: int) -> dict[int, float]:
    entries = slice(matrix.indptr[number], matrix.indptr[number + 1])
    return dict(zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True))

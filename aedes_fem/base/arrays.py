"""The array types in signatures, and a few operations that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aedes_fem.base.cache import digest

type Floats = NDArray[np.floating[Any]]
type Integers = NDArray[np.integer[Any]]
type Flags = NDArray[np.bool_]


def ragged_indices(lengths: Integers) -> tuple[Integers, Integers]:
    """Return each item's group and its place in it, for groups of these lengths laid end to end.

    The lengths 2, 0 and 3 give the groups 0 0 2 2 2 and the places 0 1 0 1 2.
    """
    group = np.repeat(np.arange(len(lengths)), lengths)
    return group, np.arange(len(group)) - (np.cumsum(lengths) - lengths)[group]


def distinct_rows(rows: Floats) -> tuple[Floats, Integers]:
    """Return the distinct rows of an array, and the index of each row among them."""
    order = np.lexsort(rows.T[::-1])  # many times faster than np.unique along an axis
    ordered = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    index = np.empty(len(rows), dtype=int)
    index[order] = np.cumsum(is_new) - 1
    return ordered[is_new], index


def transitive_closure(edges: Flags) -> Flags:
    """Return whether a path leads from node i to node j of a directed graph, at [..., i, j].

    `edges` is an adjacency matrix, or a stack of them.
    """
    for _ in range(edges.shape[-1].bit_length()):
        edges = edges | (edges.astype(float) @ edges > 0)
    return edges


def digest_of_values(values: Floats) -> str:
    """Return a short hash of some numbers, which rounding errors in them do not change."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    # With π in the unit, no round number lies halfway between two multiples of it.
    multiples = np.rint(values / (largest or 1) / (np.pi * 1e-9)) + 0.0  # which has no -0
    return digest(f"{largest / np.pi:.8e}", multiples.tobytes())

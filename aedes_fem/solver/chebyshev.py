"""Any function of time as a chain of polynomials, which compiled code can evaluate.

A formula therefore never has to be compiled, and its kinks and jumps become the ends of pieces.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError

HUGE = 1e100  # stands for infinity, such as a capacity without limit
SAMPLES_PER_DAY = 151  # so that a change that lasts ten minutes is seen
TERMS = 10  # of each polynomial
_NODES = chebyshev.chebpts2(TERMS)  # they include both ends, so that no kink hides beside one
_TO_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1)).T
_MEANS = np.array([0 if n % 2 else 1 / (1 - n**2) for n in range(TERMS)])  # of each polynomial
_TOLERANCE = 1e-10  # days: a piece's length times its error, relative to its size
JUMP_PRECISION = 2e-9  # days, within which the instant of a jump is known
_SHORTEST = 1e-8  # days: a piece that is not split again
_PARTS = 4  # into which a piece is split
_MOST_PIECES = 1_000_000


@dataclass(frozen=True)
class Curve:
    """Up to each of `ends`, the Chebyshev series with those `terms` of (day − centre) / radius."""

    ends: Floats
    centres: Floats
    radii: Floats
    terms: Floats  # [piece, term]

    @classmethod
    def constant(cls, value: float) -> Self:
        """Return a curve that never changes."""
        terms = np.array([[value, *np.zeros(TERMS - 1)]])
        return cls(np.array([np.inf]), np.zeros(1), np.array([np.inf]), terms)

    def integral(self, start: float) -> float:
        """Return the integral from its `start` to its end."""
        return float(np.diff(self.ends, prepend=start) @ self.terms @ _MEANS)


def fit_curve(function: Callable[[Floats], Floats], edges: Floats, probes: int, key: str) -> Curve:
    """Return a function of many days as a curve, by splitting the pieces between `edges`.

    Each of these is compared with the function at `probes` more days, to find brief changes.
    """
    starts, ends, least = edges[:-1], edges[1:], None
    found: list[tuple[Floats, ...]] = []
    while len(starts):
        if len(starts) > _MOST_PIECES:
            raise InputError(
                f"{key}: the formula changes too often to be followed, from day {starts[0]:g} on. "
                "Give its mean over the fastest cycle."
            )
        lengths, centres = ends - starts, (starts + ends) / 2
        radii = lengths / 2 - np.minimum(JUMP_PRECISION, lengths / 100)  # it may jump at either end
        places, to_probes = _places(probes)
        days = centres[:, None] + radii[:, None] * places
        values = function(days.ravel()).reshape(days.shape).clip(-HUGE, HUGE)
        first = values[:, :1]
        terms = (values[:, :TERMS] - first) @ _TO_TERMS  # so a level piece is exactly level
        terms[:, :1] += first
        misses = np.hstack([terms[:, -2:], terms @ to_probes - values[:, TERMS:]])
        sizes = np.abs(values).max(axis=1)
        if least is None:  # or a kink at 0 would be chased far beyond what matters
            least = 1e-3 * min(float(np.median(sizes)), 1)
        close = np.abs(misses).max(axis=1) * lengths.clip(max=1) <= _TOLERANCE * sizes.clip(least)
        jumps = ~close & (lengths < _SHORTEST)
        terms[jumps] = first[jumps] * np.eye(1, TERMS)  # a row on that day is from before the jump
        done = close | jumps
        found.append((ends[done], centres[done], radii[done], terms[done]))
        cuts = np.linspace(starts[~done], ends[~done], _PARTS + 1, axis=1)
        starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        probes = -(-probes // _PARTS)
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    order = np.argsort(columns[0])
    return Curve(*(column[order] for column in columns))


@cache
def _places(probes: int) -> tuple[Floats, Floats]:
    """Return the nodes and then the probes, from −1 to 1, and the matrix from terms to probes."""
    even = (2 * np.arange(probes) + 1.2361) / max(probes, 1) - 1  # off any round day
    return np.concatenate([_NODES, even]), chebyshev.chebvander(even, TERMS - 1).T

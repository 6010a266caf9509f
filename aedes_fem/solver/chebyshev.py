"""Any function of time as a chain of polynomials, which compiled code can evaluate.

A formula therefore never has to be compiled, and its kinks and jumps become the ends of pieces.
"""

import math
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
JUMP_PRECISION = 2e-9  # days, within which the instant of a jump is known

_TOLERANCE = 1e-10  # days: a piece's length times its error, relative to its size
_SMALLEST_SIZE = 1e-3  # of a typical piece's, or a kink at 0 would be chased far too closely
_SHORTEST = 1e-8  # days: a piece that is not split again
_PARTS = 4  # into which a piece is split
_MOST_PIECES = 1_000_000

_NODES = chebyshev.chebpts2(TERMS)  # they include both ends, so that no kink hides beside one
_VALUES_TO_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1)).T
# The mean of each Chebyshev polynomial from −1 to 1.
_MEANS = np.array([0 if degree % 2 else 1 / (1 - degree**2) for degree in range(TERMS)])


@dataclass(frozen=True)
class Curve:
    """A chain of pieces. Up to its end, each is a Chebyshev series in (day − centre) / radius."""

    ends: Floats
    centres: Floats
    radii: Floats
    terms: Floats  # [piece, term]

    @classmethod
    def constant(cls, value: float) -> Self:
        """Return a curve that never changes."""
        terms = np.zeros((1, TERMS))
        terms[0, 0] = value
        forever = np.array([np.inf])
        return cls(ends=forever, centres=np.zeros(1), radii=forever.copy(), terms=terms)

    def integral(self, start: float) -> float:
        """Return the integral over the whole curve, whose first piece begins at `start`."""
        lengths = np.diff(self.ends, prepend=start)
        return float(lengths @ self.terms @ _MEANS)


def fit_curve(function: Callable[[Floats], Floats], edges: Floats, probes: int, key: str) -> Curve:
    """Return a function of many days as a curve, by splitting the pieces between `edges`.

    Each of those is compared with the function at `probes` more days, to find brief changes. An
    error message names the scenario's `key`.
    """
    starts = edges[:-1]
    ends = edges[1:]
    smallest_size = None
    accepted: list[Curve] = []  # the pieces of each round
    while len(starts):
        if len(starts) > _MOST_PIECES:
            raise InputError(
                f"{key}: the formula changes too often to be followed, from day {starts[0]:g} on. "
                "Give its mean over the fastest cycle."
            )

        lengths = ends - starts
        centres = (starts + ends) / 2
        # The function may jump at either end, so it is sampled just inside them.
        radii = lengths / 2 - np.minimum(JUMP_PRECISION, lengths / 100)
        days = centres[:, None] + radii[:, None] * _sample_points(probes)[0]
        values = function(days.ravel()).reshape(days.shape).clip(-HUGE, HUGE)
        terms, errors = _interpolate(values, probes)

        sizes = np.abs(values).max(axis=1)
        if smallest_size is None:
            smallest_size = _SMALLEST_SIZE * min(float(np.median(sizes)), 1)
        is_close = errors * lengths.clip(max=1) <= _TOLERANCE * sizes.clip(smallest_size)
        # A jump keeps its first value, since a row on that day is from before the jump.
        is_jump = ~is_close & (lengths < _SHORTEST)
        terms[is_jump] = 0
        terms[is_jump, 0] = values[is_jump, 0]
        done = is_close | is_jump
        accepted.append(Curve(ends[done], centres[done], radii[done], terms[done]))

        cuts = np.linspace(starts[~done], ends[~done], _PARTS + 1, axis=1)
        starts = cuts[:, :-1].ravel()
        ends = cuts[:, 1:].ravel()
        probes = math.ceil(probes / _PARTS)
    return _merged(accepted)


def _interpolate(values: Floats, probes: int) -> tuple[Floats, Floats]:
    """Return each piece's terms and its error, from its values at the nodes and the probes."""
    # The first value is taken out, so that a level piece is exactly level.
    first_values = values[:, :1]
    terms = (values[:, :TERMS] - first_values) @ _VALUES_TO_TERMS
    terms[:, :1] += first_values

    _, terms_to_probes = _sample_points(probes)
    highest_terms = terms[:, -2:]
    probe_errors = terms @ terms_to_probes - values[:, TERMS:]
    errors = np.abs(np.hstack([highest_terms, probe_errors])).max(axis=1)
    return terms, errors


def _merged(curves: list[Curve]) -> Curve:
    """Return the pieces of several curves as one, in the order of time."""
    ends = np.concatenate([curve.ends for curve in curves])
    order = np.argsort(ends)
    return Curve(
        ends=ends[order],
        centres=np.concatenate([curve.centres for curve in curves])[order],
        radii=np.concatenate([curve.radii for curve in curves])[order],
        terms=np.concatenate([curve.terms for curve in curves])[order],
    )


@cache
def _sample_points(probes: int) -> tuple[Floats, Floats]:
    """Return the nodes and then the probes, from −1 to 1, and the matrix from terms to probes."""
    offset = 1.2361  # keeps the probes off any round day
    probe_points = (2 * np.arange(probes) + offset) / max(probes, 1) - 1
    terms_to_probes = chebyshev.chebvander(probe_points, TERMS - 1).T
    return np.concatenate([_NODES, probe_points]), terms_to_probes

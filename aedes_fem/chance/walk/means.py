"""The mean counts after a step, which solve m′ = Qᵀm + inflow for a walk with the generator Q.

Immigrants come in as a Poisson process and then walk independently. So those at each vertex are a
Poisson count, whose mean is the solution from m = 0. That is the same for every replicate.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aedes_fem.base.arrays import Floats
from aedes_fem.chance.walk.jumps import Jumps

# The (3, 4) Padé approximant of exp(z), which is L-stable, as Σ residue / (z − pole). Of each
# conjugate pair, one is kept.
_NUMERATOR = np.polynomial.Polynomial([840, 360, 60, 4])
_DENOMINATOR = np.polynomial.Polynomial([840, -480, 120, -16, 1])
_POLES = [pole for pole in map(complex, _DENOMINATOR.roots()) if pole.imag > 0]
_RESIDUES = [_NUMERATOR(pole) / _DENOMINATOR.deriv()(pole) for pole in _POLES]
_FEWEST_PARTS = 3  # with which no mode of diffusion is wrong by more than 1e-4 of its size


class Means:
    """Solves for the means over a `time`, in which a drift crosses up to `cells_crossed` cells."""

    def __init__(self, jumps: Jumps, time: float, cells_crossed: float) -> None:
        self._parts = _FEWEST_PARTS + math.ceil(cells_crossed / 2)
        self._length = time / self._parts
        generator = (jumps.rates - sparse.diags_array(jumps.leaving))[:-1, :-1]
        identity = sparse.eye_array(generator.shape[0])
        self._factors = [
            splu(
                (self._length * generator.T - pole * identity).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                options={"SymmetricMode": True},  # without which that ordering is very slow
            )
            for pole in _POLES
        ]
        self._last: tuple[Floats, Floats, Floats] | None = None

    def of_immigrants(self, first: Floats, last: Floats) -> Floats:
        """Return the means, if the inflow by vertex changes linearly from `first` to `last`."""
        if self._last is None or not all(map(np.array_equal, self._last, (first, last))):
            change = self._length * (last - first) / self._parts
            means = self._solve(np.zeros(len(first)), self._length * first, change)
            self._last = first, last, means
        return self._last[2]

    def of_residents(self, counts: Floats) -> Floats:
        """Return the means that these counts by vertex lead to."""
        return self._solve(counts, 0.0, 0.0)

    def _solve(self, means: Floats, inflow: float | Floats, change: float | Floats) -> Floats:
        """The `inflow` is that at the start, and grows by `change`, both for each part."""
        for _ in range(self._parts):
            terms = [
                residue * factor.solve(means + inflow / pole + change / pole**2)
                for factor, pole, residue in zip(self._factors, _POLES, _RESIDUES, strict=True)
            ]
            means = 2 * np.sum(terms, axis=0).real
            inflow = inflow + change
        total = means.sum()
        if total <= 0:
            return np.zeros_like(means)
        means = means.clip(0)
        return means * (total / means.sum())

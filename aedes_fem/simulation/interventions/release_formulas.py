"""The size and the place of a release, where they follow formulas of the day."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.recent import Recent
from aedes_fem.meshing.place_shapes import Points
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.formula import Formula
from aedes_fem.simulation.coefficients.places import Spread, shape_of, spread_over
from aedes_fem.solver.chebyshev import HUGE, SAMPLES_PER_DAY, Curve, fit_curve
from aedes_fem.solver.space.space import Space


def curve_of(function: Callable[[Floats], Floats], start: float, end: float, key: str) -> Curve:
    """Return a rate between two days as a curve."""

    def without_underflow(days: Floats) -> Floats:
        return np.where((values := function(days)) > 1 / HUGE, values, 0)

    edges = np.unique([start, *np.arange(np.ceil(start), end), end])
    return fit_curve(without_underflow, edges, SAMPLES_PER_DAY, key)


class TimeFormula:
    """A number or a formula of the day, which must be finite and at least `lowest`."""

    def __init__(self, given: float | str, key: str, lowest: float = 0) -> None:
        self._formula, self.key, self._lowest = Formula(str(given)), key, lowest

    def __call__(self, days: Floats) -> Floats:
        """Return its values."""
        values = np.broadcast_to(self._formula({"t": days}), days.shape)
        for wrong in np.flatnonzero(~((values >= self._lowest) & (np.abs(values) < HUGE))):
            raise InputError(
                f"{self.key}: must be finite{' and not negative' * (self._lowest == 0)}, but "
                f"'{self._formula.text}' is {values[wrong]:g} on day {days[wrong]:.6g}"
            )
        return values

    def on(self, day: float) -> float:
        """Return its value on one day."""
        return float(self(np.array([day]))[0])


class Route:
    """A place that is shifted by some metres along each axis. Everything here is collective."""

    def __init__(self, space: Space, place: Place, shift: Sequence[float | str], key: str) -> None:
        if len(shift) != space.mesh.dimension:
            form = "[east, north]" if space.mesh.dimension == 2 else "one entry on an interval"
            raise InputError(f"{key}.shift: expected {form}; found {shift}")
        self._space, self._place, self._key = space, place, f"{key}.where"
        self._shape = shape_of(space, place, self._key)
        self._axes = [TimeFormula(entry, f"{key}.shift", -np.inf) for entry in shift]
        self._recent = Recent[Spread](4)

    def on(self, day: float) -> Spread:
        """Return the density of one individual on a day, and the area if the place has one."""
        shift = np.array([axis.on(day) for axis in self._axes]).clip(-1e9, 1e9)
        try:
            return self._recent.get(tuple(shift), lambda: self._shifted(shift))
        except InputError as error:
            raise InputError(
                f"{error}. Its shift takes it there on day {day:.6g}: give the release a start "
                "and an end between which it is on the map."
            ) from None

    def stops(self, start: float, end: float, jumps: Floats) -> Floats:
        """Return the days by which it has moved one more cell. Steps land on `jumps` anyway."""
        days = np.linspace(start, end, 2 + int(SAMPLES_PER_DAY * (end - start)))
        days[[0, -1]] += np.array([1, -1]) * min(1e-8, (end - start) / 4)
        moves = np.linalg.norm(np.diff([axis(days) for axis in self._axes]), axis=0)
        moves[np.diff(np.searchsorted(jumps, days)) > 0] = 0
        cells = np.append(0, moves.cumsum()) / self._space.cell_sizes.min()
        limits.refuse_above(limits.EVENTS, cells[-1], f"cells passed by {self._key}", "Slow it.")
        return np.interp(np.arange(1, cells[-1]), cells, days)

    def _shifted(self, shift: Floats) -> Spread:
        shape = self._shape
        if isinstance(shape, Points):
            shape = Points(shape.positions + shift, shape.shares)
        else:
            shape = shapely.transform(shape, lambda points: points + np.append(shift, 0)[:2])
        return spread_over(self._space, self._place, shape, self._key)

"""The size and the place of a release, where they follow formulas of the day."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.recent import Recent
from aedes_fem.meshing.places.shapes import Points
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.formula import Formula
from aedes_fem.simulation.coefficients.places import Spread, shape_of, spread_over
from aedes_fem.solver.chebyshev import HUGE, SAMPLES_PER_DAY, Curve, fit_curve
from aedes_fem.solver.space.space import Space

INSIDE_A_PERIOD = 1e-8  # days. A formula is tried this far from an event, at which it may jump
_FARTHEST_SHIFT = 1e9  # metres, which is off any map


def curve_of(function: Callable[[Floats], Floats], start: float, end: float, key: str) -> Curve:
    """Return a rate between two days as a curve, with a piece for each day at least."""

    def without_underflow(days: Floats) -> Floats:
        values = function(days)
        return np.where(values > 1 / HUGE, values, 0)

    edges = np.unique([start, *np.arange(np.ceil(start), end), end])
    return fit_curve(without_underflow, edges, SAMPLES_PER_DAY, key)


class TimeFormula:
    """A number or a formula of the day, which must be finite and at least `lowest`."""

    def __init__(self, given: float | str, key: str, lowest: float = 0) -> None:
        self.key = key
        self._formula = Formula(str(given))
        self._lowest = lowest

    def __call__(self, days: Floats) -> Floats:
        """Return its values on these days, and refuse any that is not allowed."""
        values = np.broadcast_to(self._formula({"t": days}), days.shape)
        allowed = (values >= self._lowest) & (np.abs(values) < HUGE)
        if not allowed.all():
            first = np.argmin(allowed)
            rule = "finite and not negative" if self._lowest == 0 else "finite"
            raise InputError(
                f"{self.key}: must be {rule}, but '{self._formula.text}' is {values[first]:g} on "
                f"day {days[first]:.6g}"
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
        self._space = space
        self._place = place
        self._key = f"{key}.where"
        self._shape = shape_of(space, place, self._key)
        self._axes = [TimeFormula(entry, f"{key}.shift", lowest=-np.inf) for entry in shift]
        self._recent: Recent[Spread] = Recent(4)

    def on(self, day: float) -> Spread:
        """Return the density of one individual on a day, and the area if the place has one."""
        shift = np.array([axis.on(day) for axis in self._axes])
        shift = shift.clip(-_FARTHEST_SHIFT, _FARTHEST_SHIFT)
        try:
            return self._recent.get(tuple(shift), lambda: self._shifted(shift))
        except InputError as error:
            raise InputError(
                f"{error}. Its shift takes it there on day {day:.6g}: give the release a start "
                "and an end between which it is on the map."
            ) from None

    def stops(self, start: float, end: float, jumps: Floats) -> Floats:
        """Return the days between `start` and `end` by which the place has moved one more cell.

        A leap on one of the `jumps` does not count, since steps land on those anyway.
        """
        days = np.linspace(start, end, 2 + int(SAMPLES_PER_DAY * (end - start)))
        margin = min(INSIDE_A_PERIOD, (end - start) / 4)
        days[0] += margin
        days[-1] -= margin

        positions = [axis(days) for axis in self._axes]
        moves = np.linalg.norm(np.diff(positions), axis=0)
        spans_a_jump = np.diff(np.searchsorted(jumps, days)) > 0
        moves[spans_a_jump] = 0
        cells = np.append(0, moves.cumsum()) / self._space.cell_sizes.min()
        limits.refuse_above(limits.EVENTS, cells[-1], f"cells passed by {self._key}", "Slow it.")
        return np.interp(np.arange(1, cells[-1]), cells, days)

    def _shifted(self, shift: Floats) -> Spread:
        shape = self._shape
        if isinstance(shape, Points):
            shape = Points(shape.positions + shift, shape.shares)
        else:
            in_the_plane = np.append(shift, 0)[:2]  # an area on an interval is a strip
            shape = shapely.transform(shape, lambda points: points + in_the_plane)
        return spread_over(self._space, self._place, shape, self._key)

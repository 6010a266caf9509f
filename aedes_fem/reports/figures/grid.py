"""Panels placed by arithmetic. Matplotlib's own layout would take longer than drawing them."""

import math
from dataclasses import dataclass

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from aedes_fem.reports import style

LINE = 0.19  # inches taken by a line of text, with its gap
_DIGIT, _TICK = 0.08, 0.1  # inches: the width of a digit, and of a tick with its gap


@dataclass(frozen=True)
class Grid:
    """A figure of `count` cells of one size, above a footer. Lengths are in inches."""

    figure: Figure
    columns: int
    width: float
    height: float

    @classmethod
    def of(cls, count: int, width: float, height: float, footer: float = 0) -> "Grid":
        """Return an empty figure with room for the cells."""
        columns = style.columns_for(count)
        size = (width * columns, height * math.ceil(count / columns) + footer)
        return cls(Figure(figsize=size), columns, width, height)

    def box(
        self, index: int, left: float, top: float, width: float, height: float
    ) -> tuple[float, float, float, float]:
        """Return a box, measured from the top left of a cell, in shares of the figure."""
        row, column = divmod(index, self.columns)
        wide, high = self.figure.get_size_inches()
        bottom = high - row * self.height - top - height
        return (column * self.width + left) / wide, bottom / high, width / wide, height / high


def fix_ticks(axis: Axis) -> float:
    """Choose the ticks once, and not at each drawing. Return the inches that the widest takes."""
    locator, (low, high) = axis.get_major_locator(), axis.get_view_interval()
    if isinstance(locator, MaxNLocator):
        locator.set_params(nbins=6, steps=[1, 2, 5, 10])
    slack = 1e-10 * (high - low)
    shown = [tick for tick in locator() if low - slack <= tick <= high + slack]
    axis.set_major_locator(FixedLocator(shown))
    labels = axis.get_major_formatter().format_ticks(shown)
    return _TICK + _DIGIT * max(map(len, labels), default=0)

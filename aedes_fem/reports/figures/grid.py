"""Panels placed by arithmetic. Matplotlib's own layout would take longer than drawing them."""

import math
from dataclasses import dataclass

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from aedes_fem.reports import style

# These sizes were fitted by hand to the font of `style`. If they are wrong, then
# test_no_label_leaves_its_figure_or_meets_another_panel fails.
LINE = 0.19  # inches taken by a line of text, with its gap
_DIGIT_WIDTH = 0.08  # inches
_TICK_WIDTH = 0.1  # inches, with the gap to its label


@dataclass(frozen=True)
class Grid:
    """A figure divided into cells of one `width` and `height`, in inches, above a footer."""

    figure: Figure
    columns: int
    width: float
    height: float

    @classmethod
    def of(cls, count: int, width: float, height: float, footer: float = 0) -> "Grid":
        """Return an empty figure with room for `count` cells."""
        columns = style.columns_for(count)
        size = (width * columns, height * math.ceil(count / columns) + footer)
        return cls(Figure(figsize=size), columns, width, height)

    def box(
        self, index: int, left: float, top: float, width: float, height: float
    ) -> tuple[float, float, float, float]:
        """Return a box as Matplotlib takes it: left, bottom, width and height over the figure's.

        The arguments are inches, from the top left corner of the cell with this index.
        """
        row, column = divmod(index, self.columns)
        figure_width, figure_height = self.figure.get_size_inches()
        from_left = column * self.width + left
        from_bottom = figure_height - row * self.height - top - height
        return (
            from_left / figure_width,
            from_bottom / figure_height,
            width / figure_width,
            height / figure_height,
        )


def fix_ticks(axis: Axis) -> float:
    """Choose the ticks once, and not at each drawing. Return the inches that the widest takes."""
    locator = axis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        locator.set_params(nbins=6, steps=[1, 2, 5, 10])
    low, high = axis.get_view_interval()
    slack = 1e-10 * (high - low)
    ticks = [tick for tick in locator() if low - slack <= tick <= high + slack]
    axis.set_major_locator(FixedLocator(ticks))

    labels = axis.get_major_formatter().format_ticks(ticks)
    return _TICK_WIDTH + _DIGIT_WIDTH * max(map(len, labels), default=0)

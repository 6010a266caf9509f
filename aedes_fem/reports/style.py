"""The look that all figures share. Matplotlib is used without pyplot, so it needs no display."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter

from aedes_fem.base.files import replacing

DPI = 120
PRINT_DPI = 300
INK = "#1f2933"
MUTED = "#7b8794"
PALETTE = ("#0b6e99", "#d9730d", "#2f8f5b", "#b5377f", "#6a51a3", "#a68a00", "#c23b22", "#3aa6a6")
ZONE_COLOURS = {
    "house": "#e3c9a8", "street": "#6b7480", "park": "#8fc583", "water": "#7db7e0",
    "open": "#edf0dc", "building": "#b5714f",
}  # fmt: skip
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.color": INK,
    "text.parse_math": False,  # users' names stay as they were typed
    "svg.fonttype": "none",
    "svg.hashsalt": "aedes-fem",
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the shared Matplotlib settings within the block."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def columns_for(count: int, most: int = 3) -> int:
    """Return how many panels stand side by side, when a row holds at `most` so many."""
    if count == 4 and most == 3:
        return 2  # a square, and not three above one
    return min(count, most)


def panels(
    count: int, width: float = 3.4, height: float = 2.4, most: int = 3
) -> tuple[Figure, list[Axes]]:
    """Return a figure with this many axes, each of about this size in inches."""
    columns = columns_for(count, most)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def short(value: float, _: object = None) -> str:
    """Return a number as a tick label: 1.5M, 20k or 0.003. Matplotlib also passes a position."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if 1e12 > abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def chart(axes: Axes, title: str, x: str, y: str = "", *, from_zero: bool = True) -> None:
    """Give a chart its labels and grid, once its curves are plotted."""
    axes.set(title=title, xlabel=x, ylabel=y)
    axes.grid(axis="y", alpha=0.25)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_minor_formatter("")
    if axes.get_yscale() == "log" or from_zero:
        axes.yaxis.set_major_formatter(FuncFormatter(short))
    if axes.get_xscale() == "log":
        axes.xaxis.set_major_formatter(FuncFormatter(short))
    if from_zero and axes.get_yscale() == "linear":
        highest = axes.dataLim.y1
        axes.set_ylim(0, 1.06 * highest if highest > 0 else 1)


def save(figure: Figure, path: Path, dpi: int = DPI) -> None:
    """Write a figure in the format that the path ends in."""
    quick_compression: Any = {"pil_kwargs": {"compress_level": 2}} if path.suffix == ".png" else {}
    with replacing(path) as partial:
        figure.savefig(partial, dpi=dpi, **quick_compression)
    figure.set_layout_engine(None)  # it has been laid out, and doing so again takes as long


def as_svg(figure: Figure) -> str:
    """Return a figure as an element for a web page."""
    text = io.StringIO()
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure.savefig(text, format="svg", metadata=no_metadata)
    return "<svg" + text.getvalue().partition("<svg")[2]

"""Pictures of the map: its zones, and the densities on it."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter
from matplotlib.typing import ColorType
from PIL import Image

from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.inputs.maps.city import STREET, WATER
from aedes_fem.reports import style
from aedes_fem.reports.figures.grid import LINE, Grid, fix_ticks
from aedes_fem.reports.figures.raster import Raster
from aedes_fem.reports.shown import Shown, mapped

if TYPE_CHECKING:  # the preview of a mesh is drawn without the solver
    from aedes_fem.results.result import Result

COLOUR_MAP = colormaps["viridis"]
RELEASE_COLOUR = "#ff4d4d"
BARRIER_COLOUR = "#ff8c1a"
PIXELS = 900
_STEPS = 255  # of colour, which leaves one byte value for what is off the mesh
_PALETTE = COLOUR_MAP(np.linspace(0, 1, _STEPS), bytes=True).tobytes() + bytes([68, 1, 84, 0])
_PANELS = 6
_MAP_WIDTH = 3.2  # inches
_DECADES = 4  # of the logarithmic scale
_OUTLINE = [patheffects.withStroke(linewidth=2.5, foreground="white")]

type Painter = Callable[[Floats, bool, Normalize], np.ndarray]  # (values, by vertex, scale) → RGBA


class MapView:
    """A mesh, ready to be drawn many times."""

    def __init__(self, mesh: Mesh, pixels: int = PIXELS, dpi: int = style.DPI) -> None:
        self.mesh, self.dpi = mesh, dpi
        self.raster = Raster.of(mesh, pixels)
        west, east, south, north = self.raster.extent
        self.width, self.height = east - west, north - south
        sides = [mesh.points[cuts[:, 0]] for cuts in mesh.barriers.values()]
        self.barriers = np.concatenate([np.empty((0, 2, 2)), *sides])  # [facet, end, coordinate]

    def paint(self, values: Floats, by_vertex: bool, scale: Normalize) -> np.ndarray:
        """Return a field in colour."""
        return np.asarray(colours(self.raster.image(values, by_vertex), scale))

    def by_zone(self, palette: Sequence[ColorType]) -> np.ndarray:
        """Return an image with a colour for each zone, which is clear off the mesh."""
        table = np.array([*map(to_rgba, palette), (0, 0, 0, 0)])
        by_cell = (255 * table).astype(np.uint8).take(np.append(self.mesh.cell_zones, [-1]), axis=0)
        return by_cell.take(self.raster.cells, axis=0)

    @cached_property
    def overlay(self) -> np.ndarray:
        """A translucent layer that shows the streets and the water over a field."""
        tints = {STREET: (1, 1, 1, 0.22), WATER: (0.78, 0.87, 0.95, 0.7)}
        return self.by_zone([tints.get(zone, (0, 0, 0, 0)) for zone in self.mesh.zones])

    def overlaid(self, image: np.ndarray) -> np.ndarray:
        """Return a painted field under the overlay."""
        painted = Image.fromarray(image).convert("RGBA")
        return np.asarray(Image.alpha_composite(painted, Image.fromarray(self.overlay)))

    def panels(self, count: int, width: float) -> tuple[Figure, list[Axes]]:
        """Return axes shaped like the map."""
        height = 0.8 * width * np.clip(self.height / self.width, 0.25, 1.5) + 0.5
        return style.panels(count, width, height)

    def show(self, axes: Axes, image: np.ndarray) -> None:
        """Put an image on the axes, with a scale bar."""
        # Matplotlib is slow to shrink an image, so bring it near its size on the page first.
        wanted = axes.get_position().width * axes.figure.bbox.width * self.dpi / axes.figure.dpi
        smaller = Image.fromarray(image).reduce(max(1, int(image.shape[1] / wanted)))
        axes.imshow(smaller, extent=self.raster.extent, interpolation="bilinear")
        if len(self.barriers):
            axes.add_collection(LineCollection(list(self.barriers), color=BARRIER_COLOUR, lw=1.2))
        west, east, south, north = self.raster.extent
        axes.set(xlim=(west, east), ylim=(south, north))
        axes.set_axis_off()
        length, label = scale_bar(self.width)
        x, y = west + 0.04 * self.width, south + 0.04 * self.height
        axes.plot([x, x + length], [y, y], color=style.INK, linewidth=2, path_effects=_OUTLINE)
        axes.annotate(label, (x, y), (0, 4), textcoords="offset points", path_effects=_OUTLINE)

    def show_field(
        self,
        axes: Axes,
        image: np.ndarray,
        scale: Normalize,
        unit: str,
        bar_axes: Axes | None = None,
    ) -> None:
        """Put a painted field on the axes, under the overlay and beside its colour bar."""
        self.show(axes, self.overlaid(image))
        place: Any = {"cax": bar_axes} if bar_axes else {"ax": axes, "shrink": 0.8, "pad": 0.02}
        bar = axes.figure.colorbar(ScalarMappable(scale, COLOUR_MAP), **place)
        bar.ax.yaxis.set_major_formatter(FuncFormatter(style.short))
        bar.ax.minorticks_off()
        bar.set_label(unit)


def colours(image: Floats, scale: Normalize, mode: str = "RGBA") -> Image.Image:
    """Return densities in colour. NaN is clear, or in RGB has the lowest colour."""
    steps = shades(image, scale)
    steps *= _STEPS - 1
    steps[np.isnan(steps)] = _STEPS
    picture = Image.fromarray(np.rint(steps, out=steps).astype(np.uint8))
    picture.putpalette(_PALETTE, "RGBA")
    return picture.convert(mode)


def shades(values: Floats, scale: Normalize) -> Floats:
    """Return densities as places from 0 to 1 on a scale."""
    low, high = float(scale.vmin or 0), float(scale.vmax or 1)
    if isinstance(scale, LogNorm):
        return np.log(values.clip(low, high) / low) / math.log(high / low)
    return (values / high).clip(0, 1)


def colour_scale(fields: Iterable[Floats]) -> Normalize:
    """Return one scale for these fields. Releases that peak sharply get a logarithmic one."""
    samples = ((f.max(), np.sort(f[:: len(f) // 20_000 + 1])) for f in fields)
    levels = [(top, sample[len(sample) * 9 // 10]) for top, sample in samples]
    highest, usual = np.max(levels, axis=0).tolist()
    if highest < 1e-30:
        return Normalize(0, 1)
    if highest > 8 * usual:
        return LogNorm(highest / 10**_DECADES, highest)
    return Normalize(0, highest)


def scale_bar(width: float) -> tuple[float, str]:
    """Return a round length of up to a quarter of the width, and its label."""
    decade = 10.0 ** math.floor(math.log10(width / 4))
    length = max(m * decade for m in (1, 2, 5) if m * decade <= width / 4 * 1.0001)
    return length, f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"


def mark_releases(axes: Axes, places: list[dict[str, list]]) -> None:
    """Draw the points and outlines of `release_markers`."""
    if rings := [ring for place in places for ring in place["outlines"]]:
        axes.add_collection(LineCollection(rings, color=RELEASE_COLOUR, linewidth=1))
    if points := [point for place in places for point in place["points"]]:
        x, y = np.transpose(points)
        axes.scatter(x, y, 22, RELEASE_COLOUR, edgecolors="white")


def credit(figure: Figure, mesh: Mesh) -> None:
    """Write the map's credit under a figure."""
    if mesh.credit:
        figure.supxlabel(mesh.credit[:200], x=0.99, ha="right", fontsize=7, color=style.MUTED)


def draw_zones(view: MapView, axes: Axes) -> None:
    """Draw the zones with their legend."""
    zones, spare = view.mesh.zones, colormaps["tab20"]
    palette = [style.ZONE_COLOURS.get(zone, spare(n % 20)) for n, zone in enumerate(zones)]
    view.show(axes, view.by_zone(palette))
    patches = [Patch(facecolor=colour) for colour in palette[:20]]
    axes.legend(patches, zones[:20], loc="upper left", bbox_to_anchor=(1, 1))


def mesh_figure(mesh: Mesh, title: str) -> Figure:
    """Return the preview of a mesh: its zones, and its triangles where they can be told apart."""
    view = MapView(mesh, 1500)
    figure, (axes,) = view.panels(1, 10)
    draw_zones(view, axes)
    if len(mesh.cells) < 30_000:
        axes.triplot(*mesh.points.T, mesh.cells, color=style.INK, linewidth=0.2, alpha=0.5)
    axes.set_title(f"{title}: {len(mesh.points):,} vertices")
    credit(figure, mesh)
    return figure


def scale_of(shown: Shown, fields: Iterable[Floats]) -> Normalize:
    """Return the `colour_scale` of densities, or the whole range of a frequency."""
    return colour_scale(fields) if shown.shares is None else Normalize(0, 1)


def field_figure(result: "Result", view: MapView, painter: Painter | None = None) -> Figure:
    """Return the main stages and alleles on the last day."""
    panels = mapped(result, _PANELS)
    inches = min(_MAP_WIDTH / view.width, 1.5 * _MAP_WIDTH / view.height)  # to a metre
    width, height = inches * view.width, inches * view.height
    room = max(height, _MAP_WIDTH / 3)  # a flat map still needs a readable colour bar
    footer = LINE * bool(view.mesh.credit)
    grid = Grid.of(len(panels), _MAP_WIDTH + 1.25, room + 2.5 * LINE, footer)
    figure, left, top = grid.figure, 0.05, 1.7 * LINE
    for index, shown in enumerate(panels):
        axes = figure.add_axes(grid.box(index, left, top + (room - height) / 2, width, height))
        bar = figure.add_axes(
            grid.box(index, left + width + 0.07, top + room / 20, 0.14, 0.9 * room)
        )
        (values,) = shown.fields(result, result.field_days()[-1:])
        scale = scale_of(shown, [values])
        image = (painter or view.paint)(values, shown.by_vertex, scale)
        view.show_field(axes, image, scale, shown.unit, bar)
        bar.yaxis.set_label_coords(1 + (fix_ticks(bar.yaxis) + 0.3 * LINE) / 0.14, 0.5)
        mark_releases(axes, result.summary["release_places"])
        axes.set_title(f"{shown.name}, day {result.days[-1]:g}", y=1)
    credit(figure, view.mesh)
    return figure

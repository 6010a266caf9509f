"""Where the population sustains itself: its sources and sinks, and its density at rest."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm

from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.reports import style
from aedes_fem.reports.map_figures import MapView, colour_scale
from aedes_fem.studies.spatial import AT_REST, OFFSPRING

_TITLES = {OFFSPRING: "Offspring of one born here", AT_REST: "Females in the steady state"}
_SINK_TO_SOURCE = colormaps["RdBu_r"]


def draw_maps(panels: Sequence[Axes], mesh: Mesh, maps: Mapping[str, Floats]) -> None:
    """Draw each map of values by cell on its own axes."""
    view = MapView(mesh) if mesh.dimension == 2 else None
    for axes, (name, values) in zip(panels, maps.items(), strict=True):
        if view is None:
            _profile(axes, mesh, name, values)
        elif name == OFFSPRING:
            _sources(axes, view, values)
        else:
            scale = colour_scale([values])
            view.show_field(axes, view.paint(values, False, scale), scale)
        axes.set_title(_TITLES[name])


def _sources(axes: Axes, view: MapView, offspring: Floats) -> None:
    top = max(2, float(offspring.max()))
    scale = TwoSlopeNorm(1, 0, top)
    image = np.interp(view.raster.image(offspring, False), [0, 1, top], [0, 0.5, 1])
    view.show(axes, _SINK_TO_SOURCE(image, bytes=True))
    colours, ticks = ScalarMappable(scale, _SINK_TO_SOURCE), [0, 0.5, 1, (1 + top) / 2, top]
    bar = axes.figure.colorbar(colours, ax=axes, shrink=0.8, pad=0.02, ticks=ticks, format="%.3g")
    bar.set_label("a sink below 1, a source above")


def _profile(axes: Axes, mesh: Mesh, name: str, values: Floats) -> None:
    centres = mesh.points[mesh.cells, 0].mean(axis=1)
    order = np.argsort(centres)
    axes.plot(centres[order], values[order])
    if name == OFFSPRING:
        axes.axhline(1, color=style.MUTED, linestyle="--", linewidth=0.8)
    style.chart(axes, "", "metres", "" if name == OFFSPRING else "per m")

"""Finding the cells at a place without looking at them all."""

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.mesh import corner_chunks
from aedes_fem.geometry.polygons import Shape, polygons_of

_BLOCK = 64  # cells; it divides the chunks of `corner_chunks`


class CellBlocks:
    """A spatial index: the bounding box of each block of consecutive cells.

    A stored mesh has its cells along a space-filling curve, so the cells of a block lie together.
    `cell_numbers` gives the place of each of this rank's cells in the stored mesh.
    """

    def __init__(self, points: Floats, cells: Integers, cell_numbers: Integers) -> None:
        first_number = cell_numbers.min(initial=2**62)
        self._order = np.empty(len(cells), dtype=np.int32)
        self._order[cell_numbers - first_number] = np.arange(len(cells))

        no_blocks = np.empty((points.shape[1], 0))
        lows = [no_blocks]
        highs = [no_blocks]
        for _, corners in corner_chunks(points, cells.take(self._order, axis=0)):
            starts = np.arange(0, len(corners), _BLOCK)
            lows.append(np.minimum.reduceat(corners.T.min(axis=1), starts, axis=1))
            highs.append(np.maximum.reduceat(corners.T.max(axis=1), starts, axis=1))
        self._low = np.hstack(lows)  # [axis, block]
        self._high = np.hstack(highs)

    def near(self, point: Floats) -> Integers:
        """Return a few cells, among which are all that contain the point."""
        return self._cells_of(self._meeting(point, point))

    def under(self, area: Shape) -> tuple[Integers, Integers]:
        """Return cells that lie wholly in an area, and the other cells that may meet it."""
        dimension = len(self._low)
        low, high = np.reshape(area.bounds, (2, 2))[:, :dimension]
        blocks = self._meeting(low, high)
        if dimension == 1:
            return np.empty(0, dtype=np.int32), self._cells_of(blocks)

        area = shapely.MultiPolygon(list(polygons_of(area)))
        shapely.prepare(area)
        boxes = shapely.box(*self._low[:, blocks], *self._high[:, blocks])
        inside = shapely.contains_properly(area, boxes)
        cut = ~inside & shapely.intersects(area, boxes)
        return self._cells_of(blocks[inside]), self._cells_of(blocks[cut])

    def _meeting(self, low: Floats, high: Floats) -> Integers:
        """Return the blocks whose boxes meet the box between these corners, up to rounding."""
        slack = 1e-6 * (1 + min(np.abs([low, high]).max(), 1e6))
        meets = (self._high >= low[:, None] - slack) & (self._low <= high[:, None] + slack)
        return np.flatnonzero(meets.all(axis=0))

    def _cells_of(self, blocks: Integers) -> Integers:
        places = (_BLOCK * blocks[:, None] + np.arange(_BLOCK)).ravel()
        return self._order[places[places < len(self._order)]]

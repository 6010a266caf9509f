"""Finding the cells at a place without looking at them all."""

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.mesh import corner_chunks
from aedes_fem.geometry.polygons import Shape, polygons_of

_BLOCK = 64  # cells; it divides the chunks of `corner_chunks`


class CellBlocks:
    """Bounding boxes of runs of cells that are stored together, and so lie together."""

    def __init__(self, points: Floats, cells: Integers, cell_numbers: Integers) -> None:
        self._order = np.empty(len(cells), dtype=np.int32)
        self._order[cell_numbers - cell_numbers.min(initial=2**62)] = np.arange(len(cells))
        low, high = ([np.empty((points.shape[1], 0))] for _ in range(2))
        for _, corners in corner_chunks(points, cells.take(self._order, axis=0)):
            starts = np.arange(0, len(corners), _BLOCK)
            low.append(np.minimum.reduceat(corners.T.min(axis=1), starts, axis=1))
            high.append(np.maximum.reduceat(corners.T.max(axis=1), starts, axis=1))
        self._low, self._high = np.hstack(low), np.hstack(high)

    def near(self, point: Floats) -> Integers:
        """Return some cells, among which are all that hold a point."""
        return self._cells_of(self._meeting(point, point))

    def under(self, area: Shape) -> tuple[Integers, Integers]:
        """Return cells that lie wholly in an area, and the others that may meet it."""
        blocks = self._meeting(*np.reshape(area.bounds, (2, 2))[:, : len(self._low)])
        if len(self._low) == 1:
            return np.empty(0, dtype=np.int32), self._cells_of(blocks)
        area = shapely.MultiPolygon(list(polygons_of(area)))
        shapely.prepare(area)
        boxes = shapely.box(*self._low[:, blocks], *self._high[:, blocks])
        inside = shapely.contains_properly(area, boxes)
        cut = ~inside & shapely.intersects(area, boxes)
        return self._cells_of(blocks[inside]), self._cells_of(blocks[cut])

    def _meeting(self, low: Floats, high: Floats) -> Integers:
        slack = 1e-6 * (1 + min(np.abs([low, high]).max(), 1e6))
        meets = (self._high >= low[:, None] - slack) & (self._low <= high[:, None] + slack)
        return np.flatnonzero(meets.all(axis=0))

    def _cells_of(self, blocks: Integers) -> Integers:
        places = (_BLOCK * blocks[:, None] + np.arange(_BLOCK)).ravel()
        return self._order[places[places < len(self._order)]]

"""fields.h5 and its index fields.xdmf: every species over time, as one dataset.

The file is laid out whole at the start, and the index lists only finished frames, so whatever it
lists can be opened at any moment. Mobile species are point data; the others are cell data. A
mobile species that jumps at a kerb is stored both ways, since a vertex has one value only.
"""

import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.files import replacing, write_text, writing
from aedes_fem.base.hdf5 import h5py
from aedes_fem.base.parallel import on_root, shared_errors
from aedes_fem.geometry.frame import LOCAL
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.results import folder as names
from aedes_fem.results.ordering import FileOrder
from aedes_fem.solver.layout import Layout

FORMAT = 1
BY_CELL = "fields_by_cell"
_TOPOLOGIES = {1: 'TopologyType="Polyline" NodesPerElement="2"', 2: 'TopologyType="Triangle"'}


class _Stored(NamedTuple):
    """One dataset of each frame."""

    group: str
    label: str
    species: str
    by_vertex: bool


class FieldWriter:
    """Writes the frames after the first `done`. Everything here is collective."""

    def __init__(
        self, folder: Path, mesh_file: StoredMesh, layout: Layout, days: list[float], done: int
    ) -> None:
        self.done = done
        self._path, self._index = folder / names.FIELDS, folder / names.INDEX
        self._layout, self._days = layout, days
        self._stored = [_Stored(f"fields/{n}", n, n, n in layout.mobile) for n in layout.names]
        self._stored += [
            _Stored(f"{BY_CELL}/{n}", f"{n} by cell", n, False) for n in layout.jumping
        ]
        space, mesh = layout.space, layout.space.mesh
        self._comm = space.comm
        self._vertices = FileOrder(
            space.comm, space.vertex_numbers[: space.vertices], len(mesh.points)
        )
        self._cells = FileOrder(space.comm, space.cell_numbers, len(mesh.cells))
        if not done:
            on_root(space.comm, lambda: self._lay_out(mesh_file, mesh))
        self._offsets = on_root(space.comm, self._read_offsets)
        self._grids: list[str] = []
        on_root(space.comm, self._write_index)

    def write(self, state: Floats) -> None:
        """Write the next frame."""
        layout, day = self._layout, self._days[self.done]
        for stored, offset in zip(self._stored, self._offsets[self.done], strict=True):
            if stored.by_vertex:
                self._vertices.write(self._path, offset, state[layout.slices[stored.species]])
            else:
                corners = layout.space.at_corners(layout.on_sites(state, stored.species, day))
                self._cells.write(self._path, offset, sum(corners.T) / corners.shape[1])
        self.done += 1
        # Rewriting a long index for every frame would cost more than the frames.
        if self.done % (1 + self.done // 200) == 0 or self.done == len(self._days):
            on_root(self._comm, self._write_index)

    def sync(self) -> None:
        """Wait until the frames are on the disk."""
        with shared_errors(self._comm), writing(self._path), self._path.open("r+b") as file:
            os.fsync(file.fileno())

    def _length(self, stored: _Stored) -> int:
        return (self._vertices if stored.by_vertex else self._cells).length

    def _lay_out(self, mesh_file: StoredMesh, mesh: Mesh) -> None:
        needed = 8 * len(self._days) * sum(map(self._length, self._stored))
        if needed > (free := shutil.disk_usage(self._path.parent).free):
            raise RunError(
                f"no space for {self._path}: it needs {needed / 1e6:,.1f} MB and the disk has "
                f"{free / 1e6:,.1f} MB free. Make room, or raise output.fields_every."
            )
        with replacing(self._path) as partial:
            shutil.copyfile(mesh_file.path, partial)
            with h5py.File(partial, "r+", locking=False) as file:
                file.attrs["format"] = FORMAT
                file.attrs["zones"] = json.dumps(mesh.zones)
                file["days"] = self._days
                # Plain metres are shown as they were given; other maps about their local origin.
                shown = mesh.frame.to_map(mesh.points) if mesh.frame.crs == LOCAL else mesh.points
                file["geometry"] = np.pad(shown, ((0, 0), (0, 2 - mesh.dimension)))
                for stored in self._stored:
                    for frame in range(len(self._days)):
                        hdf5.reserve(file, f"{stored.group}/{frame}", self._length(stored))

    def _read_offsets(self) -> list[list[int]]:
        with hdf5.reading(self._path) as file:
            return [
                [file[f"{stored.group}/{frame}"].id.get_offset() for stored in self._stored]
                for frame in range(len(self._days))
            ]

    def _write_index(self) -> None:
        self._grids += [self._grid(frame) for frame in range(len(self._grids), self.done)]
        if self._grids:
            write_text(
                self._index,
                '<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="3.0"><Domain>\n'
                '<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n'
                f"{''.join(self._grids)}</Grid>\n</Domain></Xdmf>\n",
            )

    def _grid(self, frame: int) -> str:
        def data(dataset: str, shape: str | int, kind: str = 'Float" Precision="8') -> str:
            return (
                f'<DataItem Format="HDF" NumberType="{kind}" Dimensions="{shape}">'
                f"{names.FIELDS}:/{dataset}</DataItem>"
            )

        def attribute(name: str, item: str, by_vertex: bool = False) -> str:
            centre = "Node" if by_vertex else "Cell"
            return f'<Attribute Name={quoteattr(name)} Center="{centre}">{item}</Attribute>'

        dimension, cells = self._layout.space.mesh.dimension, self._cells.length
        whole = 'Int" Precision="4'
        points = data("geometry", f"{self._vertices.length} 2")
        lines = [
            f'<Grid Name="mesh" GridType="Uniform"><Time Value="{self._days[frame]!r}"/>',
            f'<Topology {_TOPOLOGIES[dimension]} NumberOfElements="{cells}">'
            f"{data('mesh/cells', f'{cells} {dimension + 1}', whole)}</Topology>",
            f'<Geometry GeometryType="XY">{points}</Geometry>',
            attribute("zone", data("mesh/zone", cells, whole)),
            *(
                attribute(s.label, data(f"{s.group}/{frame}", self._length(s)), s.by_vertex)
                for s in self._stored
            ),
        ]
        return "\n  ".join(lines) + "\n</Grid>\n"

"""A mesh in the group `mesh` of an HDF5 file: in the cache, or with the fields of a run."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aedes_fem.base import hdf5
from aedes_fem.geometry.mesh import Mesh, frame_from

_NAMED_ARRAYS = ("columns", "boundaries", "barriers")


@dataclass(frozen=True)
class StoredMesh:
    """A mesh on disk, of which each rank reads only its own slice."""

    path: Path

    def write(self, mesh: Mesh, warnings: Sequence[str] = ()) -> None:
        """Create the file, with the `warnings` that making the mesh gave."""
        with hdf5.creating(self.path) as file:
            group = file.create_group("mesh")
            group.update(points=mesh.points, cells=mesh.cells, zone=mesh.cell_zones)
            group["facts"] = json.dumps(mesh.facts())
            if warnings:
                group["warnings"] = json.dumps(warnings)
            for kind in _NAMED_ARRAYS:
                for number, (name, array) in enumerate(getattr(mesh, kind).items()):
                    group.create_dataset(f"{kind}/{number}", data=array).attrs["name"] = name

    def facts(self) -> dict[str, Any]:
        """Return `Mesh.facts` without reading the arrays."""
        with hdf5.reading(self.path) as file:
            return json.loads(file["mesh/facts"][()])

    def warnings(self) -> list[str]:
        """Return the warnings that making the mesh gave."""
        with hdf5.reading(self.path) as file:
            return json.loads(file["mesh/warnings"][()]) if "mesh/warnings" in file else []

    def open(self) -> Mesh:
        """Return the mesh, whose arrays are read from disk only where they are indexed."""
        facts = self.facts()
        with hdf5.reading(self.path) as file:
            group = file["mesh"]
            return Mesh(
                points=hdf5.mapped(group["points"]),
                cells=hdf5.mapped(group["cells"]),
                cell_zones=hdf5.mapped(group["zone"]),
                zones=tuple(facts["zone_areas"]),
                frame=frame_from(facts["frame"]),
                columns=_named_arrays(group, "columns"),
                boundaries=_named_arrays(group, "boundaries"),
                credit=facts["credit"],
                notes=tuple(facts["notes"]),
                barriers=_named_arrays(group, "barriers"),
            )


def _named_arrays(group: hdf5.h5py.Group, kind: str) -> dict[str, Any]:
    """Return the arrays of one kind by name. They are stored by number, as a name may hold a /."""
    return {array.attrs["name"]: hdf5.mapped(array) for array in group.get(kind, {}).values()}

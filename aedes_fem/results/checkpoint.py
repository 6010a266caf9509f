"""checkpoint.h5: the state and the tables so far, readable on any number of ranks.

state.h5, which a finished run leaves for another to start from, has the same format.

Since format 2 the file has a checksum of its tables and notes, and each species one of its state.
HDF5 keeps checksums of its own metadata, which holds those. Format 1 is read without any.
Format 3 adds the counts by area to the tables.
"""

import json
import uuid
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.files import require_format, writing
from aedes_fem.base.hdf5 import h5py
from aedes_fem.base.parallel import on_root, shared_errors
from aedes_fem.results import folder as names
from aedes_fem.results.ordering import FileOrder
from aedes_fem.results.series import Row, Series
from aedes_fem.solver.layout import Layout

FORMAT = 3
_TABLES = ("notes", "axes", "days", "counts", "densities")
_SINCE_FORMAT_3 = ("area_counts",)


@dataclass(frozen=True)
class Checkpoint:
    """All of a checkpoint but the state."""

    series: Series
    notes: dict[str, Any]


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """Return the checkpoint in a folder, if it has one."""
    path = folder / names.CHECKPOINT
    if not path.exists():
        return None
    with hdf5.reading(path) as file:
        require_format(int(file.attrs["format"]), FORMAT, path)
        stored = _TABLES + _SINCE_FORMAT_3 if file.attrs["format"] >= 3 else _TABLES
        tables = {name: file[name][()] for name in stored}
        if _has_checksums(file) and file.attrs["checksum"] != _checksum(tables):
            raise _damaged(path, "its tables and notes do not match their checksum")

        no_areas = tables["counts"][:, :0]
        columns = zip(
            tables["days"].tolist(),
            tables["counts"],
            tables["densities"],
            tables.get("area_counts", no_areas),
            strict=True,
        )
        rows = [Row(*fields) for fields in columns]
        series = Series(**json.loads(tables["axes"]), rows=rows)
        return Checkpoint(series, json.loads(tables["notes"]))


def _tables(series: Series, notes: dict[str, Any]) -> dict[str, Any]:
    """Return the datasets of a checkpoint, other than the state, in the order of their checksum."""
    axes = {
        "species": series.species,
        "zones": series.zones,
        "probes": series.probes,
        "areas": series.areas,
    }
    return {
        # HDF5 keeps text of variable length in a heap that has no checksum.
        "notes": np.bytes_(json.dumps(notes)),
        "axes": np.bytes_(json.dumps(axes)),
        "days": np.array([row.day for row in series.rows]),
        "counts": np.array([row.counts for row in series.rows]),
        "densities": np.array([row.densities for row in series.rows]),
        "area_counts": np.array([row.area_counts for row in series.rows]),
    }


def _has_checksums(file: h5py.File) -> bool:
    return file.attrs["format"] > 1


def _checksum(tables: dict[str, Any]) -> int:
    return zlib.crc32(b"".join(table.tobytes() for table in tables.values()))


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(
        f"{path} is damaged: {fault}. Restore it from a copy, or start again with --overwrite."
    )


class Checkpoints:
    """Writes and reads states, ordered by vertex and then by zone. Everything is collective."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self._folder = folder
        self._layout = layout
        self._comm = layout.space.comm

    def write(
        self, state: Floats, series: Series, notes: dict[str, Any], name: str = names.CHECKPOINT
    ) -> None:
        """Replace the file of this name. The old one is kept until the new is complete."""
        path = self._folder / name
        # Under a name used before, another node's cache may still find the earlier checkpoint.
        unique = self._comm.bcast(uuid.uuid4().hex)
        partial = path.with_name(f".partial-{unique}-{names.CHECKPOINT}")
        orders = self._orders
        values = {species: state[self._layout.slices[species]] for species in orders}
        checksums = {species: order.checksum(values[species]) for species, order in orders.items()}

        def lay_out() -> dict[str, int]:
            """Write all but the state, and return the offset of the room for each species."""
            tables = _tables(series, notes)
            with writing(path):
                names.clear_partial_checkpoints(path.parent)
                # Metadata has checksums from the file format of HDF5 1.8 on.
                with hdf5.creating(partial, libver=("v108", "v108")) as file:
                    file.attrs.update(format=FORMAT, checksum=_checksum(tables))
                    file.update(tables)
                    offsets = {}
                    for species, order in orders.items():
                        offsets[species] = hdf5.reserve(file, f"state/{species}", order.length)
                        file[f"state/{species}"].attrs["checksum"] = checksums[species]
            return offsets

        def commit() -> None:
            with writing(path):
                partial.replace(path)

        try:
            for species, offset in on_root(self._comm, lay_out).items():
                orders[species].write(partial, offset, values[species], sync=True)
            on_root(self._comm, commit)
        except RunError:
            if self._comm.rank == 0:
                with suppress(OSError):
                    partial.unlink()
            raise

    def read_state(self, name: str = names.CHECKPOINT, species: Sequence[str] = ()) -> Floats:
        """Return this rank's part of a stored state: of these `species` alone, if any are given."""
        path = self._folder / name
        orders = {name: self._orders[name] for name in species or self._orders}
        checksums = {}
        with shared_errors(self._comm), hdf5.reading(path) as file:
            stored = {name: hdf5.mapped(file[f"state/{name}"]) for name in orders}
            if any(stored[name].shape != (order.length,) for name, order in orders.items()):
                raise _damaged(path, f"its state does not fit the mesh in {names.FIELDS}")
            if _has_checksums(file):
                checksums = {name: file[f"state/{name}"].attrs["checksum"] for name in orders}

        state = np.zeros(self._layout.size)
        for name, order in orders.items():
            values = order.read(stored[name])
            state[self._layout.slices[name]] = values
            checksum = order.checksum(values)
            with shared_errors(self._comm):
                if checksums and checksums[name] != checksum:
                    raise _damaged(path, f"the state of {name} does not match its checksum")
        return state

    @cached_property
    def _orders(self) -> dict[str, FileOrder]:
        """The order of each species: by vertex if it is mobile, and otherwise by site."""
        layout = self._layout
        space = layout.space
        zone_count = len(space.mesh.zones)
        vertex_count = len(space.mesh.points)
        vertices = FileOrder(self._comm, space.vertex_numbers[: space.vertices], vertex_count)
        site_keys = space.vertex_numbers[space.site_vertex] * zone_count + space.site_zones
        sites = FileOrder(self._comm, site_keys, vertex_count * zone_count)
        return {name: vertices if name in layout.mobile else sites for name in layout.names}

"""checkpoint.h5: the state and the tables so far, readable on any number of ranks."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.files import require_format, writing
from aedes_fem.base.h5 import h5py
from aedes_fem.base.parallel import on_root, shared_errors
from aedes_fem.results import folder as names
from aedes_fem.results.ordering import FileOrder
from aedes_fem.results.series import Row, Series
from aedes_fem.solver.layout import Layout

FORMAT = 1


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
        rows = map(Row, file["days"][()].tolist(), file["counts"][()], file["densities"][()])
        series = Series(**json.loads(file["axes"][()]), rows=list(rows))
        return Checkpoint(series, json.loads(file["notes"][()]))


class Checkpoints:
    """Writes and reads states, ordered by vertex and then by zone. Everything is collective."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self._path, self._layout, self._comm = folder / names.CHECKPOINT, layout, layout.space.comm

    def write(self, state: Floats, series: Series, notes: dict[str, Any]) -> None:
        """Replace the checkpoint. The old one stands until the new one is whole."""
        partial = self._path.with_name(f".partial-{self._path.name}")
        orders = self._orders

        def lay_out() -> dict[str, int]:
            with writing(self._path), h5py.File(partial, "w", locking=False) as file:
                file.attrs["format"] = FORMAT
                file["notes"] = json.dumps(notes)
                axes = {"species": series.species, "zones": series.zones, "probes": series.probes}
                file["axes"] = json.dumps(axes)
                file["days"] = [row.day for row in series.rows]
                file["counts"] = np.array([row.counts for row in series.rows])
                file["densities"] = np.array([row.densities for row in series.rows])
                return {n: hdf5.reserve(file, f"state/{n}", o.length) for n, o in orders.items()}

        def commit() -> None:
            with writing(self._path):
                partial.replace(self._path)

        try:
            for name, offset in on_root(self._comm, lay_out).items():
                orders[name].write(partial, offset, state[self._layout.slices[name]], sync=True)
            on_root(self._comm, commit)
        except RunError:
            partial.unlink(missing_ok=True)
            raise

    def read_state(self) -> Floats:
        """Return this rank's part of the stored state."""
        with shared_errors(self._comm), hdf5.reading(self._path) as file:
            stored = {name: hdf5.mapped(file[f"state/{name}"]) for name in self._layout.names}
        state = np.empty(self._layout.size)
        for name, order in self._orders.items():
            state[self._layout.slices[name]] = order.read(stored[name])
        return state

    @cached_property
    def _orders(self) -> dict[str, FileOrder]:
        space, layout = self._layout.space, self._layout
        zones, count = len(space.mesh.zones), len(space.mesh.points)
        vertices = FileOrder(self._comm, space.vertex_numbers[: space.vertices], count)
        keys = space.vertex_numbers[space.site_vertex] * zones + space.site_zones
        sites = FileOrder(self._comm, keys, count * zones)
        return {name: vertices if name in layout.mobile else sites for name in layout.names}

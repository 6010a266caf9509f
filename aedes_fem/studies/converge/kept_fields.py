"""Runs whose fields of the last day are kept in a study's journal, to be compared later."""

import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import replacing
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.linear_field import LinearFields
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.results import folder as names
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.resolution import Resolution
from aedes_fem.simulation.run import Run, Watcher
from aedes_fem.simulation.run_identity import run_identity
from aedes_fem.studies.runner import Runner


class KeptRun(NamedTuple):
    """A run's result, and the file that has its fields."""

    result: Result
    path: Path

    def fields(self) -> LinearFields:
        """Return each species' densities, in the model's order. One rank may call this alone."""
        try:
            with np.load(self.path) as stored:
                mesh = Mesh(stored["points"], stored["cells"], stored["cell_zones"])
                return LinearFields(mesh, stored["corner_sites"], stored["densities"])
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            raise InputError(
                f"{self.path} is missing or damaged. Start again with --overwrite."
            ) from None


def kept_run(runner: Runner, scenario: Scenario, resolution: Resolution) -> KeptRun:
    """Return a run at a resolution, or what the open journal has of it. Collective."""
    comm = runner.comm
    kind = f"fields on {resolution.mesh.path.parent.name} to {resolution.tolerance}"
    key = on_root(comm, lambda: digest(kind, sorted(run_identity(scenario).items())))
    path = runner.folder / names.JOURNAL / f"{key}.npz"

    def compute(watch: Watcher) -> dict[str, Any]:
        with Run(resolution.problem(scenario, comm)) as run:
            run.advance(scenario.days, watch)
            _write_fields(run, path)
            return run.result().to_dict()

    return KeptRun(Result.from_dict(runner.cached(kind, scenario, comm, compute)), path)


def _write_fields(run: Run, path: Path) -> None:
    """Write a run's mesh and its densities, in one order on any number of ranks. Collective."""
    layout = run.problem.layout
    space = layout.space
    mesh = space.mesh
    shape = (len(mesh.points), len(mesh.zones))  # a site is a pair of a vertex and a zone
    state = run.state
    own_keys = np.ravel_multi_index(
        (space.vertex_numbers[space.site_vertex], space.site_zones), shape
    )
    own_densities = [layout.on_sites(state, species, run.day) for species in layout.names]
    keys_by_rank = space.comm.gather(own_keys)
    densities_by_rank = space.comm.gather(np.column_stack(own_densities))

    def write() -> None:
        assert keys_by_rank is not None and densities_by_rank is not None
        keys = np.concatenate(keys_by_rank)
        order = np.argsort(keys)
        corner_keys = np.ravel_multi_index((mesh.cells, mesh.cell_zones[:, None]), shape)
        with replacing(path) as partial:
            np.savez(
                partial,
                points=mesh.points,
                cells=mesh.cells,
                cell_zones=mesh.cell_zones,
                corner_sites=np.searchsorted(keys[order], corner_keys).astype(np.int32),
                densities=np.concatenate(densities_by_rank)[order],
            )

    on_root(space.comm, write)

"""The resolution that a study chooses under `solver.accuracy`, and how its journal keeps that."""

import base64
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict

from aedes_fem.base.cache import cached_folder, digest
from aedes_fem.base.parallel import Comm, on_root
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.resolution import Resolution
from aedes_fem.simulation.accuracy.search import Search
from aedes_fem.simulation.run import Watcher

_MESH_FILE = "mesh.h5"


class StoredChoice(TypedDict):
    """A `Choice` in the journal. It holds the mesh itself, which the cache may not keep."""

    coarse_mesh: str  # the file, in base 64
    tolerance: float
    obstacle: str


@dataclass(frozen=True)
class Choice:
    """Where a search for an accuracy ended. Its methods are collective."""

    name: str  # which tells its runs in the journal from those at another resolution
    scenario: Scenario  # for which it was made
    coarse: Resolution
    offered: Resolution  # on which the study's runs are made
    obstacle: str

    @classmethod
    def of(cls, stored: StoredChoice, scenario: Scenario, comm: Comm) -> "Choice":
        """Return a stored choice, with its mesh put into the cache."""
        key = digest(stored["coarse_mesh"])

        def write(folder: Path) -> None:
            (folder / _MESH_FILE).write_bytes(base64.b64decode(stored["coarse_mesh"]))

        folder = on_root(comm, lambda: cached_folder("meshes", key, write))
        coarse = Resolution(StoredMesh(folder / _MESH_FILE), stored["tolerance"])
        offered = coarse.finer(scenario, comm)
        name = digest(offered.mesh.path.parent.name, coarse.tolerance)
        return cls(name, scenario, coarse, offered, stored["obstacle"])

    def search(self, scenario: Scenario, comm: Comm) -> Search:
        """Return the search that measures a scenario's run at this resolution."""
        return Search(scenario, comm, self.coarse, obstacle=self.obstacle)

    def finer(self, halvings: int, comm: Comm) -> "Choice":
        """Return it with steps of half the length, and with edges halved so many times."""
        coarse = replace(self.coarse, tolerance=self.coarse.tolerance / 4)
        for _ in range(halvings):
            coarse = coarse.halved(comm)
        offered = coarse.finer(self.scenario, comm)
        return replace(self, name=digest(self.name, halvings), coarse=coarse, offered=offered)


def searched(
    scenario: Scenario, comm: Comm, earlier: Choice | None, watch: Watcher
) -> StoredChoice:
    """Refine an `earlier` choice, or the starting mesh, until a run is accurate. Collective."""
    search = Search(scenario, comm, earlier.coarse) if earlier else Search.begin(scenario, comm)
    search.finish(watch)
    content = on_root(comm, search.coarse.mesh.path.read_bytes)
    return {
        "coarse_mesh": base64.b64encode(content).decode(),
        "tolerance": search.coarse.tolerance,
        "obstacle": search.obstacle,
    }


def choice_key(scenario: Scenario) -> str:
    """Return what the scenarios that can share a `Choice` have in common."""
    domain = scenario.domain
    solver = scenario.solver
    given = domain.model_dump_json(warnings=False)
    return digest(given, domain.has_cell_size, solver.accuracy, solver.tolerance)

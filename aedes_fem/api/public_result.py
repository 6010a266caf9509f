"""The `Result` that users get: the stored run, with its fields as DOLFINx and PyVista objects."""

from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import Comm, shared_errors
from aedes_fem.results import result as stored
from aedes_fem.results.field_spaces import FieldSpaces
from aedes_fem.simulation.environment import collective

if TYPE_CHECKING:
    import dolfinx
    import pyvista


class Result(stored.Result):
    """A finished run: counts over the domain and by zone, densities at probes, and fields."""

    @classmethod
    def wrap(cls, result: stored.Result) -> Self:
        """Return a result of the inner layers as the public class. The arrays are shared."""
        return cls(**_attributes_of(result))

    def function(
        self, species: str, day: float | None = None, comm: Comm | None = None
    ) -> "dolfinx.fem.Function":
        """Return a stored density per m² (per m on an interval); by default the last. Collective.

        It is P1 for a species that moves and DG0 for the others, and its integral is the species'
        total. All functions of one result on the same ranks share a mesh, so UFL can combine them.
        The coordinates are those of `mesh().points`.
        """
        with collective(comm) as comm:
            spaces = next((spaces for spaces in self._spaces if spaces.is_on(comm)), None)
            with shared_errors(comm):
                self._require_fields()
                values = self.field(species, day)
                mesh = self.mesh()
            if spaces is None:
                spaces = FieldSpaces(mesh, comm)
                self._spaces.append(spaces)
            moves = species in self.summary["model"]["mobile"]
            return spaces.function(species, values, moves)

    def grid(self, day: float | None = None) -> "pyvista.UnstructuredGrid":
        """Return the whole mesh with every species' density; by default the last. Not collective.

        Species that move are point data, and the others cell data. The cell data `zone` indexes the
        names in `grid.user_dict["zones"]`. The coordinates are those of `mesh().points`.
        """
        import pyvista  # slow to import

        self._require_fields()
        if "zone" in self.totals:
            raise InputError("a grid cannot hold both the zones and a species called 'zone'")

        mesh = self.mesh()
        kind = pyvista.CellType.TRIANGLE if mesh.dimension == 2 else pyvista.CellType.LINE
        points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension)))
        grid = pyvista.UnstructuredGrid({kind: np.array(mesh.cells)}, points)
        grid.cell_data["zone"] = np.array(mesh.cell_zones)
        grid.user_dict = {"zones": list(mesh.zones)}

        model = self.summary["model"]
        for name in model["species"]:
            data = grid.point_data if name in model["mobile"] else grid.cell_data
            data[name] = self.field(name, day)
        grid.set_active_scalars(model["females"][0])
        return grid

    def __getstate__(self) -> dict[str, object]:
        """Leave out the DOLFINx meshes, which cannot be pickled."""
        return _attributes_of(self)

    @cached_property
    def _spaces(self) -> list[FieldSpaces]:
        """The function spaces made so far: one set for each communicator."""
        return []

    def _require_fields(self) -> None:
        if self.summary["scenario"]["solver"]["well_mixed"]:
            raise InputError("a well-mixed run has no fields; its counts are in `totals`")


def _attributes_of(result: stored.Result) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result)}

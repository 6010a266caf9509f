"""Meshing on its own, which loads neither the solver nor the models."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import refuse_existing
from aedes_fem.base.launch import launched
from aedes_fem.base.parallel import Comm, cores_lent_to_root, on_root
from aedes_fem.inputs.meshes import MESH_ENDINGS
from aedes_fem.inputs.meshes.msh import write_msh
from aedes_fem.meshing.build import stored_mesh
from aedes_fem.scenario.content import describe, plain
from aedes_fem.scenario.domain import Domain


def mesh(
    source: str | Path,
    out: str | Path,
    *,
    overwrite: bool = False,
    comm: Comm | None = None,
    **domain: Any,
) -> dict[str, Any]:
    """Mesh a map, or convert a mesh, into an MSH file with a PNG preview beside it.

    The other keywords are keys of `[domain]`. Return the counts, areas, quality and repairs.
    """
    path = Path(out)
    preview = path.parent / f"{path.stem}.png"

    def write() -> dict[str, Any]:
        if path.suffix.lower() != ".msh":
            raise InputError(f"{path}: the mesh is written as MSH, so its name must end in .msh")
        refuse_existing(overwrite, path, preview)

        kind = "mesh" if Path(source).suffix.lower() in MESH_ENDINGS else "map"
        try:
            stored = stored_mesh(Domain.model_validate(plain({kind: source, **domain})), {})
        except ValidationError as error:
            raise InputError(describe(error)) from None
        triangles = stored.open()
        if triangles.dimension != 2:
            raise InputError(f"{source}: only a mesh of triangles can be written and previewed")

        with ThreadPoolExecutor(1) as background:
            written = background.submit(write_msh, triangles, path)
            from aedes_fem.reports import style  # Matplotlib is slow to import
            from aedes_fem.reports.figures import maps

            with style.styled():
                figure = maps.mesh_figure(triangles, Path(source).name)
                written.result()
                style.save(figure, preview)
        return stored.facts()

    with launched(comm) as comm, cores_lent_to_root(comm):
        return on_root(comm, write)

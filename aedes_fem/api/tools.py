"""Calls that make files without running anything."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import write_text
from aedes_fem.base.parallel import Comm, cores_lent_to_root, on_root
from aedes_fem.inputs.meshes import MESH_ENDINGS
from aedes_fem.inputs.meshes.msh import write_msh
from aedes_fem.meshing import towns
from aedes_fem.meshing.build import stored_mesh
from aedes_fem.results.result import Result
from aedes_fem.scenario.domain import Domain
from aedes_fem.scenario.scenario import describe, plain
from aedes_fem.simulation.environment import collective

_EXAMPLE = Path(__file__).with_name("example.toml")


def init(folder: str | Path, *, overwrite: bool = False, comm: Comm | None = None) -> Path:
    """Write a commented scenario and its map into a folder. Return the scenario's path."""
    scenario, town = Path(folder) / "scenario.toml", Path(folder) / "neighbourhood.geojson"

    def write() -> Path:
        _refuse_existing(overwrite, scenario, town)
        write_text(scenario, _EXAMPLE.read_text(encoding="utf-8"))
        towns.write_town(towns.neighbourhood(), town)
        return scenario

    with collective(comm) as comm:
        return on_root(comm, write)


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
    path, preview = Path(out), Path(out).parent / f"{Path(out).stem}.png"

    def write() -> dict[str, Any]:
        from aedes_fem.reports import map_figures, style

        if path.suffix.lower() != ".msh":
            raise InputError(f"{path}: the mesh is written as MSH, so its name must end in .msh")
        _refuse_existing(overwrite, path, preview)
        kind = "mesh" if Path(source).suffix.lower() in MESH_ENDINGS else "map"
        try:
            stored = stored_mesh(Domain.model_validate(plain({kind: source, **domain})), {})
        except ValidationError as error:
            raise InputError(describe(error)) from None
        if (made := stored.open()).dimension != 2:
            raise InputError(f"{source}: only a mesh of triangles can be written and previewed")
        write_msh(made, path)
        with style.styled():
            style.save(map_figures.mesh_figure(made, Path(source).name), preview)
        return stored.facts()

    with collective(comm) as comm, cores_lent_to_root(comm):
        return on_root(comm, write)


def report(folder: str | Path, *, comm: Comm | None = None) -> Path:
    """Draw a finished run or study again, with figures for print and an animation.

    Return the path of report.html.
    """
    folder = Path(folder)

    def draw() -> Path:
        from aedes_fem.reports import study_page
        from aedes_fem.reports.publication import publish_run
        from aedes_fem.reports.run_page import report_run

        if content := study_page.load(folder):
            study_page.report_study(content, folder, for_print=True)
        else:
            report_run(result := Result.load(folder), folder)
            publish_run(result, folder)
        return folder / "report.html"

    with collective(comm) as comm:
        return on_root(comm, draw)


def _refuse_existing(overwrite: bool, *paths: Path) -> None:
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists. Use another name, or --overwrite.")

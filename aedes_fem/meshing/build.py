"""From a `[domain]` to a mesh in the cache."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import shapely

from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError, log
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.inputs.companions import with_companions
from aedes_fem.inputs.maps.attributes import speaks_of_buildings
from aedes_fem.inputs.meshes import read_mesh
from aedes_fem.inputs.zone_names import with_plain_zones
from aedes_fem.meshing import shapes
from aedes_fem.meshing.barriers.lines import with_barriers
from aedes_fem.meshing.mesh_cache import cached_mesh, give_warnings, opened_with_warnings
from aedes_fem.meshing.places.shapes import as_shape, resolve_place
from aedes_fem.meshing.raster_columns import with_rasters
from aedes_fem.meshing.triangles.triangulation import refuse_too_fine, triangulate
from aedes_fem.meshing.zones.zoning import zone_map
from aedes_fem.scenario.barrier_section import Barrier
from aedes_fem.scenario.domain import DEFAULT_CELL_SIZE, Domain, Place

# A mesh that is to be adapted starts with about so many cells along a side, by its dimension. They
# were chosen by hand: with too few, `hunt.py --accuracy` finds meshes that agree and are both off.
_STARTING_CELLS_ALONG = {1: 32, 2: 12}


def stored_mesh(
    domain: Domain, releases: Mapping[str, Place], barriers: Sequence[Barrier] = ()
) -> StoredMesh:
    """Return the mesh of a domain, which is made only if the cache lacks it.

    `releases` has the places of the releases by their keys, for `domain.release_cell_size`.
    """
    return completed_mesh(bare_mesh(domain, releases), domain, barriers)


def completed_mesh(bare: StoredMesh, domain: Domain, barriers: Sequence[Barrier]) -> StoredMesh:
    """Return a `bare_mesh` cut open along the barriers, and with the rasters as its columns."""
    stored = with_barriers(bare, domain, barriers)
    if domain.rasters:
        stored = with_rasters(stored, domain.rasters)
    give_warnings(stored)
    return stored


def domain_key(domain: Domain, places: Mapping[str, Place]) -> str:
    """Return the digest of all that decides a mesh, which is refined about these places."""
    paths = [domain.map, domain.mesh, domain.polygon_file]
    paths += [place.file for place in places.values()]
    files = [file for path in paths if path for file in with_companions(path)]
    options = domain.model_dump(exclude={"map", "mesh", "polygon_file"})
    place_options = [place.model_dump(exclude={"file"}) for place in places.values()]
    # Files count by their content, but a map's name may also decide how it is read.
    named_buildings = domain.map is not None and speaks_of_buildings(domain.map.name)
    return digest(options, named_buildings, place_options, *files, _mesher_key())


@cache
def _mesher_key() -> str:
    """Return the digest of the mesher and the readers, since a change to one outdates the cache."""
    package = Path(__file__).parents[1]
    parts = ("geometry", "inputs", "meshing")
    return digest(*sorted(file for part in parts for file in (package / part).rglob("*.py")))


def bare_mesh(domain: Domain, releases: Mapping[str, Place], to_adapt: bool = False) -> StoredMesh:
    """Return the mesh of a domain before barriers cut it and rasters add their columns.

    One that is made `to_adapt` has large cells, unless the domain gives a size. Its zones keep
    all the detail that they have on the default cells, since refining could not bring that back.
    """
    clashes = set(domain.rasters or ()) & set(domain.columns or ())
    if clashes:
        raise InputError(
            f"domain.rasters: '{min(clashes)}' is in domain.columns too. Rename the raster."
        )
    domain = domain.model_copy(update={"rasters": None})
    places = dict(releases) if domain.release_cell_size else {}

    def make() -> Mesh:
        if domain.refine:
            coarse = bare_mesh(domain.model_copy(update={"refine": 0}), releases, to_adapt)
            mesh = opened_with_warnings(coarse)
            refuse_too_fine(len(mesh.points) * 2.0 ** (mesh.dimension * domain.refine))
            for _ in range(domain.refine):
                mesh = mesh.refined()
        else:
            mesh = with_plain_zones(_new_mesh(domain, places, to_adapt))
        return mesh.tidied()

    key = domain_key(domain, places)
    if to_adapt:
        key = digest(key, "to adapt", domain.has_cell_size)
    return cached_mesh(key, make)


def _new_mesh(domain: Domain, releases: Mapping[str, Place], to_adapt: bool) -> Mesh:
    def cell_size(area: float, dimension: int) -> float:
        if to_adapt and not domain.has_cell_size:
            return float(f"{_starting_cell_size(area, dimension):.2g}")
        return domain.cell_size

    if domain.interval is not None:
        size = cell_size(domain.interval, 1)
        refuse_too_fine(domain.interval / size)
        return shapes.interval(domain.interval, size)
    if domain.rectangle is not None:
        width, height = domain.rectangle
        size = cell_size(width * height, 2)
        refuse_too_fine((width / size + 1) * (height / size + 1))
        return shapes.rectangle(width, height, size)
    if domain.mesh is not None and domain.mesh.suffix == ".h5":  # stored by a run or a script
        return opened_with_warnings(StoredMesh(domain.mesh))
    if domain.mesh is not None:
        return read_mesh(domain.mesh, domain.crs)

    detail = min(domain.cell_size, DEFAULT_CELL_SIZE) if to_adapt else domain.cell_size
    zoning = zone_map(domain.map, domain.model_copy(update={"cell_size": detail}))
    size = cell_size(float(shapely.area(zoning.faces).sum()), 2)
    domain = domain.model_copy(update={"cell_size": size})
    name = domain.map.name if domain.map else "the domain"
    log.info(f"Meshing {name} at {size:g} m (later runs reuse this mesh)")
    places = [resolve_place(place, zoning.frame, 2, key) for key, place in releases.items()]
    release_shapes = [as_shape(place) for place in places if place is not None]
    return triangulate(zoning, domain, release_shapes, str(domain.map or "domain"))


def _starting_cell_size(area: float, dimension: int) -> float:
    return area ** (1 / dimension) / _STARTING_CELLS_ALONG[dimension]

"""Meshes in the cache, each with the warnings that its making gave."""

from collections.abc import Callable
from pathlib import Path

from aedes_fem.base.cache import cached_folder
from aedes_fem.base.errors import AedesError
from aedes_fem.base.notices import recorded_warnings, warn, without_warnings
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh


def cached_mesh(key: str, make: Callable[[], Mesh]) -> StoredMesh:
    """Return the mesh of a key, calling `make` if the cache lacks it.

    The warnings of `make` are not given, but stored, so that every run on this mesh has them.
    """

    def build(folder: Path) -> None:
        try:
            with without_warnings(), recorded_warnings() as warnings:
                mesh = make()
        except AedesError:
            for warning in warnings:  # one of them may explain the error
                warn(warning)
            raise
        StoredMesh(folder / "mesh.h5").write(mesh, list(dict.fromkeys(warnings)))

    return StoredMesh(cached_folder("meshes", key, build) / "mesh.h5")


def give_warnings(stored: StoredMesh) -> None:
    """Give the warnings that are stored with a mesh."""
    for warning in stored.warnings():
        warn(warning)


def opened_with_warnings(stored: StoredMesh) -> Mesh:
    """Open a mesh from which another is being made, so that the new one inherits its warnings."""
    give_warnings(stored)
    return stored.open()

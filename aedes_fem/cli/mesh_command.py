"""The `mesh` command. It stands apart from the others so that it starts without the solver."""

from argparse import Namespace
from pathlib import Path

from aedes_fem.api import meshes
from aedes_fem.cli.arguments import given
from aedes_fem.cli.console import say
from aedes_fem.geometry.mesh_description import describe_mesh
from aedes_fem.scenario.domain import Domain


def mesh(arguments: Namespace) -> None:
    """Mesh a map. Each option that is named like a key of `[domain]` sets that key."""
    arguments.zone_cell_size = dict(arguments.zone_cell_size) or None
    keys = [key for key in Domain.model_fields if key != "map" and hasattr(arguments, key)]
    domain = given(arguments, *keys)
    facts = meshes.mesh(arguments.map, arguments.out, overwrite=arguments.overwrite, **domain)
    say(
        f"{describe_mesh(facts)}\n"
        f"Wrote {arguments.out} and {Path(arguments.out).with_suffix('.png')}"
    )

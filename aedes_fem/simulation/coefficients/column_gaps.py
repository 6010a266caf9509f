"""Why a formula of a map's columns has no value somewhere, and what would give it one."""

import re
from collections.abc import Set

import numpy as np

from aedes_fem.geometry.mesh import Mesh
from aedes_fem.inputs.maps.attributes import gaps_under
from aedes_fem.meshing.zones.zoning import BLOCK_AREA


def column_gap(mesh: Mesh, columns: Set[str], zone: int, text: float | str) -> str | None:
    """Return why a formula's `text` has no value, or None if its `columns` fill the zone."""
    in_zone = mesh.cell_zones == zone
    for name in sorted(columns):
        is_empty = in_zone & np.isnan(mesh.columns[name])
        is_tested = re.search(rf"\b{re.escape(name)}\s*[<>=]", str(text))  # a gap fails any test
        if is_tested or not is_empty.any():
            continue
        problem = f"'{text}' has no value in the zone {mesh.zones[zone]}"
        remedy = f'as in "{text} if {name} >= 0 else 0".'
        gap_notes = [note for note in mesh.notes if gaps_under(name) in note]
        # Only the map's own polygons have a block's area.
        if gap_notes and not np.isnan(mesh.columns[BLOCK_AREA][is_empty]).all():
            return (
                f"{problem}, since the map has {gap_notes[0]}. Fill them in the file, or give the "
                f"formula a value for a gap, {remedy}"
            )
        return (
            f"{problem}. Columns have values only in the map's own polygons, so give that zone an "
            f"entry of its own, or give the formula a value elsewhere, {remedy}"
        )
    return None

"""A mesh in words."""

from typing import Any

import numpy as np

from aedes_fem.base.display import figure, table
from aedes_fem.geometry.mesh import POOR_QUALITY, frame_from


def describe_mesh(facts: dict[str, Any]) -> str:
    """Return the size, the zones, the quality and the repairs of a mesh."""
    is_map = facts["dimension"] == 2
    lines = [f"Mesh: {facts['vertices']:,} vertices, {facts['cells']:,} cells"]
    if is_map:
        quality = facts["quality"]
        lines[0] += (
            f"; quality {quality['mean']:.2f} on average, {quality['lowest']:.2g} at worst, "
            f"{quality['share_below_0.1']:.3%} under {POOR_QUALITY}"
        )

    corners = np.reshape(facts["bounds"], (2, -1))
    lines.append(f"  spans {frame_from(facts['frame']).describe(corners)} in its own coordinates")

    areas = facts["zone_areas"] | {"(all)": facts["area"]}
    rows = [[zone, figure(area), f"{area / facts['area']:.1%}"] for zone, area in areas.items()]
    lines.append(table([["zone", "m²" if is_map else "m", "share"], *rows]))
    lines += [f"  note: {note}" for note in facts["notes"]]
    return "\n".join(lines)

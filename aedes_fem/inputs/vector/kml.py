"""KML as programs write it, put into the form that GDAL reads whole."""

import re
from pathlib import Path

from aedes_fem.base.errors import InputError

_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)"
    r"|<(?P<name>(?:\w+:)?(?:innerBoundaryIs|outerBoundaryIs|LinearRing))\b[^<>]*(?<!/)>"
    r"|(?P<end></(?:\w+:)?(?:inner|outer)BoundaryIs)",
    re.DOTALL,
)


def one_ring_to_a_boundary(path: Path, text: str) -> str:
    """Give each hole an `innerBoundaryIs` of its own, since GDAL keeps one ring of each."""
    boundary, rings = "", 0

    def rewritten(found: re.Match[str]) -> str:
        nonlocal boundary, rings
        name = found["name"] or ""
        if found["end"] or name.endswith("BoundaryIs"):
            boundary, rings = name, 0
        elif name and boundary:
            rings += 1
            if rings > 1 and boundary.endswith("outerBoundaryIs"):
                raise InputError(
                    f"{path}: a polygon has several rings in its <outerBoundaryIs>. "
                    "Make each of them a polygon of its own."
                )
            if rings > 1:
                return f"</{boundary}><{boundary}>{found[0]}"
        return found[0]

    return _MARKUP.sub(rewritten, text)

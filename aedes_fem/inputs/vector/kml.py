"""KML as programs write it, put into the form that GDAL reads whole."""

import re
from pathlib import Path

from aedes_fem.base.errors import InputError

# Comments and CDATA are matched too, so that tags inside them are passed over.
_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)"
    r"|<(?P<name>(?:\w+:)?(?:innerBoundaryIs|outerBoundaryIs|LinearRing))\b[^<>]*(?<!/)>"
    r"|(?P<end></(?:\w+:)?(?:inner|outer)BoundaryIs)",
    re.DOTALL,
)


def one_ring_to_a_boundary(path: Path, text: str) -> str:
    """Give each hole an `innerBoundaryIs` of its own, since GDAL keeps one ring of each."""
    boundary = ""  # the tag of the boundary that is open, if any
    rings = 0  # in that boundary so far

    def rewritten(markup: re.Match[str]) -> str:
        nonlocal boundary, rings
        name = markup["name"] or ""
        if markup["end"] or name.endswith("BoundaryIs"):
            boundary = name
            rings = 0
        elif name and boundary:
            rings += 1
            if rings > 1 and boundary.endswith("outerBoundaryIs"):
                raise InputError(
                    f"{path}: a polygon has several rings in its <outerBoundaryIs>. "
                    "Make each of them a polygon of its own."
                )
            if rings > 1:
                return f"</{boundary}><{boundary}>{markup[0]}"
        return markup[0]

    return _MARKUP.sub(rewritten, text)

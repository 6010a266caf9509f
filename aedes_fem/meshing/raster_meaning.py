"""What the pixels of a raster hold, as guessed from the words that describe it."""

import re
from typing import NamedTuple

from aedes_fem.base.display import figure
from aedes_fem.inputs.rasters.geotiff import RasterWindow
from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.scenario.raster_source import RasterSource


class _Clue(NamedTuple):
    """Words that tell what the pixels hold."""

    pattern: str
    kind: str
    is_certain: bool


_INDICES = "ndvi|evi|ndwi|savi"  # which lie between −1 and 1, or nearly
_LARGEST_INDEX = 2
_CLUES = (  # the first that matches wins
    _Clue(
        r"dens\w*|pd|pph|km2|m2|index|share|fraction|percent|rate|ratio", "values", is_certain=False
    ),
    _Clue(r"per (pixel|cell)|ppp", "counts", is_certain=True),
    _Clue(r"(?<= )per [a-z]+", "values", is_certain=False),  # a leading "per" stands for Peru
    _Clue(
        r"counts?|pop|popul\w*|poblacion|worldpop|landscan|hrsl|people|persons|residents"
        r"|inhabitants|habitantes|households",
        "counts",
        is_certain=False,
    ),
    _Clue(_INDICES, "values", is_certain=True),
)


def pixel_kind(name: str, source: RasterSource, window: RasterWindow) -> tuple[str, list[str]]:
    """Return whether the pixels are "counts" or "values", and a warning unless that is certain."""
    if source.pixels:
        return source.pixels, []

    kind = "values"
    reason = "nothing says that they are counts"
    for clue in _CLUES:
        word = _describing_word(clue.pattern, name, source, window)
        if word is None:
            continue
        if clue.is_certain:
            return clue.kind, []
        kind = clue.kind
        reason = f"the word '{word}' suggests"
        break

    if kind == "counts":
        taken_as = f"counts per pixel, as {reason}, so {name} is a density per m²"
        alternative = 'pixels = "values" if they hold a density or an index'
    else:
        taken_as = f"values, as {reason}, so {name} is in the file's own unit"
        alternative = 'pixels = "counts" if they hold counts per pixel'
    return kind, [
        f"the pixels of {source.file.name} are taken as {taken_as}. Confirm that with "
        f'{name} = {{ file = "…", pixels = "{kind}" }}, or set {alternative}.'
    ]


def index_warnings(
    name: str, source: RasterSource, window: RasterWindow, magnitude: float
) -> list[str]:
    """Return a warning if a vegetation index reaches a `magnitude` that no such index has."""
    index = _describing_word(_INDICES, name, source, window)
    if index is None or magnitude <= _LARGEST_INDEX or source.scale is not None:
        return []
    return [
        f"{source.file.name} reaches {figure(magnitude)}, but an {index.upper()} lies between "
        "−1 and 1. Set scale to the product's factor, such as 0.0001, or to 1 if your formula "
        "has it."
    ]


def _describing_word(
    pattern: str, name: str, source: RasterSource, window: RasterWindow
) -> str | None:
    """Return the first match of a pattern in a raster's label, its file's name or its own name."""
    text = plain_name(f"{window.label}, {source.file.stem}, {name}".replace("/", " per "))
    match = re.search(rf"(?<![a-z])({pattern})(?![a-z])", text)
    return match[0] if match else None

"""An entry of `domain.rasters`: a GeoTIFF, and how its pixels are to be read."""

import keyword
import unicodedata
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from aedes_fem.scenario.formula import SPACE, TIME
from aedes_fem.scenario.values import File, Section

_TAKEN = (*SPACE, *TIME, "pi")


class RasterSource(Section):
    """A GeoTIFF with the keys that say how to read it. A path alone stands for its `file`."""

    file: File
    pixels: Literal["counts", "values"] | None = None
    band: Annotated[int, Field(ge=1)] | None = None
    crs: str | None = None
    nodata: float | None = None
    valid: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    scale: Annotated[float, Field(gt=0)] | None = None
    missing: float | None = None

    @field_validator("valid")
    @classmethod
    def _ordered(cls, ends: list[float] | None) -> list[float] | None:
        if ends is not None and not ends[0] <= ends[1]:
            raise ValueError("give the lowest true value, and then the highest")
        return ends


def _table(entry: object) -> object:
    return {"file": entry} if isinstance(entry, str | Path) else entry


def _usable_names(rasters: dict[str, RasterSource]) -> dict[str, RasterSource]:
    for name in rasters:
        is_word = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        if not is_word or keyword.iskeyword(name) or name in _TAKEN:
            raise ValueError(
                f"a formula cannot use the name '{name}'. Choose one word, such as people, that "
                f"is none of {', '.join(_TAKEN)}"
            )
    return rasters


Rasters = Annotated[
    dict[str, Annotated[RasterSource, BeforeValidator(_table)]], AfterValidator(_usable_names)
]

"""The `[[area]]` section: a named place in which the mosquitoes are counted."""

import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator, StringConstraints

from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.values import Section


def name_in_formulas(name: str) -> str:
    """Return an area's name as a goal spells it, with _ for each blank or sign."""
    return re.sub(r"\W", "_", unicodedata.normalize("NFKC", name))  # as Python reads a name


def _not_reserved(name: str) -> str:
    if name_in_formulas(name) == "spatial":
        raise ValueError("goals use 'spatial' for the figures of the whole map: take another name")
    return name


class Area(Section):
    """A place whose counts are recorded in areas.csv, and can be named in goals."""

    name: Annotated[
        str, StringConstraints(strip_whitespace=True, min_length=1), AfterValidator(_not_reserved)
    ]
    where: Place


def _distinct_names(areas: list[Area]) -> list[Area]:
    earlier: dict[str, str] = {}
    for area in areas:
        spelling = name_in_formulas(area.name)
        if earlier.get(spelling) == area.name:
            raise ValueError(f"the name '{area.name}' is used twice")
        if spelling in earlier:
            raise ValueError(
                f"'{earlier[spelling]}' and '{area.name}' are both {spelling} in a goal: rename one"
            )
        earlier[spelling] = area.name
    return areas


AreaList = Annotated[list[Area], AfterValidator(_distinct_names)]

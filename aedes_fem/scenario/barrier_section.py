"""The `[[barrier]]` section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from aedes_fem.base.cache import digest
from aedes_fem.base.errors import suggest
from aedes_fem.inputs.companions import with_companions
from aedes_fem.inputs.maps.tags import STREET_WIDTHS
from aedes_fem.scenario.values import File, Names, NonNegative, Pair, Section


class Barrier(Section):
    """Lines across which the flux is `permeability`, in metres a day, times the jump in density."""

    line: Annotated[list[Pair], Field(min_length=2)] | None = None
    file: File | None = None
    layer: str | None = None
    roads: Names | None = None
    at: float | None = None
    permeability: NonNegative
    species: Names | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one_of("line", "file", "roads", "at")
        if self.layer is not None and self.file is None:
            raise ValueError("layer applies to a file only")
        for road in self.roads or ():
            if road not in STREET_WIDTHS:
                raise ValueError(f"unknown class of roads '{road}'. {suggest(road, STREET_WIDTHS)}")
        return self

    def course(self) -> str:
        """Return a digest of where it runs, under which a mesh keeps its facets."""
        files = with_companions(self.file) if self.file else ()
        roads = sorted(set(self.roads or ()))
        return digest(self.line, self.at, roads, self.layer, *files)

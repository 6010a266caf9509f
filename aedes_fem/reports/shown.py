"""What a run's pictures show: its stages, with their genotypes added up, and its alleles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.results.alleles import carriers, frequency

if TYPE_CHECKING:  # the preview of a mesh is drawn without the solver
    from aedes_fem.results.result import Result

_EMPTY = 1e-6  # of the highest density: where there are fewer, a frequency is mostly rounding


@dataclass(frozen=True)
class Shown:
    """The sum of some species or, with an allele's `shares` in them, its frequency."""

    name: str
    species: Sequence[str]
    by_vertex: bool
    shares: Mapping[str, float] | None = None

    @property
    def unit(self) -> str:
        """The label of its colour bar."""
        return "per m²" if self.shares is None else "frequency"

    def of(self, values: Mapping[str, Any]) -> Floats:
        """Return the sum or the frequency, given the counts or densities of each species."""
        own = {name: values[name] for name in self.species}
        return (
            np.sum([*own.values()], axis=0) if self.shares is None else frequency(self.shares, own)
        )

    def fields(self, result: "Result", days: Sequence[float] | Floats) -> Iterator[Floats]:
        """Yield its field on each day. A frequency is NaN in empty places."""
        for frame in zip(*(result.fields(name, days) for name in self.species), strict=True):
            densities = dict(zip(self.species, frame, strict=True))
            total = np.sum([*densities.values()], axis=0)
            occupied = total > _EMPTY * total.max()
            yield total if self.shares is None else np.where(occupied, self.of(densities), np.nan)


def spaced_days(result: "Result", count: int) -> Floats:
    """Return up to `count` evenly spaced days that have fields, from the first to the last."""
    days = result.field_days()
    return days[np.unique(np.linspace(0, len(days) - 1, count).round().astype(int))]


def stages(result: "Result") -> list[Shown]:
    """Return every stage. In a model without genotypes, each species is one."""
    model = result.summary["model"]
    groups = model.get("stages") or {name: [name] for name in model["species"]}
    return [Shown(stage, own, own[0] in model["mobile"]) for stage, own in groups.items()]


def alleles(result: "Result") -> list[Shown]:
    """Return the frequency among adults of each allele that occurs, besides the wild ones."""
    model = result.summary["model"]
    if not model.get("alleles"):
        return []
    adults = carriers(model)
    return [
        Shown(f"allele {allele}", adults, adults[0] in model["mobile"], shares)
        for allele, shares in model["alleles"].items()
        if set(shares) <= set(model["introduced"]) or not model["introduced"]
        if any(result.totals[name].any() for name in shares)
    ]


def main_species(result: "Result", count: int) -> list[str]:
    """Return up to `count` species in the model's order, preferring females and released ones."""
    model = result.summary["model"]
    first = [*model["females"][:2], *result.summary["released"], *model["species"][:1]]
    present = [name for name in reversed(model["species"]) if result.totals[name].any()]
    chosen = list(dict.fromkeys([*first, *present]))[:count]
    return [name for name in model["species"] if name in chosen]


def main_stages(result: "Result", count: int) -> list[Shown]:
    """Return up to `count` stages, chosen as `main_species` chooses."""
    every = stages(result)
    if len(every) <= count and len(every) < len(result.totals):
        return every
    names = set(main_species(result, count))
    return [stage for stage in every if not names.isdisjoint(stage.species)]


def mapped(result: "Result", count: int) -> list[Shown]:
    """Return up to `count` quantities to map: stages, and then allele frequencies."""
    return [*main_stages(result, count), *alleles(result)][:count]

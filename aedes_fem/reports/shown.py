"""What a run's pictures show: its stages, with their genotypes added up, and its alleles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.results.alleles import carriers, frequency

if TYPE_CHECKING:  # the preview of a mesh is drawn without the solver
    from aedes_fem.results.result import Result

# Below this share of the highest density, an allele's frequency is mostly rounding error.
_EMPTY_SHARE = 1e-6


@dataclass(frozen=True)
class Shown:
    """A quantity to draw: the sum of some species, or the frequency of an allele among them."""

    name: str
    species: Sequence[str]
    by_vertex: bool  # whether its field has a value for each vertex, or else for each cell
    shares: Mapping[str, float] | None = None  # for an allele: its share of each species' copies

    @property
    def unit(self) -> str:
        """The label of the quantity's colour bar."""
        return "per m²" if self.shares is None else "frequency"

    def of(self, values: Mapping[str, Any]) -> Floats:
        """Return the sum or the frequency, given the counts or densities of each species."""
        by_species = {name: values[name] for name in self.species}
        if self.shares is None:
            return np.sum(list(by_species.values()), axis=0)
        return frequency(self.shares, by_species)

    def fields(self, result: "Result", days: Sequence[float] | Floats) -> Iterator[Floats]:
        """Yield the quantity's field on each day. A frequency is NaN in empty places."""
        frames_by_species = [result.fields(name, days) for name in self.species]
        for frame in zip(*frames_by_species, strict=True):
            densities = dict(zip(self.species, frame, strict=True))
            total = np.sum(list(densities.values()), axis=0)
            if self.shares is None:
                yield total
            else:
                occupied = total > _EMPTY_SHARE * total.max()
                yield np.where(occupied, self.of(densities), np.nan)


def spaced_days(result: "Result", count: int) -> Floats:
    """Return up to `count` evenly spaced days that have fields, from the first to the last."""
    days = result.field_days()
    indices = np.linspace(0, len(days) - 1, count).round().astype(int)
    return days[np.unique(indices)]


def stages(result: "Result") -> list[Shown]:
    """Return every stage. In a model without genotypes, each species is one."""
    model = result.summary["model"]
    groups = model.get("stages") or {name: [name] for name in model["species"]}
    return [
        Shown(stage, species, by_vertex=species[0] in model["mobile"])
        for stage, species in groups.items()
    ]


def alleles(result: "Result") -> list[Shown]:
    """Return the frequency among adults of each allele that occurs, besides the wild ones."""
    model = result.summary["model"]
    if not model.get("alleles"):
        return []
    adults = carriers(model)
    by_vertex = adults[0] in model["mobile"]
    introduced = set(model["introduced"])
    frequencies = []
    for allele, shares in model["alleles"].items():
        is_wild = bool(introduced) and not introduced.issuperset(shares)
        if not is_wild and any(result.totals[name].any() for name in shares):
            frequencies.append(Shown(f"allele {allele}", adults, by_vertex, shares))
    return frequencies


def main_species(result: "Result", count: int) -> list[str]:
    """Return up to `count` species in the model's order, preferring females and released ones."""
    model = result.summary["model"]
    preferred = [*model["females"][:2], *result.summary["released"], *model["species"][:1]]
    present = [name for name in reversed(model["species"]) if result.totals[name].any()]
    chosen = list(dict.fromkeys([*preferred, *present]))[:count]
    return [name for name in model["species"] if name in chosen]


def main_stages(result: "Result", count: int) -> list[Shown]:
    """Return up to `count` stages: all if they fit, or else those that hold the `main_species`."""
    all_stages = stages(result)
    has_genotypes = len(all_stages) < len(result.totals)
    if has_genotypes and len(all_stages) <= count:
        return all_stages
    chosen = set(main_species(result, count))
    return [stage for stage in all_stages if not chosen.isdisjoint(stage.species)]


def mapped(result: "Result", count: int) -> list[Shown]:
    """Return up to `count` quantities to map: stages, and then allele frequencies."""
    return [*main_stages(result, count), *alleles(result)][:count]

"""The relative errors of all that a run reports, from its differences with other solutions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.results.result import Result

# An error is relative to the figure itself, but to no less than these.
LEAST_SHARE_OF_PEAK = 1e-3  # of the highest value that the figure has in the run
LEAST_COUNT = 1  # individual

# A study names the probes that stand for its traps so. What a trap hardly catches has no bearing on
# a fit, so their errors are relative to no less than the mean density at all of them.
FOR_TRAP = "for trap"


class Name(NamedTuple):
    """Which figure is meant."""

    kind: str  # "count", "mean count", "density", "catch" or "cases"
    species: str = ""
    place: str = ""  # in words, and empty for the whole map

    def __str__(self) -> str:
        if self.kind == "cases":
            return "the number of human cases"
        return " ".join(filter(None, [f"the {self.kind} of", self.species, self.place]))


type ByFigure = dict[Name, Floats]  # a value for each row, or a single one for the whole run


@dataclass(frozen=True)
class Errors:
    """The relative error of each figure of a run, on each of its `days`."""

    days: Floats
    by_figure: ByFigure

    @property
    def largest(self) -> float:
        """The largest of them all."""
        return max(float(errors.max()) for errors in self.by_figure.values())

    def worst(self) -> str:
        """Return the figure that has the `largest` error, in words."""
        name, errors = max(self.by_figure.items(), key=lambda item: item[1].max())
        if len(errors) == 1:
            return str(name)
        return f"{name} on day {self.days[errors.argmax()]:g}"

    def of_species(self) -> dict[str, float]:
        """Return the largest error of each species' count on the whole map."""
        return {
            name.species: float(errors.max())
            for name, errors in self.by_figure.items()
            if name.kind == "count" and not name.place
        }

    def __add__(self, other: "Errors") -> "Errors":
        summed = {name: errors + other.by_figure[name] for name, errors in self.by_figure.items()}
        return Errors(self.days, summed)

    def __rmul__(self, factor: float) -> "Errors":
        return Errors(self.days, {name: factor * e for name, e in self.by_figure.items()})


def differences(result: Result, other: Result) -> Errors:
    """Return how far another solution of the same scenario is from a result, relative to that."""
    others = _figures(other)
    at_traps = _means_at_traps(result)
    by_figure = {}
    for name, values in _figures(result).items():
        floor = max(_floor(name, values, result), at_traps.get(name, 0))
        scale = np.maximum(np.abs(values), floor)
        by_figure[name] = np.abs(values - others[name]) / scale
        if name.place and len(values) > 1:
            # A start that jumps, as one by zone does, is smeared over a cell of any size. That
            # shows in a place's first row, and matters only if later rows show it too.
            by_figure[name][0] = 0
    return Errors(result.days, by_figure)


def _floor(name: Name, values: Floats, result: Result) -> float:
    """Return the size below which a figure's error is no longer taken relative to it."""
    least = float(LEAST_COUNT)
    if name.kind == "density":  # a probe that a species hardly reaches says nothing of it
        most = max(float(result.totals[name.species].max()), LEAST_COUNT)
        least = LEAST_SHARE_OF_PEAK * most / result.summary["mesh"]["area"]
    return max(least, LEAST_SHARE_OF_PEAK * float(np.abs(values).max()))


def _means_at_traps(result: Result) -> dict[Name, float]:
    """Return, for each density at a trap's probe, the species' mean over all traps and days."""
    traps = [probe for probe in result.probes if probe.startswith(FOR_TRAP)]
    if not traps:
        return {}
    means: dict[Name, float] = {}
    for species in result.totals:
        mean = float(np.mean([result.probes[trap][species] for trap in traps]))
        means |= {Name("density", species, _at_probe(trap)): mean for trap in traps}
    return means


def _at_probe(probe: str) -> str:
    return f"at the probe {probe}"


def _figures(result: Result) -> ByFigure:
    summary = result.summary
    figures: ByFigure = {}

    def add(kind: str, place: str, by_species: Mapping[str, Iterable[float] | float]) -> None:
        for species, values in by_species.items():
            figures[Name(kind, species, place)] = np.atleast_1d(np.asarray(values, dtype=float))

    add("count", "", result.totals)
    add("mean count", "", summary["mean"])
    for area, counts in result.areas.items():
        add("count", f"in the area {area}", counts)
        add("mean count", f"in the area {area}", summary["area_means"][area])
    for probe, densities in result.probes.items():
        add("density", _at_probe(probe), densities)
    for table, traps in enumerate(summary["traps"]):
        for number, caught in enumerate(traps["caught"]):
            add("catch", f"point {number} of trap.{table}", {"": caught})
    if summary["cases"] is not None:
        add("cases", "", {"": summary["cases"]})
    return figures

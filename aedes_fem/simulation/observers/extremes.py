"""The lowest and the highest density of each species."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.observer import Observer, Step
from aedes_fem.simulation.problem import Problem

UNDERSHOOT = 1e-6  # of a species' peak: the most that a density may fall below zero unremarked


@dataclass
class ExtremesMemory:
    """Densities by species, over the whole map and the run so far."""

    lowest: list[float] = field(default_factory=list)  # before negative densities were clipped
    highest: list[float] = field(default_factory=list)


class Extremes(Observer):
    """Keeps the extremes, and warns of densities that fell well below zero."""

    def __init__(self, problem: Problem, history: History) -> None:
        self._problem = problem
        self._memory = history.memory(ExtremesMemory)
        if not self._memory.lowest:
            self._memory.lowest = [0.0] * len(problem.model.names)
            self._memory.highest = [0.0] * len(problem.model.names)

    def observe(self, step: Step) -> None:
        memory = self._memory
        memory.lowest = np.minimum(memory.lowest, step.lowest).tolist()
        memory.highest = np.maximum(memory.highest, step.highest).tolist()

    def summary(self) -> dict[str, Any]:
        names = self._problem.model.names
        return {
            "lowest_value": min(self._memory.lowest),
            "lowest_share_of_peak": self._lowest_share_of_peak(),
            "lowest": dict(zip(names, self._memory.lowest, strict=True)),
            "highest": dict(zip(names, self._memory.highest, strict=True)),
        }

    def warnings(self) -> list[str]:
        share = self._lowest_share_of_peak()
        if share >= -UNDERSHOOT or self._problem.scenario.solver.well_mixed:
            return []
        warning = (
            f"a density fell below -1e{math.floor(math.log10(-share))} of its peak, and was filled "
            "in from its own species. If that matters, shorten the steps or improve the mesh. In "
            "your own model, see that no rate is negative where its species is 0."
        )
        if self._problem.terms:
            warning += " A drift in your terms needs cells under 2D/speed."
        return [warning]

    def _lowest_share_of_peak(self) -> float:
        peaks = np.clip(self._memory.highest, 1e-300, None)
        return float(np.min(self._memory.lowest / peaks))

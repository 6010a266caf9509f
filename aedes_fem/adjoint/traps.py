"""The derivatives by diffusion through what traps clear on the mesh. Everything here is collective.

A trap that is smaller than the cells clears more of them where mosquitoes refill its dip sooner.
So its death rate and its catch both follow the diffusion in its disc.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from aedes_fem.adjoint.reaction import ParameterSlopes, Pullback
from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.interventions.trapping import Traps, moments_over_time
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.discs import means_over


def corrected_species(problem: Problem) -> tuple[str, ...]:
    """Return the species of which some trap clears an area that depends on their diffusion."""
    names = {name for traps in problem.schedule.traps.values() for name in traps.by_diffusion}
    return tuple(sorted(names))


class TrapSlopes:
    """Adds up the derivatives by what each trap clears, from the `pullback`'s by death rate."""

    def __init__(self, problem: Problem, pullback: Pullback) -> None:
        self._problem, self._by_deaths = problem, pullback.by_deaths
        self._open: Mapping[str, Traps] = {}
        self._by_clears = defaultdict[tuple[str, str], Floats | float](float)  # by key and species

    def use(self, traps: Mapping[str, Traps]) -> None:
        """Say which traps are open in the steps that are reversed from now on."""
        for name, slopes in self._by_deaths.items():
            keys = [key for key, table in self._open.items() if name in table.by_diffusion]
            discs = [self._open[key].discs for key in keys]
            for key, means in zip(keys, means_over(discs, slopes), strict=True):
                self._by_clears[key, name] += means
            slopes[:] = 0
        self._open = traps

    def add_catch(self, state: Floats, day: float, weight: float) -> None:
        """Add the slopes of a multiple of the catch a day, which is ∫ death rate × density."""
        for name, slopes in self._by_deaths.items():
            slopes += weight * self._problem.layout.on_sites(state, name, day)

    def added_to(self, parameters: Mapping[str, ParameterSlopes]) -> dict[str, ParameterSlopes]:
        """Return the slopes by parameter on the cells, with those through the traps."""
        self.use({})
        problem, parameters = self._problem, dict(parameters)
        for species in problem.model.mobile:
            if species.name not in self._by_deaths:
                continue
            added = np.zeros(len(problem.space.cells))
            for (key, name), by_clears in self._by_clears.items():
                if name == species.name:
                    traps = problem.schedule.traps[key]
                    traps.discs.add_to_cells(by_clears * traps.by_diffusion[name], added)
            diffusion = str(species.diffusion)
            mean, _ = moments_over_time(problem.diffusion[diffusion], problem.scenario.days)
            parameters[diffusion] += ParameterSlopes.of(added, mean)
        return parameters

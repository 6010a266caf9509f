"""Which trap catches which individual, for the triggers that read a catch.

Traps are otherwise one more death rate, and nothing tells their deaths from the rest.
"""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator
from scipy import sparse

from aedes_fem.chance.places import Places
from aedes_fem.chance.streams import Counts
from aedes_fem.simulation.interventions.trapping import Traps
from aedes_fem.simulation.problem import Problem


class Catches:
    """Takes the individuals that traps catch out of one replicate."""

    def __init__(self, problem: Problem, places: Places) -> None:
        self._places = places
        self._space = problem.space
        tables = problem.schedule.traps
        self._site_rates = {key: self._rates_by_trap(traps) for key, traps in tables.items()}
        self._caught = {key: np.zeros(len(traps.points)) for key, traps in tables.items()}
        self._open: list[str] = []
        self._rates = sparse.csc_array((0, places.size))  # per head and day, as [open trap, index]

    @property
    def so_far(self) -> dict[str, list[float]]:
        """What each trap has caught, by the key of its table, on the scale of the real map."""
        magnification = self._places.magnification
        return {key: (caught / magnification).tolist() for key, caught in self._caught.items()}

    def open(self, tables: Mapping[str, Traps], day: float) -> None:
        """Have the traps of these tables catch from now on, and no others."""
        if list(tables) == self._open and not self._places.kerbs(day):
            return
        self._open = list(tables)
        blocks = [sparse.csr_array((0, self._places.size))]
        for key in tables:
            by_species = self._site_rates[key].items()
            rates = [rates @ self._places.site_shares(name, day) for name, rates in by_species]
            blocks.append(sum(rates[1:], rates[0]))
        self._rates = sparse.csc_array(sparse.vstack(blocks))

    def take(self, counts: Counts, generator: Generator, length: float) -> None:
        """Let the open traps catch for so many days."""
        if not self._open:
            return
        rates = self._rates
        total_rates = rates.sum(axis=0)
        at_risk = np.flatnonzero(total_rates * counts)
        taken = generator.binomial(counts[at_risk], -np.expm1(-length * total_rates[at_risk]))
        counts[at_risk] -= taken

        by_trap = np.zeros(rates.shape[0])
        for index, number in zip(at_risk[taken > 0], taken[taken > 0], strict=True):
            entries = slice(rates.indptr[index], rates.indptr[index + 1])
            shares = rates.data[entries] / rates.data[entries].sum()
            by_trap[rates.indices[entries]] += generator.multinomial(number, shares)
        ends = np.cumsum([len(self._caught[key]) for key in self._open])
        for key, caught in zip(self._open, np.split(by_trap, ends[:-1]), strict=True):
            self._caught[key] += caught

    def _rates_by_trap(self, traps: Traps) -> dict[str, sparse.csr_array]:
        """Return, by species, the death rate that each trap adds, as [trap, site]."""
        numbers = np.arange(len(traps.points))
        discs = [traps.discs.spread((numbers == number).astype(float)) for number in numbers]
        sites = np.concatenate([disc.sites for disc in discs])
        starts = np.cumsum([0, *(len(disc.sites) for disc in discs)])
        densities = np.concatenate([disc.values for disc in discs])
        return {
            name: sparse.csr_array(
                (densities * clears.repeat(np.diff(starts)), sites, starts),
                shape=(len(discs), self._space.sites),
            )
            for name, clears in traps.clears.items()
        }

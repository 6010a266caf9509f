"""Counting the individuals of each species on the whole map, in each zone and in each area."""

from operator import is_not

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats
from aedes_fem.chance.places import Places
from aedes_fem.chance.streams import Counts
from aedes_fem.simulation.problem import Problem


class Tally:
    """Adds up counts, given as [replicate, index]. Each species includes its parts."""

    def __init__(self, problem: Problem, places: Places) -> None:
        space = problem.space
        self._places = places
        self._starts = [indices.start for indices in places.slices.values()]
        members = [[name, *problem.layout.parts_of.get(name, ())] for name in places.names]
        self._members = np.array([np.isin(list(places.slices), names) for names in members], int).T

        in_zones = [space.site_zones == zone for zone in range(len(space.mesh.zones))]
        in_areas = [area.dense(space) for area in problem.areas.places.values()]
        self.zones = len(in_zones)
        self.regions = len(in_zones) + len(in_areas)
        self._site_shares = sparse.csr_array(np.array([*in_zones, *in_areas], float))
        self._kerbs = places.kerbs(0)
        self._shares = self._shares_on(0)

    def totals(self, counts: Counts) -> Counts:
        """Return the numbers on the whole map, as [replicate, species]."""
        return np.add.reduceat(counts, self._starts, axis=1) @ self._members

    def by_region(self, counts: Counts | Floats, day: float) -> Floats:
        """Return the numbers in the zones and then the areas, as [replicate, region, species]."""
        kerbs = self._places.kerbs(day)
        if any(map(is_not, kerbs, self._kerbs)):
            self._kerbs = kerbs
            self._shares = self._shares_on(day)
        sums = self._shares @ counts.T.astype(float, order="C")
        return sums.reshape(-1, self.regions, len(counts)).T

    def _shares_on(self, day: float) -> sparse.csr_array:
        places = self._places
        blocks = [self._site_shares @ places.site_shares(name, day) for name in places.names]
        return sparse.csr_array(sparse.vstack(blocks))

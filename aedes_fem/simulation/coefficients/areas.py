"""The `[[area]]` tables: named places in which each species is counted."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.scenario.areas import Area
from aedes_fem.simulation.coefficients.places import covered
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space


class Areas:
    """The areas on this rank's sites. A count is exact for the mesh's own densities.

    Areas may overlap, and need not follow the cells. Everything here is collective.
    """

    def __init__(self, by_name: Mapping[str, SparseField], space: Space) -> None:
        self.names = list(by_name)
        self.places = dict(by_name)  # the share of each site that lies in the area
        self.sizes = np.array([place.integral(space) for place in self.places.values()])  # m²

        places = self.places.values()
        sites = np.concatenate([np.empty(0, int), *(place.sites for place in places)])
        shares = np.concatenate([np.empty(0), *(place.values for place in places)])
        row_starts = np.cumsum([0, *(len(place.sites) for place in places)])
        self._weights = sparse.csr_array(  # in m², as [area, site]
            (shares * space.site_weights[sites], sites, row_starts),
            shape=(len(by_name), space.sites),
        )

    @classmethod
    def of(cls, tables: Sequence[Area], space: Space) -> Self:
        """Return the areas of a scenario's tables."""
        by_name = {
            table.name: covered(space, table.where, f"area.{number}.where")
            for number, table in enumerate(tables)
        }
        return cls(by_name, space)

    def counts(self, layout: Layout, state: Floats, day: float) -> Floats:
        """Return the individuals in a state of this day, as [area, species]."""
        if not self.names:
            return np.empty((0, len(layout.names)))
        on_this_rank = [self._weights @ layout.on_sites(state, name, day) for name in layout.names]
        return reduce(layout.space.comm, np.column_stack(on_this_rank))

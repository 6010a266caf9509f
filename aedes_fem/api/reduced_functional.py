"""`ReducedFunctional`: an objective as a function of one field, for SciPy's optimisers."""

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import Comm, warn_from_root
from aedes_fem.inputs.maps.city import WATER
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.environment import ScenarioLike, collective, ignored_chance, loaded
from aedes_fem.studies.sensitivities.functional import Functional, WriteForm
from aedes_fem.studies.sensitivities.reduced import Reduced


class ReducedFunctional:
    """An objective as a function of the `control`. Under MPI, every rank makes every call.

    `of` and `over_time` are as for `sensitivities`, and their forms may hold `sim.control`. The
    control is a key such as `parameters.capacity`, `initial.females` or `release.0.density`. It has
    an entry for each vertex of each zone. Every rank holds the same whole arrays, in an order that
    does not depend on the number of ranks.
    """

    values: Floats
    """The scenario's own values of the control."""
    points: Floats
    """The position of each entry in the map's coordinates, as [entry, axis]."""
    weights: Floats
    """The m² that each entry stands for, so that `weights @ values` is the control's integral."""
    warnings: list[str]
    """The warnings of all the runs so far, each of them once."""

    def __init__(
        self,
        scenario: ScenarioLike,
        of: str | WriteForm | None = None,
        *,
        over_time: WriteForm | None = None,
        control: str,
        comm: Comm | None = None,
    ) -> None:
        with collective(comm) as self._comm:
            self._scenario = loaded(scenario, self._comm)
            functional = Functional(self._scenario, of, over_time)
            reduced = Reduced(self._scenario, functional, control, self._comm)
            space = reduced.space
            self._reduced = reduced
            self.values = reduced.values
            self.points = space.mesh.frame.to_map(space.mesh.points[reduced.entries.vertices])
            self.weights = reduced.entries.gathered(space.site_weights * reduced.control.shares)
            self.warnings = reduced.warnings
            for warning in ignored_chance(self._scenario, "ReducedFunctional"):
                self.warnings.append(warning)
                warn_from_root(self._comm, warning)

    def __call__(self, values: ArrayLike) -> tuple[float, Floats]:
        """Return the objective at these values of the control, and its derivative by each."""
        with collective(self._comm):
            return self._reduced(values)

    def function(self, values: ArrayLike) -> dolfinx.fem.Function:
        """Return a number for each entry as a DG1 function, which is 0 where there are none."""
        reduced = self._reduced
        with collective(self._comm):
            zeros = np.zeros(reduced.space.sites)
            on_sites = reduced.entries.scattered(reduced.checked(values), zeros)
            return reduced.functions.from_sites(on_sites, reduced.control.key)

    def scenario(self, values: ArrayLike) -> Scenario:
        """Return the scenario in which the control has these values."""
        reduced = self._reduced
        key = reduced.control.key
        with collective(self._comm):
            function = reduced.functions.from_sites(reduced.on_sites(values), key)
            if WATER in reduced.space.mesh.zones:  # which may be left empty unless it is named
                return self._scenario.with_changes({key: {"default": function, WATER: function}})
            return self._scenario.with_changes({key: function})

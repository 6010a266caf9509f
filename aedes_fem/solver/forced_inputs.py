"""The kernel's sources and death rates, as a `Forcing` sets them."""

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.equations import Forcing
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.reaction.kernel import Kernel


class ForcedInputs:
    """Everything here is collective."""

    def __init__(self, kernel: Kernel, layout: Layout) -> None:
        self._kernel, self._layout, self._forcing = kernel, layout, Forcing()
        self._steady = np.zeros(len(layout.names))
        self.inflows = self._steady.copy()  # mean sources by species, per m² per day

    def apply(self, forcing: Forcing) -> None:
        """Set the part that stays as it is until the next event."""
        self._forcing = forcing
        for index, name in enumerate(self._layout.names):
            source = forcing.sources.get(name)
            self._steady[index] = 0 if source is None else self._layout.space.mean(source)
            self._kernel.set_input("source", name, 0.0 if source is None else source)
            self._kernel.set_input("death", name, forcing.deaths.get(name, 0.0))
        self.inflows[:] = self._steady

    def set_time(self, day: float) -> None:
        """Add the part that changes, as it is on this day."""
        forcing, layout, fields = self._forcing, self._layout, dict[tuple[str, str], Floats]()
        self.inflows[:] = self._steady
        for term in forcing.changing:
            kind, steady = (
                ("source", forcing.sources) if term.is_source else ("death", forcing.deaths)
            )
            (factor,) = term.factor(np.array([day]))
            patch = term.patch(day) if factor else None
            for name, weight in term.weights.items():
                if (kind, name) not in fields:
                    fields[kind, name] = np.zeros(layout.space.sites) + steady.get(name, 0)
                if patch:
                    fields[kind, name][patch.sites] += weight * factor * patch.values
                if term.is_source:
                    self.inflows[layout.names.index(name)] += weight * factor * term.mean
        for (kind, name), values in fields.items():
            self._kernel.set_input(kind, name, values)

"""The kernel's sources and death rates, as a `Forcing` sets them."""

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.equations import Forcing
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.reaction.kernel import Kernel


class ForcedInputs:
    """Keeps those inputs of a kernel up to date. Everything here is collective."""

    def __init__(self, kernel: Kernel, layout: Layout) -> None:
        self._kernel = kernel
        self._layout = layout
        self._forcing = Forcing()
        self._steady_inflows = np.zeros(len(layout.names))
        self.inflows = self._steady_inflows.copy()  # mean sources by species, per m² per day

    def set_forcing(self, forcing: Forcing) -> None:
        """Set the part that stays as it is until the next event."""
        self._forcing = forcing
        for index, name in enumerate(self._layout.names):
            source = forcing.sources.get(name)
            self._steady_inflows[index] = 0 if source is None else self._layout.space.mean(source)
            self._kernel.set_input("source", name, 0.0 if source is None else source)
            self._kernel.set_input("death", name, forcing.deaths.get(name, 0.0))
        self.inflows[:] = self._steady_inflows

    def set_time(self, day: float) -> None:
        """Add the part that changes, as it is on this day."""
        forcing = self._forcing
        layout = self._layout
        fields: dict[tuple[str, str], Floats] = {}  # on the sites, by kind of input and species
        self.inflows[:] = self._steady_inflows

        for term in forcing.changing:
            kind = "source" if term.is_source else "death"
            steady_fields = forcing.sources if term.is_source else forcing.deaths
            (factor,) = term.factor(np.array([day]))
            patch = term.patch(day) if factor != 0 else None
            for name, weight in term.weights.items():
                if (kind, name) not in fields:
                    fields[kind, name] = np.zeros(layout.space.sites) + steady_fields.get(name, 0)
                if patch is not None:
                    fields[kind, name][patch.sites] += weight * factor * patch.values
                if term.is_source:
                    self.inflows[layout.names.index(name)] += weight * factor * term.mean

        for (kind, name), values in fields.items():
            self._kernel.set_input(kind, name, values)

"""The compiled reverse of the reaction kernel, and the slopes by parameter that it adds up.

A *slope* is a derivative of the objective for each m², so that a state's slopes are densities too.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import root_first
from aedes_fem.models import Model, Species
from aedes_fem.solver.backend.compiler import ffi, optional, pointer
from aedes_fem.solver.reaction.kernel import Function
from aedes_fem.solver.reaction.site_library import site_library
from aedes_fem.solver.system import System

_GENERATOR = Path(__file__).with_name("reverse_codegen.py")
_DECLARATIONS = """
typedef struct {
    double *state, *x;
    double **added, **scaled;       /* by parameter */
    const int32_t *only_positive;   /* by parameter: whether it has no slope where it is 0 */
} DerivativeSums;

void add_derivatives(const Sites *, const Sweep *, const double *, double, const DerivativeSums *);
void subtract_dissipation(int64_t, int, const int32_t *, const double *, const double *,
                          const double *, const double *, double *);
"""
ffi.cdef(_DECLARATIONS)


@dataclass(frozen=True)
class ParameterSlopes:
    """The slopes of a change to a parameter p that lasts for the whole run."""

    added: Floats  # by ε, where p becomes p + ε
    scaled: Floats  # by ε, where p becomes (1 + ε) p

    @classmethod
    def of(cls, added: Floats, value: float | Floats) -> "ParameterSlopes":
        """Return the slopes of a parameter that keeps one `value` over time."""
        return cls(added, added * np.where(added == 0, 0, value))  # which may be infinite

    def __add__(self, other: "ParameterSlopes") -> "ParameterSlopes":
        return ParameterSlopes(self.added + other.added, self.scaled + other.scaled)


class Pullback:
    """Reverses the kernel of a system, with the inputs that this has at the time of each call.

    Built collectively. The `capacities` are the parameters that have no slope where they are 0.
    The slopes by the death rates of the `killed` species add up in `by_deaths`, on the sites.
    """

    def __init__(
        self, system: System, capacities: Collection[str], killed: tuple[str, ...]
    ) -> None:
        model, layout = system.equations.model, system.layout
        self.library = root_first(
            system.comm, lambda: _library(model, layout.order, system.can_crowd, killed)
        )
        self._system, self._coefficients = system, system.equations.reaction
        names = [parameter.name for parameter in model.reaction_parameters]
        self._added = {name: np.zeros(layout.space.sites) for name in names}
        self._scaled = {
            name: np.zeros(layout.space.sites) for name in names if self._coefficients[name].varies
        }
        self.by_deaths = {name: np.zeros(layout.space.sites) for name in killed}
        self.by_parameters = True  # whether the slopes by parameter are being added up
        self._factors: Mapping[str, Floats] = {}
        self._settled: dict[str, Floats] = {}  # the part of `_added` whose factors are applied
        added = [*self._added.values(), *self.by_deaths.values()]
        self._sums = (  # the last two are padded with zeros for the death rates
            ffi.new("double *[]", list(map(pointer, added))),
            ffi.new(f"double *[{len(added)}]", [optional(self._scaled.get(n)) for n in names]),
            ffi.new(f"int32_t[{len(added)}]", [name in capacities for name in names]),
        )

    def add(
        self,
        function: Function,
        state: Floats,
        seed: Floats,
        by_state: Floats | None,
        *,
        scale: float = 1,
        x: Floats | None = None,
        by_x: Floats | None = None,
        tau: float = 0,
    ) -> None:
        """Add the slopes of ∫ scale · seed · function to those that are asked for."""
        kernel, x = self._system.kernel, state if x is None else x
        work = ffi.new(
            "Sweep *",
            [
                function,
                *map(pointer, (state, x, x)),
                tau,
                kernel.density_floor,
                kernel.gamma_reduction,
            ],
        )
        sums = self._sums if self.by_parameters else (ffi.NULL,) * 3
        slopes = ffi.new("DerivativeSums *", [optional(by_state), optional(by_x), *sums])
        self.library.add_derivatives(kernel.sites, work, pointer(seed), scale, slopes)

    def use_factors(self, factors: Mapping[str, Floats]) -> None:
        """Say by what the kernel's parameters are multiplied from now on."""
        for name in {*self._factors, *factors}:
            recent = self._added[name] * self._factors.get(name, 1)
            self._settled[name] = self._settled.get(name, 0) + recent
            self._added[name][:] = 0
        self._factors = factors

    def take_slopes(self) -> dict[str, ParameterSlopes]:
        """Return the slopes by parameter on the sites, and start again from 0. Collective."""
        self.use_factors(self._factors)
        found = {}
        for name, recent in self._added.items():
            added = recent + self._settled.pop(name, 0)
            recent[:] = 0
            if name in self._scaled:
                found[name] = ParameterSlopes(added, self._scaled[name].copy())
                self._scaled[name][:] = 0
            else:
                found[name] = ParameterSlopes.of(added, self._coefficients[name].at(0))
        return found


@cache
def _library(
    model: Model, order: Sequence[Species], with_pivots: bool, killed: tuple[str, ...]
) -> Any:
    def bodies() -> dict[str, str]:
        from aedes_fem.adjoint.reverse_codegen import reverse_code

        functions = ["RATES", "SOLVE", "CASES", *["PIVOTS", "INVERSE_PIVOTS"] * with_pivots]
        parameters = len(model.reaction_parameters) + len(killed)
        return reverse_code(model, order, functions, killed) | {"PARAMETERS": str(parameters)}

    depends_on = (with_pivots, killed, _GENERATOR, Path(__file__))
    return site_library(
        model, order, Path(__file__).with_suffix(".c"), _DECLARATIONS, bodies, depends_on
    )

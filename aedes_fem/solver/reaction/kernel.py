"""The compiled reaction kernel, bound to this rank's sites."""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.parallel import root_first
from aedes_fem.models import Model, Parameter, Species, terms, vacancy
from aedes_fem.solver.backend.compiler import ffi, integers, optional, pointer
from aedes_fem.solver.backend.memory import aligned, aligned_copy
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.reaction.site_library import BLOCK, site_library
from aedes_fem.solver.tableaus import Stage

_FIGURES = 7  # of a species, as stages.c lists them
_COPIES_OF_SUMS = 4  # that `sum_by_zone` in kernel.c adds to
_DENSITY_UNIT = "1/m²"  # of a capacity that a model writes without `vacancy`
_DECLARATIONS = """
typedef struct {
    const double *point;
    double *out;
    double *saved;               /* NULL, or where to put a copy of the start */
    double kept, gain, node;     /* as `Stage` has them */
    const double *sizes;         /* NULL, or by species */
} Update;

void sweep(const Sites *, const Sweep *, double, const double *, double, const double *, double *);
double integrate(const Sites *, const Sweep *);
double fastest_change(const Sites *, const Sweep *, const double *, const int32_t *,
                      const int32_t *, double);
void linearise_sites(const Sites *, const Sweep *, const int32_t *, int, double *);
void sum_by_zone(const Sites *, const double *, const double *const *, int, double *);
void statistics(const Sites *, const double *, double *);
void begin_stage(const Sites *, const Sweep *, const double *, double, double *);
void end_stage(const Sites *, const Sweep *, const Update *, double *);
"""
ffi.cdef(_DECLARATIONS)


class Function(IntEnum):
    """What is computed at each site, where J is the Jacobian of the rates at the state.

    The product holds any smoothed fields fixed. The solve and the pivots have a local stand-in for
    what passes through those: see `_with_smoothings` in codegen.py.
    """

    RATES = 0
    PRODUCT = 1  # J x
    SOLVE = 2  # (I − τJ)⁻¹ x, where `gamma_reduction` shortens τ for the species that are slow
    CASES = 3  # new human infections a day
    PIVOTS = 4  # of I − τJ
    INVERSE_PIVOTS = 5


class LinearisedSites(NamedTuple):
    """The reaction at some sites, by site and then by species, in the layout's order."""

    densities: Floats
    rates: Floats
    jacobians: Floats


class Kernel:
    """A model's compiled reaction, with the present value of each of its inputs.

    It is built collectively. Its methods work on this rank's values alone.
    """

    def __init__(self, model: Model, layout: Layout) -> None:
        space = layout.space
        self._space = space
        self._mobile = layout.mobile
        self.density_floor = float(terms.EMPTY)  # under which the Jacobian ignores a share
        self.gamma_reduction = 0.0  # as a `Tableau` has it

        # A block must hold all the further sites of any vertex.
        most_further_sites = space.largest(np.diff(space.further_sites).max(initial=1))
        block = BLOCK * math.ceil(most_further_sites / BLOCK)
        self._block = block
        self._library = root_first(space.comm, lambda: _library(model, layout.order, block))

        # The C has the species in the layout's order. Callers have them in the model's.
        self._to_layout_order = np.array([model.species.index(each) for each in layout.order])
        self._to_model_order = np.argsort(self._to_layout_order)
        self._species_count = len(layout.order)
        self._no_carry = np.zeros(self._species_count)

        renewal = renewal_of(model)
        self._populations = _first_members(renewal.populations[:, self._to_layout_order])
        self._communities = _first_members(renewal.communities[:, self._to_layout_order])

        inputs = [("parameter", parameter.name) for parameter in model.site_parameters]
        inputs += [("source", species.name) for species in layout.order]
        inputs += [("death", species.name) for species in layout.order]
        self._slots = {key: slot for slot, key in enumerate(inputs)}
        self._slots_varying_when_plain = set(np.flatnonzero(_varies_when_plain(model)).tolist())

        # The C side only points at these, so they are kept alive here.
        self._uniform = aligned((len(inputs), block))
        self._fields: dict[int, Floats] = {}  # the inputs that vary by site, by slot
        self._kerb_factors: dict[str, Floats] = {}
        self._inputs = ffi.new("double *[]", [pointer(row) for row in self._uniform])
        self._varies = ffi.new("int32_t[]", len(inputs))
        self._kerb = ffi.new("double *[]", self._species_count)
        self._share = aligned_copy(space.site_weights / space.vertex_weights[space.site_vertex])
        self._per_area = 1 / space.vertex_weights

        self.sites = ffi.new(
            "Sites *",
            {
                "vertices": space.vertices,
                "sites": space.sites,
                "vertex": integers(space.site_vertex),
                "zone": integers(space.site_zones),
                "further": integers(space.further_sites),
                "weight": pointer(space.site_weights),
                "share": pointer(self._share),
                "area": pointer(space.vertex_weights),
                "per_area": pointer(self._per_area),
                "inputs": self._inputs,
                "varies": self._varies,
                "kerb": self._kerb,
            },
        )

    def set_input(self, kind: str, name: str, value: float | Floats) -> None:
        """Set a "parameter", or a species' "source" or "death" rate, to one value or by site.

        The field of a smoothing counts as a parameter.
        """
        slot = self._slots[kind, name]
        if isinstance(value, np.ndarray):
            self._fields[slot] = np.ascontiguousarray(value, dtype=float).view()
            self._inputs[slot] = pointer(self._fields[slot])
        else:
            self._fields.pop(slot, None)
            self._uniform[slot] = value
            self._inputs[slot] = pointer(self._uniform[slot])
        self._varies[slot] = slot in self._fields
        self.sites.plain = self._slots_varying_when_plain.issuperset(self._fields)

    def input(self, kind: str, name: str) -> float | Floats:
        """Return what `set_input` last set. An array is a new object each time that it is set."""
        slot = self._slots[kind, name]
        return self._fields[slot] if slot in self._fields else float(self._uniform[slot, 0])

    def set_dirichlet(self, places: Integers) -> None:
        """Have `end_stage` leave the reaction out at these Dirichlet places of a state."""
        flags = np.zeros(len(self._mobile) * self._space.vertices, bool)
        flags[places] = True
        self._dirichlet = ffi.from_buffer(flags)
        self.sites.dirichlet = self._dirichlet

    def set_kerb_factors(self, name: str, factors: Floats) -> None:
        """Let a mobile species have these multiples of its vertices' means at the sites."""
        self._kerb_factors[name] = factors
        self._kerb[self._mobile.index(name)] = pointer(factors)

    def new_sweep(
        self,
        function: Function,
        state: Floats,
        x: Floats | None = None,
        x_mobile: Floats | None = None,
        tau: float = 0,
    ) -> Any:
        """Return the C `Sweep` of a site function. The caller must keep its arrays alive."""
        at_state = pointer(state)
        at_x = at_state if x is None else pointer(x)
        at_x_mobile = at_x if x_mobile is None else pointer(x_mobile)
        return ffi.new(
            "Sweep *",
            (function, at_state, at_x, at_x_mobile, tau, self.density_floor, self.gamma_reduction),
        )

    def sweep(
        self,
        function: Function,
        state: Floats,
        out: Floats,
        *,
        scale: float = 1,
        x: Floats | None = None,
        x_mobile: Floats | None = None,
        tau: float = 0,
        plus: tuple[float, Floats] | None = None,
        carry: Floats | None = None,
    ) -> None:
        """Set out = scale·function + plus[0]·plus[1] + carry·out/mass.

        `x_mobile` stands in for the mobile part of `x`. `carry` has a factor per mobile species.
        """
        sweep = self.new_sweep(function, state, x, x_mobile, tau)
        base_factor, base = (0, state) if plus is None else plus
        if carry is None:
            carry = self._no_carry
        self._library.sweep(
            self.sites, sweep, base_factor, pointer(base), scale, pointer(carry), pointer(out)
        )

    def cases(self, state: Floats) -> float:
        """Return the new human infections per day."""
        return self._library.integrate(self.sites, self.new_sweep(Function.CASES, state))

    def fastest_change(
        self, previous: Floats, state: Floats, thin: Floats, step: float, ignored: float
    ) -> float:
        """Return the fastest growth or decline, per day, where a species is under `thin`.

        The state was `previous` a `step` ago. Declines faster than `ignored` are left out.
        """
        sweep = self.new_sweep(Function.RATES, state, x=previous, tau=step)
        sweep.density_floor = float(terms.EMPTY)  # the smallest densities are the ones that matter
        thin = thin[self._to_layout_order]
        populations = integers(self._populations)
        communities = integers(self._communities)
        return self._library.fastest_change(
            self.sites, sweep, pointer(thin), populations, communities, ignored
        )

    def linearise_sites(self, state: Floats, sites: Integers) -> LinearisedSites:
        """Return the densities, the rates and the Jacobian at each of some sites."""
        count = self._species_count
        block = self._block
        sweep = self.new_sweep(Function.PRODUCT, state)

        # The columns are the densities, the rates, and then those of the Jacobian.
        blocks = np.empty((math.ceil(len(sites) / block), 2 + count, count, block))
        for number, out in enumerate(blocks):
            chosen = sites[number * block : (number + 1) * block]
            self._library.linearise_sites(
                self.sites, sweep, integers(chosen), len(chosen), pointer(out)
            )

        # Sites stay next to each other in memory, as NumPy is slow along an axis of a few species.
        by_site = blocks.transpose(1, 2, 0, 3).reshape(2 + count, count, -1).T[: len(sites)]
        return LinearisedSites(by_site[..., 0], by_site[..., 1], by_site[..., 2:])

    def sum_by_zone(self, state: Floats, kerb_factors: list[Floats | None]) -> Floats:
        """Return the counts, as [zone, species]. `kerb_factors` is by mobile species."""
        zones = len(self._space.mesh.zones)
        sums = np.zeros((_COPIES_OF_SUMS, zones, self._species_count))
        kerb = [optional(factors) for factors in kerb_factors]
        self._library.sum_by_zone(self.sites, pointer(state), kerb, zones, pointer(sums))
        return sums.sum(axis=0).take(self._to_model_order, axis=1)

    def statistics(self, state: Floats) -> Floats:
        """Return the figures that stages.c lists, as [species, figure]. Those of errors are 0."""
        figures = np.empty((self._species_count, _FIGURES))
        self._library.statistics(self.sites, pointer(state), pointer(figures))
        return figures.take(self._to_model_order, axis=0)

    def begin_stage(self, start: Floats, point: Floats, damping: float, out: Floats) -> None:
        """Set out = rates(point) − damping·(point − start)."""
        sweep = self.new_sweep(Function.RATES, point)
        self._library.begin_stage(self.sites, sweep, pointer(start), damping, pointer(out))

    def end_stage(
        self,
        stage: Stage,
        states: tuple[Floats, Floats, Floats],
        x: Floats,
        saved: Floats | None,
        sizes: Floats | None,
    ) -> Floats | None:
        """Set out = point + kept·(point − start) + gain·(I − τJ)⁻¹ x, with J taken at the start.

        The `states` are the start, the point and out. `saved` takes a copy of the start. With the
        `sizes` of the species, return the figures of out and of the step's error.
        """
        start, point, out = states
        if sizes is not None:
            sizes = sizes[self._to_layout_order]
        sweep = self.new_sweep(Function.SOLVE, start, x, tau=stage.tau)
        arrays = (pointer(point), pointer(out), optional(saved))
        update = ffi.new("Update *", (*arrays, stage.kept, stage.gain, stage.node, optional(sizes)))

        figures = np.empty((self._species_count, _FIGURES))
        self._library.end_stage(self.sites, sweep, update, pointer(figures))
        return None if sizes is None else figures.take(self._to_model_order, axis=0)


def capacity_parameters(model: Model) -> set[Parameter]:
    """Return the parameters that make up the capacity of some `vacancy`."""
    parameters: set[Parameter] = set()
    for rate in model.rates.values():
        for call in rate.atoms(vacancy):
            capacity = call.args[1]
            parameters |= capacity.atoms(Parameter)
    return parameters


def _first_members(sets: Flags) -> Integers:
    """Return, by species, the first member of its set, or itself. `sets` is [set, species]."""
    first_members = np.arange(sets.shape[1], dtype=np.int32)
    for is_member in sets:
        first_members[is_member] = is_member.argmax()
    return first_members


def _varies_when_plain(model: Model) -> list[bool]:
    """Return, by input, whether it varies over the map in most runs: see site_functions.c."""
    capacities = capacity_parameters(model)
    parameters = [
        parameter in capacities or parameter.unit == _DENSITY_UNIT
        for parameter in model.reaction_parameters
    ]
    smoothings = [True] * len(model.local_form.smoothings)
    sources = [True] * len(model.species)
    deaths = [False] * len(model.species)
    return parameters + smoothings + sources + deaths


@cache
def _library(model: Model, order: Sequence[Species], block: int) -> Any:
    flags = ", ".join(str(int(flag)) for flag in _varies_when_plain(model))

    def bodies() -> dict[str, str]:
        from aedes_fem.solver.reaction.codegen import site_code

        return site_code(model, order) | {"VARIES_WHEN_PLAIN": flags}

    path = Path(__file__).with_suffix(".c")
    return site_library(model, order, path, _DECLARATIONS, bodies, depends_on=(flags,), block=block)

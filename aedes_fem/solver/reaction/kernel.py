"""The compiled reaction kernel, bound to this rank's sites."""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.parallel import root_first
from aedes_fem.models import Model, Parameter, Species, terms, vacancy
from aedes_fem.solver.backend.compiler import ffi, integers, optional, pointer
from aedes_fem.solver.backend.memory import aligned, aligned_copy
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.reaction.site_library import BLOCK, site_library
from aedes_fem.solver.tableaus import Stage

_FIGURES = 7  # of a species, as stages.c lists them
_DECLARATIONS = """
typedef struct {
    const double *point;
    double *out, *saved;         /* the second, unless it is NULL, takes a copy of the start */
    double kept, gain, node;
    const double *sizes;         /* NULL, or by species */
} Move;

void sweep(const Sites *, const Sweep *, double, const double *, double, const double *, double *);
double integrate(const Sites *, const Sweep *);
double fastest_change(const Sites *, const Sweep *, const double *, const int32_t *, double);
void linearise_sites(const Sites *, const Sweep *, const int32_t *, int, double *);
void sum_by_zone(const Sites *, const double *, const double *const *, int, double *);
void statistics(const Sites *, const double *, double *);
void begin_stage(const Sites *, const Sweep *, const double *, double, double *);
void end_stage(const Sites *, const Sweep *, const Move *, double *);
"""
ffi.cdef(_DECLARATIONS)


class Function(IntEnum):
    """What is computed at each site, where J is the Jacobian of the rates at the state."""

    RATES = 0
    PRODUCT = 1  # J x
    SOLVE = 2  # (I − τJ)⁻¹ x, where `gamma_reduction` shortens τ for the species that are slow
    CASES = 3
    PIVOTS = 4  # of I − τJ
    INVERSE_PIVOTS = 5


class Kernel:
    """Built collectively; its methods work on this rank's values alone."""

    def __init__(self, model: Model, layout: Layout) -> None:
        space = layout.space
        crowd = space.largest(np.diff(space.further_sites).max(initial=1))
        block = BLOCK * math.ceil(crowd / BLOCK)  # it must hold a vertex's further sites
        self._library = root_first(space.comm, lambda: _library(model, layout.order, block))
        self._slots = {
            key: slot
            for slot, key in enumerate(
                [("parameter", parameter.name) for parameter in model.reaction_parameters]
                + [(kind, s.name) for kind in ("source", "death") for s in layout.order]
            )
        }
        self._block = block
        self._uniform = aligned((len(self._slots), block))
        self._mapped = set(np.flatnonzero(_mapped(model)).tolist())
        self._fields: dict[int, Floats] = {}  # keeps alive what the C side points at
        self._inputs = ffi.new("double *[]", [pointer(row) for row in self._uniform])
        self._varies = ffi.new("int32_t[]", len(self._slots))
        self._kerb, self._mobile = ffi.new("double *[]", len(layout.order)), layout.mobile
        self._kerb_factors: dict[str, Floats] = {}
        self._share = aligned_copy(space.site_weights / space.vertex_weights[space.site_vertex])
        self._space, self._per_area = space, 1 / space.vertex_weights
        self._order = [model.species.index(species) for species in layout.order]
        self._populations = np.arange(len(self._order), dtype=np.int32)  # by their first member
        for members in renewal_of(model).populations[:, self._order]:
            self._populations[members] = members.argmax()
        self._no_carry = np.zeros(len(layout.order))
        self._in_model_order = np.argsort(self._order)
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
        self.density_floor = float(
            terms.EMPTY
        )  # the density below which the Jacobian ignores a share
        self.gamma_reduction = 0.0  # as a `Tableau` has it

    def set_input(self, kind: str, name: str, value: float | Floats) -> None:
        """Set a "parameter", or a species' "source" or "death" rate, to one value or by site."""
        slot = self._slots[kind, name]
        if isinstance(value, np.ndarray):
            self._fields[slot] = np.ascontiguousarray(value, dtype=float)
        else:
            self._fields.pop(slot, None)
            self._uniform[slot] = value
        self._varies[slot] = slot in self._fields
        self.sites.plain = self._mapped.issuperset(self._fields)
        self._inputs[slot] = pointer(self._fields.get(slot, self._uniform[slot]))

    def hold(self, places: Integers) -> None:
        """Leave the reaction out at these places of a state, when a stage ends."""
        flags = np.zeros(len(self._mobile) * self._space.vertices, bool)
        flags[places] = True
        self.sites.dirichlet = self._dirichlet = ffi.from_buffer(flags)

    def set_kerb_factors(self, name: str, factors: Floats) -> None:
        """Let a mobile species have these multiples of its vertices' means at the sites."""
        self._kerb_factors[name], self._kerb[self._mobile.index(name)] = factors, pointer(factors)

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
        x = state if x is None else x
        arrays = map(pointer, (state, x, x if x_mobile is None else x_mobile))
        work = ffi.new(
            "Sweep *", [function, *arrays, tau, self.density_floor, self.gamma_reduction]
        )
        factor, base = plus or (0, state)
        carried = pointer(self._no_carry if carry is None else carry)
        self._library.sweep(self.sites, work, factor, pointer(base), scale, carried, pointer(out))

    def cases(self, state: Floats) -> float:
        """Return the new human infections per day."""
        work = ffi.new("Sweep *", [Function.CASES, *[pointer(state)] * 3, 0, self.density_floor])
        return self._library.integrate(self.sites, work)

    def fastest_change(
        self, previous: Floats, state: Floats, thin: Floats, step: float, ignored: float
    ) -> float:
        """Return the fastest growth or decline, per day, where a species is under `thin`.

        The state was `previous` a `step` ago. Declines faster than `ignored` are left out.
        """
        arrays = map(pointer, (state, previous, previous))
        work = ffi.new("Sweep *", [Function.RATES, *arrays, step, float(terms.EMPTY)])
        limits, populations = thin[self._order], integers(self._populations)
        return self._library.fastest_change(self.sites, work, pointer(limits), populations, ignored)

    def linearise_sites(self, state: Floats, sites: Integers) -> tuple[Floats, Floats, Floats]:
        """Return the densities, the rates and the Jacobian at each of some sites.

        The first axis is the site's, and the species are in the layout's order.
        """
        count, block = len(self._order), self._block
        work = ffi.new("Sweep *", [Function.PRODUCT, *[pointer(state)] * 3, 0, self.density_floor])
        blocks = np.empty((math.ceil(len(sites) / block), count + 2, count, block))
        for number, out in enumerate(blocks):
            chosen = sites[number * block : (number + 1) * block]
            self._library.linearise_sites(
                self.sites, work, integers(chosen), len(chosen), pointer(out)
            )
        by_site = blocks.transpose(0, 3, 2, 1).reshape(-1, count, count + 2)[: len(sites)]
        return by_site[..., 0], by_site[..., 1], by_site[..., 2:]

    def sum_by_zone(self, state: Floats, kerb_factors: list[Floats | None]) -> Floats:
        """Return the counts, as [zone, species]."""
        sums = np.zeros((4, zones := len(self._space.mesh.zones), len(self._order)))
        kerb = list(map(optional, kerb_factors))
        self._library.sum_by_zone(self.sites, pointer(state), kerb, zones, pointer(sums))
        return sums.sum(axis=0)[:, self._in_model_order]

    def statistics(self, state: Floats) -> Floats:
        """Return the figures that stages.c lists, as [species, figure]. Those of errors are 0."""
        found = np.empty((len(self._order), _FIGURES))
        self._library.statistics(self.sites, pointer(state), pointer(found))
        return found[self._in_model_order]

    def begin_stage(self, start: Floats, point: Floats, damping: float, out: Floats) -> None:
        """Set out = rates(point) − damping·(point − start)."""
        work = ffi.new("Sweep *", [Function.RATES, *[pointer(point)] * 3, 0, self.density_floor])
        self._library.begin_stage(self.sites, work, pointer(start), damping, pointer(out))

    def end_stage(
        self,
        stage: Stage,
        states: tuple[Floats, Floats, Floats],
        x: Floats,
        saved: Floats | None,
        sizes: Floats | None,
    ) -> Floats | None:
        """Set out = point + kept·(point − start) + gain·(I − τJ)⁻¹ x, where J is that of the start.

        The `states` are the start, the point and out. `saved` takes a copy of the start. With the
        `sizes` of the species, return the figures of out and of the step's error.
        """
        start, point, out = map(pointer, states)
        work = (
            Function.SOLVE,
            start,
            *[pointer(x)] * 2,
            stage.tau,
            self.density_floor,
            self.gamma_reduction,
        )
        ordered = optional(None if sizes is None else sizes[self._order])
        move = point, out, optional(saved), stage.kept, stage.gain, stage.node, ordered
        found = np.empty((len(self._order), _FIGURES))
        self._library.end_stage(
            self.sites, ffi.new("Sweep *", work), ffi.new("Move *", move), pointer(found)
        )
        return None if sizes is None else found[self._in_model_order]


def capacity_parameters(model: Model) -> set[Parameter]:
    """Return the parameters that make up the capacity of some `vacancy`."""
    rooms = [call.args[1] for rate in model.rates.values() for call in rate.atoms(vacancy)]
    return {parameter for room in rooms for parameter in room.atoms(Parameter)}


def _mapped(model: Model) -> list[bool]:
    """Return, by input, whether it varies over the map in most runs."""
    capacities, count = capacity_parameters(model), len(model.species)
    return [p in capacities for p in model.reaction_parameters] + [True] * count + [False] * count


@cache
def _library(model: Model, order: Sequence[Species], block: int) -> Any:
    mapped = ", ".join(str(int(flag)) for flag in _mapped(model))

    def bodies() -> dict[str, str]:
        from aedes_fem.solver.reaction.codegen import site_code

        return site_code(model, order) | {"MAPPED": mapped}

    return site_library(
        model, order, Path(__file__).with_suffix(".c"), _DECLARATIONS, bodies, (mapped,), block
    )

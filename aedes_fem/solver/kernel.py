"""The compiled reaction kernel, bound to this rank's sites."""

import string
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cache import digest
from aedes_fem.base.parallel import root_first
from aedes_fem.models import Model, Species, terms
from aedes_fem.solver.compiler import ARITHMETIC, GENERATORS, ffi, integers, load_library, pointer
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space import Space

_BLOCK = 64
_TEMPLATE = Path(__file__).with_suffix(".c")
_SITES = Path(__file__).with_name("sites.c")
_DECLARATIONS = """
typedef struct {
    int64_t vertices, sites;
    const int32_t *vertex;       /* of each site */
    const int32_t *blocks;       /* the first site of each, in the order of a sweep, and then -1 */
    const int32_t *zone;         /* of each site */
    const double *weight;        /* of each site, in square metres */
    const double *share;         /* of each site in the weight of its vertex */
    const double *per_area;      /* 1 over the weight of each vertex */
    const double **inputs;       /* a value per site, or one block of equal values */
    const int32_t *varies;       /* which of the two each input is */
    const double **kerb;         /* by species: NULL, or a site's density over its vertex's */
} Sites;

typedef struct {
    int function;
    const double *state, *x, *x_mobile;
    double tau, empty, easing;
} Sweep;

void sweep(const Sites *, const Sweep *, double, const double *, double, const double *, double *);
double integrate(const Sites *, const Sweep *);
double fastest_change(const Sites *, const Sweep *, const double *, const int32_t *, double);
void sum_by_zone(const Sites *, const double *, const double *, double, const double *const *, int,
                 double *);
void errors(int64_t, const double *, const double *, const double *, const double *, double,
            double, double *);
void statistics(int64_t, const double *, const double *, double *);
"""
ffi.cdef(_DECLARATIONS)


class Function(IntEnum):
    """What is computed at each site, where J is the Jacobian of the rates at the state."""

    RATES = 0
    PRODUCT = 1  # J x
    SOLVE = 2  # (I − τJ)⁻¹ x, where `easing` shortens τ for the species that are slow
    CASES = 3
    PIVOTS = 4  # of I − τJ
    INVERSE_PIVOTS = 5


class Kernel:
    """Built collectively; its methods work on this rank's values alone."""

    def __init__(self, model: Model, layout: Layout) -> None:
        space = layout.space
        self._library = root_first(space.comm, lambda: _library(model, layout.order))
        self._slots = {
            key: slot
            for slot, key in enumerate(
                [("parameter", parameter.name) for parameter in model.reaction_parameters]
                + [(kind, s.name) for kind in ("source", "death") for s in layout.order]
            )
        }
        self._uniform = np.zeros((len(self._slots), _BLOCK))
        self._fields: dict[int, Floats] = {}  # keeps alive what the C side points at
        self._inputs = ffi.new("double *[]", [pointer(row) for row in self._uniform])
        self._varies = ffi.new("int32_t[]", len(self._slots))
        self._kerb, self._mobile = ffi.new("double *[]", len(layout.order)), layout.mobile
        self._kerb_factors: dict[str, Floats] = {}
        self._share = space.site_weights / space.vertex_weights[space.site_vertex]
        self._space, self._per_area = space, 1 / space.vertex_weights
        self._order = [model.species.index(species) for species in layout.order]
        self._populations = np.arange(len(self._order), dtype=np.int32)  # by their first member
        for members in renewal_of(model).populations[:, self._order]:
            self._populations[members] = members.argmax()
        self._no_carry = np.zeros(len(layout.order))
        self._blocks = _blocks(space)
        self.sites = ffi.new(
            "Sites *",
            {
                "vertices": space.vertices,
                "sites": space.sites,
                "vertex": integers(space.site_vertex),
                "zone": integers(space.site_zones),
                "blocks": integers(self._blocks),
                "weight": pointer(space.site_weights),
                "share": pointer(self._share),
                "per_area": pointer(self._per_area),
                "inputs": self._inputs,
                "varies": self._varies,
                "kerb": self._kerb,
            },
        )
        self.empty = float(terms.EMPTY)  # the density below which the Jacobian ignores a share
        self.easing = 0.0  # as a `Tableau` has it

    def set_input(self, kind: str, name: str, value: float | Floats) -> None:
        """Set a "parameter", or a species' "source" or "death" rate, to one value or by site."""
        slot = self._slots[kind, name]
        if isinstance(value, np.ndarray):
            self._fields[slot] = np.ascontiguousarray(value, dtype=float)
        else:
            self._fields.pop(slot, None)
            self._uniform[slot] = value
        self._varies[slot] = slot in self._fields
        self._inputs[slot] = pointer(self._fields.get(slot, self._uniform[slot]))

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
        arrays = (state, x, x if x_mobile is None else x_mobile)
        work = ffi.new("Sweep *", [function, *map(pointer, arrays), tau, self.empty, self.easing])
        factor, base = plus or (0, state)
        carried = pointer(self._no_carry if carry is None else carry)
        self._library.sweep(self.sites, work, factor, pointer(base), scale, carried, pointer(out))

    def cases(self, state: Floats) -> float:
        """Return the new human infections per day."""
        work = ffi.new("Sweep *", [Function.CASES, *[pointer(state)] * 3, 0, self.empty])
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

    def sum_by_zone(
        self, state: Floats, following: Floats, share: float, kerb_factors: list[Floats | None]
    ) -> Floats:
        """Return the counts, as [zone, species], a `share` of the way to the `following` state."""
        sums = np.zeros((4, zones := len(self._space.mesh.zones), len(self._order)))
        kerb = [ffi.NULL if factors is None else pointer(factors) for factors in kerb_factors]
        states = pointer(state), pointer(following)
        self._library.sum_by_zone(self.sites, *states, share, kerb, zones, pointer(sums))
        return sums.sum(axis=0)[:, np.argsort(self._order)]

    def errors(self, arrays: list[Floats], node: float, size: float) -> Floats:
        """Return the integral of a step's error, and the sum of its relative squares.

        The `arrays` are a species' values before and after it, its last update, and the weights.
        """
        found = np.empty(2)
        self._library.errors(len(arrays[0]), *map(pointer, arrays), node, size, pointer(found))
        return found

    def statistics(self, values: Floats, weights: Floats) -> Floats:
        """Return the integral, the negative part's, the sum of squares, −lowest and highest."""
        found = np.empty(5)
        self._library.statistics(len(values), pointer(values), pointer(weights), pointer(found))
        return found


def _blocks(space: Space) -> Integers:
    """Further sites come just after their vertices, whose values are then still in the cache."""
    starts = np.r_[0 : space.vertices : _BLOCK, space.vertices : space.sites : _BLOCK]
    last = np.maximum.reduceat(space.site_vertex, starts) // _BLOCK if len(starts) else starts
    return np.append(starts[last.argsort(kind="stable")], -1).astype(np.int32)


def site_library(
    model: Model,
    order: Sequence[Species],
    template: Path,
    bodies: Callable[[], dict[str, str]],
    depends_on: tuple[object, ...] = (),
) -> Any:
    """Return a compiled template of site functions, whose `bodies` are generated if need be."""

    def source() -> str:
        whole = template.read_text("utf-8").replace("$SITES", _SITES.read_text("utf-8"))
        return string.Template(whole).safe_substitute(
            bodies(),
            SPECIES=len(order),
            MOBILE=len(model.mobile),
            INPUTS=len(model.reaction_parameters) + 2 * len(order),
            BLOCK=_BLOCK,
            DECLARATIONS=_DECLARATIONS,
            ARITHMETIC=ARITHMETIC.read_text("utf-8"),
        )

    declared = (
        model.names,
        model.mobile,
        model.reaction_parameters,
        model.guarded_rates,
        model.cases,
    )
    key = digest(declared, template, _SITES, ARITHMETIC, *GENERATORS, Path(__file__), *depends_on)
    return load_library(key, source)


@cache
def _library(model: Model, order: Sequence[Species]) -> Any:
    def bodies() -> dict[str, str]:
        from aedes_fem.solver.codegen import site_code

        return site_code(model, order)

    return site_library(model, order, _TEMPLATE, bodies)

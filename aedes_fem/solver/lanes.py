"""Products with K and solves with M + cK, for several species in one pass over the entries."""

import string
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.parallel import reduce, root_first
from aedes_fem.solver.compiler import ffi, integers, load_library, pointer
from aedes_fem.solver.fixed_parts import Parts
from aedes_fem.solver.options import SolveSettings
from aedes_fem.solver.space import Space
from aedes_fem.solver.wavefronts import GROUP, Wavefronts

_OVERRELAXATION = 1.3
_FEWEST_LANES = 4  # compilers make slower code of narrower vectors
_HELD = 1e18  # a diagonal that keeps the solution at 0
_SINGLE_PRECISION = 1e-4  # the tightest tolerance that it serves
_MOST_ITERATIONS = 10_000
_PATIENCE = 12  # iterations in which the residual must halve, if there is a drift
_DECLARATIONS = """
typedef struct {
    int64_t size;
    const int32_t *order, *starts, *columns;
    const void *mass;
    const double *weights, *losses, *c;
    void *values, *diagonal, *relaxed, *excess;
    void *inverse, *x, *r, *p, *t, *s;
} Work;

typedef struct {
    int couplings, drifts, cancels, upwinds, transposed;
    const void *parts, *weights;
} Sum;

void combine(const Work *, const Sum *);
void stiffness(const Work *, void *);
void interleave(const Work *, double *const *, void *);
void multiply(const Work *, const void *, double *const *);
void measure(int64_t, const double *, const double *, double *);
void start(const Work *, double *const *, const double *, double *);
void backward(const Work *, const double *);
void forward(const Work *, double *);
void update(const Work *, const double *, int, double *);
void integrate_solution(const Work *, double *);
void finish(const Work *, const double *, const double *, double *const *);
"""
ffi.cdef(_DECLARATIONS)


class LaneOperator:
    """Built and called collectively. Solutions are 0 at the held vertices.

    It serves this many `species`, which share one K unless each has its `own`.
    """

    def __init__(
        self, space: Space, species: int, own: bool, settings: SolveSettings, work: Counter[str]
    ) -> None:
        self._space, self._settings, self._counts = space, settings, work
        self._lanes = lanes = max(_FEWEST_LANES, 1 << (species - 1).bit_length())
        self._width = lanes if own else 1
        single = settings.tolerance >= _SINGLE_PRECISION and not settings.pointwise
        self._real = np.float32 if single else np.float64
        self._library = root_first(space.comm, lambda: _library(species, lanes, self._real, own))
        self._by_lane = np.arange(lanes) % species  # spare lanes repeat the species
        self._work = ffi.new("Work *", {"size": space.vertices})
        self._arrays: dict[str, np.ndarray] = {}  # the C side only points at these
        self._stiffness: Floats | None = None  # its mean and its highest, by lane
        self._rows: Wavefronts | None = None

    def load(self, parts: Parts, transposed: bool) -> None:
        """Take new parts for K. They have the same entries each time."""
        rows = self._rows = self._rows or self._arrange(parts)
        self._parts = rows.in_slots([*parts.couplings, *parts.drifts], self._real)
        flags = len(parts.couplings), len(parts.drifts), parts.cancels, parts.upwinds, transposed
        self._sum = ffi.new("Sum *", [*flags, ffi.from_buffer(self._parts)])
        self._mass, self._drifts = parts.mass, bool(parts.drifts)
        self._conserves = (
            parts.held is None and not parts.leaks and not (transposed and self._drifts)
        )
        self._total_mass = float(reduce(self._space.comm, parts.mass.sum()))
        self._held = rows.places[[] if parts.held is None else parts.held]
        self._bind("mass", self._bind("weights", parts.mass[rows.order]).astype(self._real))
        self._arrays["mass"][self._held] = 0
        if parts.leaks:
            losses = self._bind("losses", np.zeros(len(rows.order)))
            losses[rows.places[parts.losses[0]]] = parts.losses[1]
        if parts.leaks or parts.drifts:
            self._bind("excess", _aligned(len(rows.order) * self._width, np.float64))

    def weigh(self, weights: Floats) -> None:
        """Make each species' K the sum of the parts with these weights, as [part, species]."""
        chosen = np.ascontiguousarray(weights[:, self._by_lane[: self._width]], self._real)
        self._sum.weights, self._stiffness = ffi.from_buffer(chosen), None
        self._library.combine(self._work, self._sum)
        self._arrays["diagonal"][self._held] = self._arrays["relaxed"][self._held] = _HELD
        self._counts.update(preconditioner_setups=1)

    def settle(self) -> None:
        """Free the parts, since K will not change again."""
        assert self._rows
        self._rows.settle()
        del self._parts, self._sum

    def multiply(self, x: Sequence[Floats], out: Sequence[Floats]) -> None:
        """Set out = K x for each species."""
        densities = pointer(self._densities)
        self._library.interleave(self._work, list(map(pointer, x)), densities)
        self._ghosted.ghostUpdate()
        self._library.multiply(self._work, densities, list(map(pointer, out)))

    def solve(self, c: Floats, b: Sequence[Floats], out: Sequence[Floats]) -> bool:
        """Solve (M + cK) out = M b for each species. Say whether the iteration converged."""
        library, work, space = self._library, self._work, self._space
        self._arrays["c"][:] = np.maximum(c, 1e-12)[self._by_lane]
        measures, mass = np.zeros((len(b), 2)), pointer(self._mass)
        for values, found in zip(b, measures, strict=True):
            library.measure(space.vertices, mass, pointer(values), pointer(found))
        wanted, size = reduce(space.comm, measures)[self._by_lane].T
        scale = np.where(size > 1e-250, size / self._total_mass, 1)  # into single precision
        if not self._iterate(list(map(pointer, b)), 1 / scale):
            return False
        correction: Floats = np.zeros(self._lanes)
        if self._conserves:  # the total is missed slightly: put that right where the change is
            library.integrate_solution(work, pointer(integrals := np.empty((2, self._lanes))))
            total, spread = reduce(space.comm, integrals)
            correction = _ratio(wanted - scale * total, spread)
        library.finish(work, pointer(scale), pointer(correction), list(map(pointer, out)))
        return True

    def _arrange(self, parts: Parts) -> Wavefronts:
        rows = Wavefronts(self._space, parts.starts, parts.columns)
        size, lanes, real = self._space.vertices, self._lanes, self._real
        rows.columns *= lanes
        self._shared = dolfinx.la.vector(rows.halo, lanes, real)
        self._densities = _aligned((size + rows.halo.num_ghosts) * lanes, np.float64)
        self._ghosted = PETSc.Vec().createGhostWithArray(
            rows.halo.ghosts.astype(PETSc.IntType),
            self._densities,
            (size * lanes, None),
            lanes,
            self._space.comm,
        )
        for name in ("order", "starts", "columns"):
            setattr(self._work, name, integers(getattr(rows, name)))
        for name, count in (("values", len(rows.columns)), ("diagonal", size), ("relaxed", size)):
            self._bind(name, _aligned(count * self._width, real).reshape(-1, self._width))
        for name in ("inverse", *"xrps"):
            self._bind(name, _aligned(size * lanes, real))
        self._bind("t", self._shared.array)
        self._bind("c", np.zeros(lanes))
        return rows

    def _bind(self, name: str, array: np.ndarray) -> np.ndarray:
        self._arrays[name] = array
        setattr(self._work, name, ffi.cast("void *", ffi.from_buffer(array)))
        return array

    def _iterate(self, rights: list[Any], scale: Floats) -> bool:
        """The methods assume a symmetric K. The residual shows when a drift is too strong."""
        library, work, comm = self._library, self._work, self._space.comm
        result = pointer(found := np.empty(self._lanes))
        library.start(work, rights, pointer(scale), result)
        earlier = rho = reduce(comm, found)
        goal, beta = self._settings.tolerance**2 * rho, ffi.NULL
        chebyshev = _chebyshev(*self._spectrum()) if self._settings.pointwise else None
        for iteration in range(1, _MOST_ITERATIONS):
            library.backward(work, beta)
            self._shared.scatter_forward()
            library.forward(work, result)
            alpha, momentum = (
                next(chebyshev) if chebyshev else (_ratio(rho, reduce(comm, found)), None)
            )
            library.update(work, pointer(alpha), iteration == 1, result)
            previous, rho = rho, reduce(comm, found)
            if not (left := rho > goal).any():  # NaN ends it too, and the stepper then reports it
                self._counts.update(linear_solves=1, linear_iterations=iteration)
                return not self._drifts or bool(np.isfinite(rho).all())
            if self._drifts and not iteration % _PATIENCE:
                if (4 * rho > earlier)[left].any():
                    break
                earlier = rho
            beta = pointer(_ratio(rho, previous) if momentum is None else momentum)
        return False

    def _spectrum(self) -> tuple[Floats, Floats]:
        """Return, by lane, about the lowest eigenvalue of the preconditioned matrix, and a bound.

        The first is that of a constant vector. Should it be too high, convergence is only slower.
        """
        if self._stiffness is None:
            self._library.stiffness(self._work, pointer(found := np.empty((2, self._width))))
            total, highest = reduce(self._space.comm, found[0]), self._space.largest(found[1])
            self._stiffness = np.array([total.clip(0) / self._total_mass, highest])
        mean, most = self._arrays["c"] * self._stiffness
        own = 1 + mean / _OVERRELAXATION
        lowest = 0.95 / np.maximum(1, own - mean + mean**2 / (3 * own))
        return lowest, 1 / (2 - (1 + most) / (1 + most / _OVERRELAXATION))


def _chebyshev(lowest: Floats, highest: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield α and the next β of Chebyshev iteration, which amplifies no part of the error."""
    middle, radius = (highest + lowest) / 2, (highest - lowest) / 2
    alpha = 1 / middle
    beta = (radius * alpha) ** 2 / 2
    while True:
        yield alpha, beta
        alpha = 1 / (middle - beta / alpha)
        beta = (radius * alpha / 2) ** 2


def _aligned(count: int, real: type[np.floating]) -> np.ndarray:
    """Return zeros that start a line of the processor's cache, so that no row straddles two."""
    spare = np.zeros(count + 16, real)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][:count]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


@cache
def _library(species: int, lanes: int, real: type[np.floating], own: bool) -> Any:
    source = string.Template(
        Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    ).substitute(
        OWN=int(own),
        SINGLE=int(real is np.float32),
        SPECIES=species,
        LANES=lanes,
        GROUP=GROUP,
        OVERRELAXATION=_OVERRELAXATION,
        REAL="float" if real is np.float32 else "double",
        DECLARATIONS=_DECLARATIONS,
    )
    return load_library(digest(source), lambda: source)

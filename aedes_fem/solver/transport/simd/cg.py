"""Products with K and solves with M + cK, for several species in one pass over the entries."""

from collections import Counter
from collections.abc import Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.parallel import reduce, root_first
from aedes_fem.solver.backend.compiler import ffi, integers, load_library, pointer, template
from aedes_fem.solver.backend.memory import aligned
from aedes_fem.solver.backend.petsc_options import SolveSettings
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.affine_parts import Parts
from aedes_fem.solver.transport.simd.sliced_ellpack import FEWEST_SLOTS, SlicedEllpack

LANES = 4  # the most species in one solve. Both wider and narrower rows are slower
_OVERRELAXATION = 1.3
_SINGLE_PRECISION = 1e-4  # the tightest tolerance that it serves
_SCALARS, _SUMS = 12, 5  # for each lane, as cg.c lists them
_DECLARATIONS = """
typedef struct {
    int64_t size, packs;
    int transposed, done;
    const int32_t *starts, *columns, *chains;
    const void *parts, *mass, *losses;
    const double *weights, *part_weights;
    double zero, total_mass, *c;
    void *scalars, *pivots, *diagonal, *x, *r, *p, *t, *s;
} Work;

enum { GOING_ON, CONVERGED, FAILED };

int rows_in_a_pack(void);
void interleave(const Work *, double *const *, double *);
void multiply(const Work *, const double *, double *const *);
void stiffness(const Work *, double *);
void measure(const Work *, double *const *, double *const *);
void prepare(Work *, double, const double *, double *const *);
void start(const Work *, double *const *, int);
void backward(const Work *);
void forward(const Work *);
int choose_step(Work *, double, const double *);
void conclude(const Work *);
void finish(const Work *, const double *, int, double *const *);
"""
ffi.cdef(_DECLARATIONS)


class LaneOperator:
    """Serves this many `species`, up to `LANES`. Built and called collectively.

    Solutions are 0 at the held vertices.
    """

    def __init__(
        self, space: Space, species: int, settings: SolveSettings, work: Counter[str]
    ) -> None:
        self._space, self._species, self._settings, self._counts = space, species, settings, work
        single = settings.tolerance >= _SINGLE_PRECISION and not settings.pointwise
        self._real = np.float32 if single else np.float64
        self._parallel = space.comm.size > 1
        self._by_lane = np.arange(LANES) % species  # spare lanes repeat the species
        self._work = ffi.new("Work *", {"size": space.vertices})
        self._arrays: dict[str, np.ndarray] = {}  # the C side only points at these
        self._stiffness: Floats | None = None  # its mean and its highest, by lane
        self._packs: SlicedEllpack | None = None

    def load(self, parts: Parts, transposed: bool) -> None:
        """Take new parts for K. They have the same entries each time."""
        kind = len(parts.couplings), len(parts.drifts), parts.cancels, parts.upwinds
        self._library = root_first(
            self._space.comm, lambda: _library(self._species, self._real, *kind)
        )
        packs = self._packs = self._packs or self._arrange(parts)
        self._bind("parts", packs.in_slots([*parts.couplings, *parts.drifts], self._real))
        self._work.transposed = transposed
        self._signs = np.repeat([1.0, -1.0 if transposed else 1.0], kind[:2])[:, None]
        self._bind("part_weights", np.empty((len(self._signs), LANES)))
        size = len(parts.mass)
        self._conserves = (
            parts.dirichlet is None and not parts.leaks and not (transposed and parts.drifts)
        )
        self._work.total_mass = float(reduce(self._space.comm, parts.mass.sum()))
        self._arrays["weights"][:size] = self._arrays["mass"][:size] = parts.mass
        if parts.dirichlet is not None:
            self._arrays["mass"][parts.dirichlet] = 0
        if parts.leaks:
            vertices, losses = parts.losses
            self._bind("losses", aligned((packs.length,), self._real))[vertices] = losses

    def weigh(self, weights: Floats) -> None:
        """Make each species' K the sum of the parts with these weights, as [part, species]."""
        np.multiply(weights[:, self._by_lane], self._signs, out=self._arrays["part_weights"])
        self._stiffness = None
        self._counts["preconditioner_setups"] += 1

    def settle(self) -> None:
        """Free what loading needs, since the parts will not change again."""
        assert self._packs
        self._packs.settle()

    def multiply(self, x: Sequence[Floats], out: Sequence[Floats]) -> None:
        """Set out = K x for each species."""
        densities, halo = self._exact_densities
        self._library.interleave(self._work, list(map(pointer, x)), pointer(densities))
        halo.ghostUpdate()
        self._library.multiply(self._work, pointer(densities), list(map(pointer, out)))

    def solve(
        self,
        tau: float,
        h: Floats,
        b: Sequence[Floats],
        out: Sequence[Floats],
        u: Sequence[Floats] | None,
    ) -> bool:
        """Solve (M + τhK) out = M b − hK u for each species. Say whether the iteration converged.

        `out` may be `b`, which stays as it is after a failure.
        """
        library, work, rights = self._library, self._work, list(map(pointer, b))
        densities = ffi.NULL if u is None else list(map(pointer, u))
        library.measure(work, rights, densities)
        self._add_up()
        library.prepare(work, tau, pointer(h), densities)
        if u is not None:
            self._exchange()
        library.start(work, rights, u is not None)
        spectrum = pointer(self._spectrum()) if self._settings.pointwise else ffi.NULL
        outcome = library.GOING_ON
        while outcome == library.GOING_ON:
            library.backward(work)
            self._exchange()
            library.forward(work)
            self._add_up()
            outcome = library.choose_step(work, self._settings.tolerance, spectrum)
        if outcome == library.FAILED:
            return False
        library.conclude(work)
        self._add_up()
        library.finish(work, spectrum, self._conserves, list(map(pointer, out)))
        self._counts["linear_solves"] += 1
        self._counts["linear_iterations"] += work.done + 1
        return True

    @cached_property
    def _exact_densities(self) -> tuple[Floats, PETSc.Vec]:
        assert self._packs
        return self._packs.ghosted(LANES, np.float64)

    def _arrange(self, parts: Parts) -> SlicedEllpack:
        packs = SlicedEllpack(
            self._space, parts.starts, parts.columns, self._library.rows_in_a_pack()
        )
        length, real = packs.length, self._real
        packs.columns *= LANES  # the place of the first lane
        self._work.packs = packs.count
        for name in ("starts", "columns", "chains"):
            setattr(self._work, name, integers(getattr(packs, name)))
        for name in ("pivots", "diagonal", *"xrps"):
            self._bind(name, aligned((length, LANES), real))
        directions, self._halo = packs.ghosted(LANES, real)
        self._bind("t", directions)
        self._bind("weights", aligned((length,)))
        self._bind("mass", aligned((length,), real))
        self._bind("c", np.zeros(LANES))
        self._sums = self._bind("scalars", np.zeros((_SCALARS, LANES)))[:_SUMS]
        return packs

    def _bind(self, name: str, array: np.ndarray) -> np.ndarray:
        self._arrays[name] = array
        setattr(self._work, name, ffi.cast("void *", ffi.from_buffer(array)))
        return array

    def _add_up(self) -> None:
        if self._parallel:
            self._space.comm.Allreduce(MPI.IN_PLACE, self._sums)

    def _exchange(self) -> None:
        if self._parallel:
            self._halo.ghostUpdate()

    def _spectrum(self) -> Floats:
        """Return, by lane, about the lowest eigenvalue of the preconditioned matrix, and a bound.

        The first is that of a constant vector. Should it be too high, convergence is only slower.
        """
        if self._stiffness is None:
            self._library.stiffness(self._work, pointer(found := np.zeros((2, LANES))))
            total, highest = reduce(self._space.comm, found[0]), self._space.largest(found[1])
            self._stiffness = np.array([total.clip(0) / self._work.total_mass, highest])
        mean, most = self._arrays["c"] * self._stiffness
        own = 1 + mean / _OVERRELAXATION
        lowest = 0.95 / np.maximum(1, own - mean + mean**2 / (3 * own))
        return np.array([lowest, 1 / (2 - (1 + most) / (1 + most / _OVERRELAXATION))])


@cache
def _library(
    species: int,
    real: type[np.floating],
    couplings: int,
    drifts: int,
    cancels: bool,
    upwinds: bool,
) -> Any:
    source = template(Path(__file__).with_suffix(".c")).substitute(
        COUPLINGS=couplings,
        DRIFTS=drifts,
        CANCELS=int(cancels),
        UPWINDS=int(upwinds),
        SPECIES=species,
        LANES=LANES,
        FEWEST_SLOTS=FEWEST_SLOTS,
        OVERRELAXATION=_OVERRELAXATION,
        REAL="float" if real is np.float32 else "double",
        REAL_BYTES=real().itemsize,
        DECLARATIONS=_DECLARATIONS,
    )
    return load_library(digest(source), lambda: source)

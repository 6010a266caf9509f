"""Products with K and solves with M + cK, for several species in one pass over the entries.

Each species has one lane of a SIMD vector. `cg.c` has the passes and says what the method is. This
file calls them in order, and does the MPI between them.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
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
from aedes_fem.solver.transport.affine_parts import PartMatrices, Parts
from aedes_fem.solver.transport.simd.sliced_ellpack import FEWEST_SLOTS, SlicedEllpack

# These three were set by hand. `python -m benchmarks ordinary` would show a slow choice, and
# tests/solver/transport/test_simd.py would show a precision that is too low for its tolerance.
LANES = 4  # the most species in one solve. Both wider and narrower rows are slower
_OVERRELAXATION = 1.3
_SINGLE_PRECISION_TOLERANCE = 1e-4  # the tightest that is solved for in single precision

# The rows of `Scalars` in cg.c, each with a value for each lane. The sums come first.
_SCALARS = 12
_SUMS = 5

_DECLARATIONS = """
typedef struct {
    int64_t size;                /* the rows of this rank */
    int64_t slices;
    int transposed;
    int iterations;              /* that are done */
    const int32_t *starts, *columns, *chains; /* as `SlicedEllpack` has them */
    const void *parts;           /* [slot, part, row of the slice] */
    const void *mass;            /* by row; 0 at a Dirichlet vertex, and in the padding */
    const void *robin;           /* NULL, or what a Robin boundary adds to K's diagonal */
    const double *weights;       /* the mass in double precision, at Dirichlet vertices too */
    const double *part_weights;  /* [part, lane] */
    double zero;                 /* always 0: see `Matrix` */
    double total_mass;           /* on all the ranks */
    double *c;                   /* by lane */
    void *scalars;
    void *pivots;                /* E, as [row, lane], as are the rest */
    void *diagonal;              /* of M + cK, kept only if there is a drift */
    void *x, *r, *p, *t, *s;     /* the vectors of the iteration; t has ghosts */
} Workspace;

enum { GOING_ON, CONVERGED, FAILED };

int rows_in_a_slice(void);
void interleave(const Workspace *, double *const *, double *);
void multiply(const Workspace *, const double *, double *const *);
void stiffness(const Workspace *, double *);
void measure(const Workspace *, double *const *, double *const *);
void prepare(Workspace *, double, const double *, double *const *);
void start(const Workspace *, double *const *, int);
void backward(const Workspace *);
void forward(const Workspace *);
int choose_step(Workspace *, double, const double *);
void conclude(const Workspace *);
void finish(const Workspace *, const double *, int, double *const *);
"""
ffi.cdef(_DECLARATIONS)


@dataclass(frozen=True)
class _Variant:
    """What the C is compiled for."""

    species: int
    real: type[np.floating]
    couplings: int  # how many symmetric parts K has
    drifts: int  # and how many antisymmetric ones
    cancels: bool
    upwinds: bool


class BatchedCG:
    """Conjugate gradients for up to `LANES` species at once. Built and called collectively.

    Solutions are 0 at the Dirichlet vertices. Solves and iterations are counted in `work`.
    """

    def __init__(
        self, space: Space, species: int, settings: SolveSettings, work: Counter[str]
    ) -> None:
        self._space = space
        self._species = species
        self._settings = settings
        self._work = work
        self._is_parallel = space.comm.size > 1
        self._species_of_lane = np.arange(LANES) % species  # spare lanes repeat the species

        is_loose = settings.tolerance >= _SINGLE_PRECISION_TOLERANCE and not settings.wide_range
        self._real = np.float32 if is_loose else np.float64

        self._workspace = ffi.new("Workspace *", {"size": space.vertices})
        self._arrays: dict[str, np.ndarray] = {}  # the workspace only points at these
        self._storage: SlicedEllpack | None = None
        self._variant: _Variant | None = None
        self._stiffness: Floats | None = None  # K's diagonal over M: mean and highest, by lane

    def set_parts(self, parts: Parts, transposed: bool) -> None:
        """Take new parts for K. They have the same pattern each time."""
        comm = self._space.comm
        matrices = parts.matrices
        variant = _Variant(
            species=self._species,
            real=self._real,
            couplings=len(matrices.couplings),
            drifts=len(matrices.drifts),
            cancels=matrices.cancels,
            upwinds=matrices.upwinds,
        )
        if variant != self._variant:
            self._variant = variant
            self._library = root_first(comm, lambda: _library(variant))
        if self._storage is None:
            self._storage = self._allocate(matrices)

        values = [*matrices.couplings, *matrices.drifts]
        self._bind("parts", self._storage.in_slots(values, self._real))
        self._bind("part_weights", np.empty((len(values), LANES)))
        self._workspace.transposed = transposed
        self._signs = np.ones((len(values), 1))
        if transposed:
            self._signs[variant.couplings :] = -1

        size = len(parts.mass)
        self._workspace.total_mass = float(reduce(comm, parts.mass.sum()))
        self._arrays["weights"][:size] = parts.mass
        self._arrays["mass"][:size] = parts.mass
        if parts.dirichlet is not None:
            self._arrays["mass"][parts.dirichlet] = 0
        if parts.robin is not None:
            outflows = aligned((self._storage.length,), self._real)
            outflows[parts.robin.vertices] = parts.robin.outflows
            self._bind("robin", outflows)

        is_closed = parts.dirichlet is None and parts.robin is None
        self._conserves = is_closed and not (transposed and matrices.drifts)

    def set_weights(self, weights: Floats) -> None:
        """Make each species' K the sum of the parts with these weights, as [part, species]."""
        by_lane = weights[:, self._species_of_lane]
        np.multiply(by_lane, self._signs, out=self._arrays["part_weights"])
        self._stiffness = None
        self._work["preconditioner_setups"] += 1

    def freeze_parts(self) -> None:
        """Free what only `set_parts` needs, since the parts will not change again."""
        assert self._storage
        self._storage.freeze()

    def multiply(self, x: Sequence[Floats], out: Sequence[Floats]) -> None:
        """Set out = K x for each species."""
        interleaved, halo = self._double_precision_vector
        self._library.interleave(self._workspace, _pointers(x), pointer(interleaved))
        halo.ghostUpdate()
        self._library.multiply(self._workspace, pointer(interleaved), _pointers(out))

    def solve(
        self,
        tau: float,
        h: Floats,
        b: Sequence[Floats],
        out: Sequence[Floats],
        u: Sequence[Floats] | None,
    ) -> bool:
        """Solve (M + τhK) out = M b − hK u for each species. Return whether that converged.

        `out` may be `b`, which stays as it is after a failure.
        """
        library = self._library
        workspace = self._workspace
        right_sides = _pointers(b)
        densities = ffi.NULL if u is None else _pointers(u)

        library.measure(workspace, right_sides, densities)
        self._sum_over_ranks()
        library.prepare(workspace, tau, pointer(h), densities)
        if u is not None:
            self._update_ghosts()
        library.start(workspace, right_sides, u is not None)

        # Bounds on the spectrum turn the passes into Chebyshev iteration.
        spectrum = pointer(self._spectrum()) if self._settings.pointwise else ffi.NULL
        outcome = library.GOING_ON
        while outcome == library.GOING_ON:
            library.backward(workspace)
            self._update_ghosts()
            library.forward(workspace)
            self._sum_over_ranks()
            outcome = library.choose_step(workspace, self._settings.tolerance, spectrum)
        if outcome == library.FAILED:
            return False

        library.conclude(workspace)
        self._sum_over_ranks()
        library.finish(workspace, spectrum, self._conserves, _pointers(out))
        self._work["linear_solves"] += 1
        self._work["linear_iterations"] += workspace.iterations + 1
        return True

    @cached_property
    def _double_precision_vector(self) -> tuple[Floats, PETSc.Vec]:
        """Room for the x of `multiply`, as [row, lane], and the Vec that updates its ghosts."""
        assert self._storage
        return self._storage.ghosted(LANES, np.float64)

    def _allocate(self, matrices: PartMatrices) -> SlicedEllpack:
        """Lay out the pattern of the matrices, and give the workspace its arrays."""
        rows = self._library.rows_in_a_slice()
        storage = SlicedEllpack(self._space, matrices.starts, matrices.columns, rows)
        storage.columns *= LANES  # so that each is the place of its row's first lane
        self._workspace.slices = storage.slices
        self._workspace.starts = integers(storage.starts)
        self._workspace.columns = integers(storage.columns)
        self._workspace.chains = integers(storage.chains)

        for name in ("pivots", "diagonal", "x", "r", "p", "s"):
            self._bind(name, aligned((storage.length, LANES), self._real))
        t, self._halo = storage.ghosted(LANES, self._real)
        self._bind("t", t)
        self._bind("weights", aligned((storage.length,)))
        self._bind("mass", aligned((storage.length,), self._real))
        self._bind("c", np.zeros(LANES))
        self._bind("scalars", np.zeros((_SCALARS, LANES)))
        self._sums = self._arrays["scalars"][:_SUMS]
        return storage

    def _bind(self, name: str, array: np.ndarray) -> None:
        """Point a field of the workspace at an array, and keep the array alive."""
        self._arrays[name] = array
        setattr(self._workspace, name, ffi.cast("void *", ffi.from_buffer(array)))

    def _sum_over_ranks(self) -> None:
        if self._is_parallel:
            self._space.comm.Allreduce(MPI.IN_PLACE, self._sums)

    def _update_ghosts(self) -> None:
        if self._is_parallel:
            self._halo.ghostUpdate()

    def _spectrum(self) -> Floats:
        """Return the ends of the preconditioned matrix's spectrum, as [lowest or highest, lane].

        The highest is a bound. The lowest is an estimate, from a constant vector. Should it be too
        high, convergence is only slower.
        """
        if self._stiffness is None:
            on_this_rank = np.zeros((2, LANES))
            self._library.stiffness(self._workspace, pointer(on_this_rank))
            trace = reduce(self._space.comm, on_this_rank[0])
            highest_ratio = self._space.largest(on_this_rank[1])
            self._stiffness = np.array([trace.clip(0) / self._workspace.total_mass, highest_ratio])

        mean, most = self._arrays["c"] * self._stiffness
        pivot = 1 + mean / _OVERRELAXATION  # E over M, in an average row
        # The 0.95 and the 3 were set by hand. A poor value shows in the `linear_iterations` of the
        # runs in tests/simulation/test_small_densities.py.
        lowest = 0.95 / np.maximum(1, pivot - mean + mean**2 / (3 * pivot))
        highest = 1 / (2 - (1 + most) / (1 + most / _OVERRELAXATION))
        return np.array([lowest, highest])


def _pointers(arrays: Sequence[Floats]) -> list[Any]:
    return [pointer(array) for array in arrays]


@cache
def _library(variant: _Variant) -> Any:
    source = template(Path(__file__).with_suffix(".c")).substitute(
        COUPLINGS=variant.couplings,
        DRIFTS=variant.drifts,
        CANCELS=int(variant.cancels),
        UPWINDS=int(variant.upwinds),
        SPECIES=variant.species,
        LANES=LANES,
        FEWEST_SLOTS=FEWEST_SLOTS,
        OVERRELAXATION=_OVERRELAXATION,
        REAL="float" if variant.real is np.float32 else "double",
        REAL_BYTES=variant.real().itemsize,
        DECLARATIONS=_DECLARATIONS,
    )
    return load_library(digest(source), lambda: source)

"""Products with a symmetric K and solves with M + cK, for all its species in one pass over it."""

import string
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import reduce, root_first
from aedes_fem.solver.assembly import Pencil
from aedes_fem.solver.compiler import ffi, load_library, pointer
from aedes_fem.solver.options import SolveSettings
from aedes_fem.solver.space import Space

_GROUP = 4
_OVERRELAXATION = 1.3
_FEWEST_LANES = 4  # compilers make slower code of narrower vectors
_HELD = 1e18  # a diagonal that keeps the solution at 0
_SINGLE_PRECISION = 1e-4  # the tightest tolerance that it serves
_MOST_ITERATIONS = 10_000
_GHOST_TAG = 7002
_DECLARATIONS = """
typedef struct { const int32_t *starts, *columns; const void *values; } Rows;

typedef struct {
    int64_t size;
    Rows lower, upper, outside, across;
    const int32_t *crossed;
    const void *mass, *diagonal;
    const double *weights, *c, *extra;
    void *inverse, *x, *r, *p, *t, *s;
} Work;

void interleave(int64_t, double *const *, void *);
void multiply(const Work *, const void *, int, double *const *);
void factor(const Work *);
void measure(int64_t, const double *, const double *, double *);
void start(const Work *, double *const *, const double *, double *);
void backward(const Work *, const double *);
void forward(const Work *, double *);
void update(const Work *, const double *, int, double *);
void finish(const Work *, int, const double *, const double *, double *const *);
"""
ffi.cdef(_DECLARATIONS)


class LaneOperator:
    """Built and called collectively. Solutions are 0 at the held vertices.

    Each species' K has its own multiple of the pencil's flux across barriers, in `crossings`.
    """

    def __init__(
        self,
        space: Space,
        pencil: Pencil,
        crossings: Floats,
        settings: SolveSettings,
        work: Counter[str],
    ) -> None:
        self._space, self._pencil, self._settings, self._counts = space, pencil, settings, work
        matrix, held = pencil.matrix, pencil.held
        self._lanes = lanes = max(_FEWEST_LANES, 1 << (len(crossings) - 1).bit_length())
        single = settings.tolerance >= _SINGLE_PRECISION and not settings.pointwise
        real = np.float32 if single else np.float64
        self._library = root_first(space.comm, lambda: _library(lanes, real))
        parts, diagonal, ghosts = _split(matrix, real)
        across = pencil.across if (crossings != 1).any() else None
        crossed, parts["across"] = _crossed_rows(across, space.vertices, ghosts, real)
        self._extra = np.resize(crossings - 1, lanes)
        owners = np.searchsorted(matrix.getOwnershipRanges(), ghosts, "right").astype(np.int32) - 1
        halo = dolfinx.common.IndexMap(space.comm, space.vertices, ghosts, owners, _GHOST_TAG)
        self._shared = dolfinx.la.vector(halo, lanes, real)
        self._densities = dolfinx.la.vector(halo, lanes)
        mass, within = pencil.mass.astype(real), diagonal.astype(float)
        within[pencil.losses[0]] -= pencil.losses[1]
        stiffness, self._mass = reduce(space.comm, [within.clip(0).sum(), pencil.mass.sum()])
        self._mean_stiffness = stiffness / self._mass
        self._most_stiffness = float(space.largest((diagonal / pencil.mass).max(initial=0)))
        if held is not None:
            mass[held], diagonal[held] = 0, _HELD
        self._c = np.zeros(lanes)
        arrays = {"mass": mass, "diagonal": diagonal, "t": self._shared.array}
        arrays |= {name: np.zeros(space.vertices * lanes, real) for name in ("inverse", *"xrps")}
        self._alive = (parts, arrays, crossed)  # the C side only points at these
        self._work = ffi.new(
            "Work *",
            {
                "size": space.vertices,
                "weights": pointer(pencil.mass),
                "c": pointer(self._c),
                "extra": pointer(self._extra),
                "crossed": ffi.from_buffer("int32_t[]", crossed),
            }
            | {name: ffi.from_buffer(array) for name, array in arrays.items()}
            | {
                name: [
                    *(ffi.from_buffer("int32_t[]", a) for a in rows[:2]),
                    ffi.from_buffer(rows[2]),
                ]
                for name, rows in parts.items()
            },
        )

    def multiply(self, x: Sequence[Floats], out: Sequence[Floats]) -> None:
        """Set out = K x for each species."""
        densities = pointer(self._densities.array)
        self._library.interleave(self._space.vertices, self._by_lane(x), densities)
        self._densities.scatter_forward()
        self._library.multiply(self._work, densities, len(out), list(map(pointer, out)))
        leaking, losses = self._pencil.losses  # which a sum of fluxes along edges leaves out
        for given, product in zip(x, out, strict=True) if len(leaking) else ():
            product[leaking] += losses * given[leaking]

    def solve(self, c: Floats, b: Sequence[Floats], out: Sequence[Floats], exact: bool) -> None:
        """Solve (M + cK) out = M b for each species. Here c is always used exactly."""
        library, work, space, lanes = self._library, self._work, self._space, self._lanes
        c = np.resize(np.maximum(c, 1e-12), lanes)
        if not np.array_equal(c, self._c):
            self._c[:] = c
            library.factor(work)
            self._counts.update(preconditioner_setups=1)
        measures = np.zeros((len(b), 2))
        for values, found in zip(b, measures, strict=True):
            library.measure(
                space.vertices, pointer(self._pencil.mass), pointer(values), pointer(found)
            )
        wanted, size = np.resize(reduce(space.comm, measures), (lanes, 2)).T
        scale = np.where(size > 1e-250, size / self._mass, 1)  # brings b into single precision
        total, spread = self._iterate(self._by_lane(b), 1 / scale)
        # An iterative solve misses the total slightly. Put that right where the change is.
        correction = _ratio(wanted - scale * total, spread) * self._pencil.conserves
        library.finish(work, len(out), pointer(scale), pointer(correction), list(map(pointer, out)))

    def _by_lane(self, arrays: Sequence[Floats]) -> list[Any]:
        """Spare lanes repeat the species."""
        return [pointer(arrays[lane % len(arrays)]) for lane in range(self._lanes)]

    def _iterate(self, rights: list[Any], scale: Floats) -> tuple[Floats, Floats]:
        """Return the integrals of the solutions, and of their sizes."""
        library, work, comm = self._library, self._work, self._space.comm
        found = np.empty((3, self._lanes))
        library.start(work, rights, pointer(scale), pointer(found))
        rho = reduce(comm, found[0])
        goal, beta = self._settings.tolerance**2 * rho, ffi.NULL
        chebyshev = _chebyshev(*self._spectrum()) if self._settings.pointwise else None
        for iteration in range(_MOST_ITERATIONS):
            library.backward(work, beta)
            self._shared.scatter_forward()
            library.forward(work, pointer(found))
            alpha, momentum = (
                next(chebyshev) if chebyshev else (_ratio(rho, reduce(comm, found[0])), None)
            )
            library.update(work, pointer(alpha), iteration == 0, pointer(found))
            previous, (rho, total, spread) = rho, reduce(comm, found)
            if not (rho > goal).any():  # NaN ends it too, and the stepper then reports it
                self._counts.update(linear_solves=1, linear_iterations=iteration + 1)
                return total, spread
            beta = pointer(_ratio(rho, previous) if momentum is None else momentum)
        raise RunError(f"a transport solve did not converge in {_MOST_ITERATIONS:,} iterations")

    def _spectrum(self) -> tuple[Floats, Floats]:
        """Return, by lane, about the lowest eigenvalue of the preconditioned matrix, and a bound.

        The first is that of a constant vector. Should it be too high, convergence is only slower.
        """
        mean, most = self._c * self._mean_stiffness, self._c * self._most_stiffness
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


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def _split(
    matrix: PETSc.Mat, real: type[np.floating]
) -> tuple[dict[str, list[np.ndarray]], Floats, Integers]:
    """Return the rows below and above the diagonal and on other ranks, the diagonal, and ghosts."""
    starts, columns, values = matrix.getValuesCSR()
    first, size = matrix.getOwnershipRange()[0], len(starts) - 1
    rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(starts))
    columns -= first
    outside = (columns < 0) | (columns >= size)
    ghosts, ghost_of = np.unique(columns[outside], return_inverse=True)
    columns[outside] = size + ghost_of

    def padded(chosen: Flags) -> list[np.ndarray]:
        chosen = chosen & (values != 0)
        counts = np.bincount(rows[chosen], minlength=size)
        lengths = -(-counts // _GROUP) * _GROUP
        begins = np.concatenate([[0], np.cumsum(lengths)])
        places = np.arange(counts.sum()) + (begins[1:] - np.cumsum(counts))[rows[chosen]]
        # Padding is a zero, at a column that the row reads anyway.
        indices = np.repeat(columns[chosen][np.cumsum(counts)[counts > 0] - 1], lengths[counts > 0])
        entries = np.zeros(begins[-1], real)
        indices[places], entries[places] = columns[chosen], values[chosen]
        return [begins.astype(np.int32), indices.astype(np.int32), entries]

    parts = {
        "lower": padded(columns < rows),
        "upper": padded((columns > rows) & ~outside),
        "outside": padded(outside),
    }
    return parts, values[columns == rows].astype(real), ghosts.astype(np.int64) + first


def _crossed_rows(
    matrix: PETSc.Mat | None, size: int, ghosts: Integers, real: type[np.floating]
) -> tuple[Integers, list[np.ndarray]]:
    """Return the rows with entries off the diagonal, followed by `size`, and those entries."""
    rows, columns, values = np.empty((3, 0), int)
    if matrix is not None:
        starts, numbers, values = matrix.getValuesCSR()
        rows, columns = np.repeat(np.arange(size), np.diff(starts)), numbers - matrix.owner_range[0]
        outside = (columns < 0) | (columns >= size)
        columns[outside] = size + ghosts.searchsorted(numbers[outside])
        rows, columns, values = (array[values < 0] for array in (rows, columns, values))
    crossed, starts = np.unique(np.append(rows, size), return_index=True)
    entries = [starts.astype(np.int32), columns.astype(np.int32), values.astype(real)]
    return crossed.astype(np.int32), entries


@cache
def _library(lanes: int, real: type[np.floating]) -> Any:
    source = string.Template(
        Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    ).substitute(
        LANES=lanes,
        GROUP=_GROUP,
        OVERRELAXATION=_OVERRELAXATION,
        REAL="float" if real is np.float32 else "double",
        DECLARATIONS=_DECLARATIONS,
    )
    return load_library(digest(source), lambda: source)

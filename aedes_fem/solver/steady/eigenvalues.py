"""The rightmost eigenvalues of J, by SLEPc, without the values that a Dirichlet condition holds.

Shift and invert finds those nearest to a real shift s, which is put to the right of them all. A
mode that oscillates may lie further right than those, and yet further from s. So where there may be
one, a second search ranks the eigenvalues by a Cayley transform, which hardly minds their
frequency.
"""

from mpi4py import MPI

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver import cayley
from aedes_fem.solver.matrix_free import Eigenvalues, Krylov
from aedes_fem.solver.steady.frozen import Jacobian
from aedes_fem.solver.steady.linear import LinearSolver, NoSolution

_DENSE = 100  # unknowns, up to which all eigenvalues are found
_RESTARTS = 60
_BASIS_VECTORS = 24
_ROUGH = 1e-3  # the tolerance of a search that only shows where to look

# These were set by hand. In tests/api/test_steady_states.py, the tests of a Turing mode, of a
# hidden oscillation and of a term fail if the rightmost mode is then missed.
_LEAST_GAP = 1e-3  # per day, between the shift and the spectrum
_APPROACH = 0.05  # the share of that gap that is left after a rough search
_SPARE = 4  # eigenvalues beyond those asked for, since the nearest need not be the rightmost
_WEAKLY_DAMPED = 0.25  # of its frequency: how far a place's own mode may lie left of the others
_FAST_TERM = 10.0  # per day: the growth by a term, which no place shows, that is looked for


def rightmost(
    jacobian: Jacobian,
    count: int,
    solver: LinearSolver,
    tolerance: float = 1e-10,
    below: float | None = None,
) -> Eigenvalues:
    """Return so many eigenvalues, per day and from right to left, or all there are. Collective.

    If the real parts are thought to lie just `below` some rate, that may save searches. The
    `tolerance` is relative to the distance from the shift.
    """
    comm = jacobian.unknowns.comm
    free_count = int(reduce(comm, jacobian.free.sum()))
    if free_count <= max(_DENSE, 4 * (count + _SPARE)):
        return cayley.in_order(_all_eigenvalues(jacobian))[:count]

    if below is not None and count == 1 and _bounds_spectrum(jacobian, solver, below):
        return _search(jacobian, solver, below, 1, tolerance, _BASIS_VECTORS // 2)[:1]

    places = np.nan_to_num(jacobian.places)
    shift = _growth_bound(jacobian, places) + _LEAST_GAP
    if jacobian.has_terms or not jacobian.is_assembled:
        shift = max(shift, 0) + _FAST_TERM
    shift = _approached(jacobian, solver, shift)

    wanted = count if count == 1 else count + _SPARE
    nearest = _search(jacobian, solver, shift, wanted, tolerance)
    while nearest[0].real > shift:
        shift += 2 * (nearest[0].real - shift) + _LEAST_GAP
        nearest = _search(jacobian, solver, shift, wanted, tolerance)

    edge = float(nearest[count - 1].real)
    frequency = max(_frequency(jacobian, places, edge), np.abs(nearest[:count].imag).max())
    reach = np.abs(nearest - shift).max()  # within which none is missing
    if frequency > 0 and abs(edge + 1j * frequency - shift) > reach / 2:
        nearest = _with_oscillations(jacobian, solver, nearest, count, frequency, tolerance)
    return nearest[:count]


def _bounds_spectrum(jacobian: Jacobian, solver: LinearSolver, shift: float) -> bool:
    """Return whether it can be proved that the rightmost eigenvalue is real, and left of a shift.

    That is so if each group's part of shift·I − J is an M-matrix, as a positive solution shows.
    """
    if not jacobian.is_cooperative:
        return False
    solver.factor(jacobian, shift)
    for group in jacobian.groups:
        members = group[jacobian.unknowns.species] & jacobian.free
        x = solver.precondition(members.astype(float))
        if reduce(jacobian.unknowns.comm, not (x[members] > 0).all()):
            return False
    return True


def _approached(jacobian: Jacobian, solver: LinearSolver, shift: float) -> float:
    """Return a shift just right of the spectrum, from one that may be far to its right."""
    for _ in range(4):
        estimate = float(_search(jacobian, solver, shift, 1, _ROUGH)[0].real)
        gap = max(_APPROACH * abs(shift - estimate), _LEAST_GAP)
        shift = estimate + gap
        if gap <= 10 * _LEAST_GAP:
            break
    return shift


def _with_oscillations(
    jacobian: Jacobian,
    solver: LinearSolver,
    nearest: Eigenvalues,
    count: int,
    frequency: float,
    tolerance: float,
) -> Eigenvalues:
    """Return the `nearest` eigenvalues, and oscillating ones right of the first `count`."""
    edge = float(nearest[count - 1].real)
    shift = max(float(nearest[0].real), edge + frequency) + 2 * frequency
    others = _search(jacobian, solver, shift, count + 1, min(tolerance, 1e-6), edge=edge)
    is_oscillating = np.abs(others.imag) > 1e-3 * frequency
    distances = np.abs(others[:, None] - nearest).min(axis=1)
    is_new = is_oscillating & (distances > 1e-3 * frequency)
    return cayley.in_order(np.append(nearest, others[is_new]))


def _search(
    jacobian: Jacobian,
    solver: LinearSolver,
    shift: float,
    count: int,
    tolerance: float,
    basis_vectors: int = _BASIS_VECTORS,
    edge: float | None = None,
) -> Eigenvalues:
    """Return at least `count` eigenvalues, as `cayley.search` chooses them."""
    comm = jacobian.unknowns.comm
    free = jacobian.free
    resolvent = solver.resolvent(jacobian, shift, max(tolerance / 100, 1e-10))
    root_weights = np.sqrt(jacobian.unknowns.weights)  # which make diffusion symmetric

    def weighted(x: Floats) -> Floats:
        return root_weights * resolvent(x / root_weights)

    start = free * np.random.default_rng(comm.rank).normal(0.3, 1, len(free))
    krylov = Krylov(max(basis_vectors, 3 * count), tolerance, _RESTARTS)
    eigenvalues = cayley.search(weighted, shift, free, start, comm, krylov, count=count, edge=edge)
    if eigenvalues is None or len(eigenvalues) < count:
        raise NoSolution("the search for eigenvalues did not converge")
    return eigenvalues


def _all_eigenvalues(jacobian: Jacobian) -> Eigenvalues:
    unknowns = jacobian.unknowns
    comm = unknowns.comm
    free = np.concatenate(comm.allgather(jacobian.free))
    numbers = unknowns.first + np.arange(unknowns.size)
    columns = [
        jacobian.product((numbers == column).astype(float)) for column in np.flatnonzero(free)
    ]
    rows = np.reshape(columns, (len(columns), unknowns.size)).T
    matrix = np.vstack(comm.allgather(rows))[free]
    if not np.isfinite(matrix).all():
        raise NoSolution("the derivatives of the rates are not finite")
    return comm.bcast(np.linalg.eigvals(matrix).astype(complex))


def _growth_bound(jacobian: Jacobian, places: Floats) -> float:
    """Return the fastest growth of a place, were each species only ever to help the others."""
    is_diagonal = np.eye(places.shape[-1], dtype=bool)
    rates = np.linalg.eigvals(np.where(is_diagonal, places, np.abs(places))).real
    return float(reduce(jacobian.unknowns.comm, rates.max(initial=-np.inf), MPI.MAX))


def _frequency(jacobian: Jacobian, places: Floats, edge: float) -> float:
    """Return the highest frequency of the places whose own modes lie near or beyond an `edge`."""
    modes = np.linalg.eigvals(places)
    frequencies = modes.imag[modes.real + _WEAKLY_DAMPED * modes.imag > edge]
    return float(reduce(jacobian.unknowns.comm, frequencies.max(initial=0), MPI.MAX))

"""The rightmost eigenvalues λ of a Jacobian J, from solves with s − J for a shift s to their right.

The largest eigenvalues 1/(s − λ) of that resolvent are those of the λ nearest to s. A mode that
oscillates may lie further right than those, and yet further from s. So take an edge e left of s.
The image (s − e)/(s − λ) of every λ left of e lies in the disc about ½ that reaches 0 and 1. The
images that lie farthest from a point near its middle are then those of the rightmost λ, almost
whatever their frequency. That is a Cayley transform.
"""

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.parallel import Comm, reduce
from aedes_fem.solver.matrix_free import Eigenvalues, Krylov, Operator, outermost

# This was set by hand. The tests of a hidden oscillation in tests/api/test_steady_states.py, and of
# a steady start in tests/solver/stepping/test_instabilities.py, fail if a mode is then missed.
CENTRE = 0.45  # a little under ½, which keeps the stiff modes at 0 from being the farthest


def search(
    resolvent: Operator,
    shift: float,
    free: Flags | Floats,
    start: Floats,
    comm: Comm,
    krylov: Krylov,
    *,
    count: int = 1,
    edge: float | None = None,
) -> Eigenvalues | None:
    """Return the eigenvalues that converge, among the `free` values, from right to left.

    They are those nearest to the shift, or with an `edge` those whose images lie farthest out. The
    `resolvent` gives (shift − J)⁻¹ b. If that is ever not finite, return None. Collective.
    """
    scale = 1 if edge is None else shift - edge
    centre = 0 if edge is None else CENTRE
    has_failed = False

    def transform(x: Floats) -> Floats:
        nonlocal has_failed
        if has_failed:
            return x
        image = free * resolvent(free * x)
        has_failed = bool(reduce(comm, not np.isfinite(image).all()))
        return x if has_failed else scale * image - centre * free * x

    offsets, _ = outermost(transform, start, comm, krylov, count=count)
    if has_failed:
        return None
    return in_order(shift - scale / (offsets + centre))


def in_order(eigenvalues: Eigenvalues) -> Eigenvalues:
    """Return eigenvalues from right to left. Of a pair, the upper one comes first."""
    return eigenvalues[np.lexsort((-eigenvalues.imag, -eigenvalues.real))]

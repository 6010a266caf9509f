"""Movement across the cuts of a mesh, for a species that their barriers do not apply to.

A cut gives each of its sides a *copy* of every vertex along it. The matrix `joints` has a 1 on its
diagonal and between copies of one vertex, so it sums a field over those copies.
"""

from petsc4py import PETSc

from aedes_fem.base.arrays import Floats


def joined(matrix: PETSc.Mat, joints: PETSc.Mat, mass: Floats) -> PETSc.Mat:
    """Return the matrix under which the copies of a vertex move as that one vertex would.

    With A the matrix of the uncut mesh and sᵢ a copy's share of its vertex's mass, the entries are
    sᵢ Aᵢⱼ sⱼ between vertices, sᵢ Aᵢᵢ on the diagonal, and 0 between copies. The mean of the copies
    then moves exactly as on the uncut mesh, and their difference fades at the rate Aᵢᵢ over that
    mass. A huge permeability would do the same, but would make the equations stiff. Collective.
    """
    shares, total_mass = joints.createVecs()
    shares.array_w[:] = mass
    joints.mult(shares, total_mass)
    shares.pointwiseDivide(shares, total_mass)

    uncut = matrix.ptap(joints)
    diagonal = uncut.getDiagonal() * shares
    between_copies = joints.copy()
    uncut.diagonalScale(shares, shares)
    between_copies.diagonalScale(diagonal, shares)
    uncut.axpy(-1, between_copies, PETSc.Mat.Structure.DIFFERENT)
    uncut.setDiagonal(diagonal)
    return uncut


def moments_of_copies(joints: PETSc.Mat, mass: Floats, a: Floats, b: Floats) -> list[Floats]:
    """Return the means ā and b̄ of two fields over each vertex's copies, and their covariance c.

    For the `joined` matrix, a · matrix b = ā · A b̄ + Σ Aᵢᵢ cᵢ over the uncut mesh. Collective.
    """
    amounts, sums = joints.createVecs()

    def total(values: float | Floats) -> Floats:
        amounts.array_w[:] = mass * values
        joints.mult(amounts, sums)
        return sums.array_r.copy()

    total_mass = total(1)
    mean_a = total(a) / total_mass
    mean_b = total(b) / total_mass
    covariance = total((a - mean_a) * (b - mean_b)) / total_mass
    amounts.destroy()
    sums.destroy()
    return [mean_a, mean_b, covariance]

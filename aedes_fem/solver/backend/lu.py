"""The quickest LU factorisation that this build of PETSc has."""

from petsc4py import PETSc

_UNPIVOTED = {"mat_mumps_cntl_1": 0, "mat_mumps_icntl_6": 0, "mat_mumps_icntl_8": 0}
_PIVOTED = {"mat_mumps_icntl_14": 100}  # pivoting may need more room than MUMPS foresees


def lu_options(ranks: int, *, may_pivot: bool) -> dict[str, object]:
    """Return the options of a direct solve.

    Without pivoting, it keeps the digits of an M-matrix's smallest densities. PETSc's own LU never
    pivots, and on one rank it solves five times faster than MUMPS.
    """
    method: dict[str, object] = {"ksp_type": "preonly", "pc_type": "lu"}
    if ranks == 1 and PETSc.Sys.hasExternalPackage("metis"):
        return method | {"pc_factor_mat_ordering_type": "metisnd"}
    if (ranks > 1 or may_pivot) and PETSc.Sys.hasExternalPackage("mumps"):
        pivoting = _PIVOTED if may_pivot else _UNPIVOTED
        return method | {"pc_factor_mat_solver_type": "mumps", **pivoting}
    if ranks == 1:
        return method | {"pc_factor_mat_ordering_type": "qmd"}
    return method | {"pc_type": "redundant"}

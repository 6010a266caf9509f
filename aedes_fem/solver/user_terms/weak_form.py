"""A user's own weak form T(u; v), added to d/dt ∫ u v. With lumped mass M, u′ gains M⁻¹ T(u).

DOLFINx assembles it and its derivative on a mixed space of the species that it involves. The
matrix P copies those species from a state into that space, so in a state's terms the form is Pᵀ T.
"""

from collections.abc import Callable, Mapping
from typing import NoReturn

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms.check_arities import ArityMismatch

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, suggest
from aedes_fem.base.parallel import root_first
from aedes_fem.solver.backend.form_cache import cached_jit
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.user_terms.form_timing import timed_parts
from aedes_fem.solver.user_terms.functions import Functions

type BySpecies = Mapping[str, ufl.core.expr.Expr]

PREFIX = "terms_"


class _Named(dict[str, ufl.core.expr.Expr]):
    def __missing__(self, name: str) -> NoReturn:
        raise InputError(f"terms: unknown species '{name}'. {suggest(str(name), self)}")


class WeakForm:
    """Built and called collectively. `write` returns the form, given u and v by species."""

    def __init__(
        self,
        layout: Layout,
        functions: Functions,
        write: Callable[[BySpecies, BySpecies], ufl.Form],
        time: dolfinx.fem.Constant,
    ) -> None:
        self.time, self._layout = time, layout
        u = {n: dolfinx.fem.Function(functions.space_of(n), name=n) for n in layout.names}
        # Test functions of one space would be equal, so each species' is a part of its own.
        v = {n: ufl.TestFunction(functions.space_of(n), part) for part, n in enumerate(u)}
        form = write(_Named(u), _Named(v))
        used = _checked(form, list(v.values()), functions.mesh)
        self.species = [n for n in layout.names if u[n] in used or v[n] in used]
        if discontinuous := [name for name in self.species if name in layout.discontinuous]:
            raise InputError(
                f"terms cannot involve {discontinuous[0]}, whose [[movement]] makes its density "
                "jump between zones. Give it a preference that is one formula for the whole map."
            )
        self.timed_parts = timed_parts(form, time)

        elements = [functions.space_of(name).ufl_element() for name in self.species]
        mixed = dolfinx.fem.functionspace(functions.mesh, basix.ufl.mixed_element(elements))
        self._state, test = dolfinx.fem.Function(mixed), ufl.TestFunction(mixed)
        parts = {u[name]: self._state[k] for k, name in enumerate(self.species)}
        parts |= {v[name]: test[k] for k, name in enumerate(self.species)}
        form = ufl.replace(ufl.algorithms.expand_derivatives(form), parts)
        # The zero keeps a form that is constant in u from having no derivative to compile.
        nothing = dolfinx.fem.Constant(functions.mesh, 0.0) * ufl.inner(
            ufl.TrialFunction(mixed), test
        )
        derivative = ufl.algorithms.expand_derivatives(ufl.derivative(form, self._state))
        self._residual = _compiled(form, layout)
        self._derivative = _compiled(derivative + nothing * ufl.dx(functions.mesh), layout)

        self._indices = np.concatenate(
            [np.arange(layout.size)[layout.slices[n]] for n in self.species]
        )
        self._weights = np.concatenate([layout.weights(name) for name in self.species])
        self._prolongation = self._prolongation_to(mixed)
        self._x, self._y = (self._prolongation.createVecRight() for _ in range(2))
        self._assembled = dolfinx.fem.Function(mixed)
        self._matrix = dolfinx.fem.petsc.create_matrix(self._derivative)
        self._jacobian: PETSc.Mat = None
        self._solver = PETSc.KSP().create(layout.space.comm)
        self._solver.setOptionsPrefix(PREFIX)
        self._tau: float | None = None

    def subtract_rates(self, state: Floats, out: Floats) -> None:
        """Set out −= M⁻¹ T(state)."""
        self._load(state)
        assembled = self._assembled.x
        assembled.array[:] = 0
        dolfinx.fem.assemble_vector(assembled.array, self._residual)
        assembled.scatter_reverse(dolfinx.la.InsertMode.add)
        self._prolongation.multTranspose(assembled.petsc_vec, self._y)
        out[self._indices] -= self._y.array_r / self._weights

    def linearise(self, state: Floats) -> None:
        """Assemble T′ at this state."""
        self._load(state)
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._derivative)
        self._matrix.assemble()
        self._jacobian, self._tau = self._matrix.ptap(self._prolongation, self._jacobian), None

    def subtract_product(self, x: Floats, out: Floats) -> None:
        """Set out −= M⁻¹ T′ x."""
        self._x.array_w[:] = x[self._indices]
        self._jacobian.mult(self._x, self._y)
        out[self._indices] -= self._y.array_r / self._weights

    def solved(self, tau: float, b: Floats) -> Floats:
        """Return (I − τ M⁻¹ T′)⁻¹ b."""
        if tau != self._tau:
            self._factorise(tau)
        self._y.array_w[:] = self._weights * b[self._indices]
        self._solver.solve(self._y, self._x)
        solution = b.copy()
        solution[self._indices] = self._x.array_r
        return solution

    def _factorise(self, tau: float) -> None:
        if self._solver.getType() is None:
            self._solver.setOperators(self._jacobian.copy())
            direct = self._x.comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")
            method = {"ksp_type": "preonly", "pc_type": "lu" if direct else "bjacobi"}
            with petsc_options(method, defaults=True, prefix=PREFIX):
                self._solver.setFromOptions()
        stage = self._solver.getOperators()[0]
        self._jacobian.copy(stage, PETSc.Mat.Structure.SAME)
        stage.scale(-tau)
        self._y.array_w[:] = self._weights
        stage.setDiagonal(self._y, addv=PETSc.InsertMode.ADD_VALUES)
        self._tau = tau

    def _load(self, state: Floats) -> None:
        self._x.array_w[:] = state[self._indices]
        self._prolongation.mult(self._x, self._state.x.petsc_vec)
        self._state.x.scatter_forward()

    def _prolongation_to(self, mixed: dolfinx.fem.FunctionSpace) -> PETSc.Mat:
        layout, space, count = self._layout, self._layout.space, len(self._indices)
        numbers = np.zeros(layout.size)
        numbers[self._indices] = (space.comm.exscan(count) or 0) + np.arange(count)
        columns = np.zeros(len(self._state.x.array), dtype=PETSc.IntType)
        for k, name in enumerate(self.species):
            columns[mixed.sub(k).dofmap.list] = space.at_corners(layout.on_sites(numbers, name))
        rows = mixed.dofmap.index_map.size_local * mixed.dofmap.index_map_bs
        entries = np.arange(rows + 1, dtype=PETSc.IntType), columns[:rows], np.ones(rows)
        return PETSc.Mat().createAIJ(((rows, None), (count, None)), csr=entries, comm=space.comm)


def _compiled(form: ufl.Form, layout: Layout) -> dolfinx.fem.Form:
    try:
        ufl.algorithms.compute_form_data(form)
    except (ArityMismatch, ValueError) as error:
        raise InputError(f"terms: the form must be linear in v ({error})") from None
    tags = {i.integral_type(): i.subdomain_data() for i in form.integrals() if i.subdomain_data()}
    form = ufl.Form(  # DOLFINx wants the same tags on every integral of a kind
        [
            i if i.subdomain_data() else i.reconstruct(subdomain_data=tags.get(i.integral_type()))
            for i in form.integrals()
        ]
    )
    options = root_first(layout.space.comm, lambda: cached_jit(form, "your terms"))
    return dolfinx.fem.form(form, jit_options=options)


def _checked(form: object, tests: list[ufl.Argument], mesh: dolfinx.mesh.Mesh) -> set[object]:
    """Return the functions and test functions in a form, refusing one that cannot be a rate."""
    if not isinstance(form, ufl.Form) or form.empty():
        raise InputError(
            f"terms must return a UFL form, such as -u['n'] * v['n'] * sim.dx(); found {form!r:.80}"
        )
    for integral in form.integrals():
        found = set(ufl.algorithms.extract_arguments(integral))
        if not found or not found <= set(tests):
            raise InputError("terms: each integral needs a test function from v, and no other")
        tags, wanted = integral.subdomain_data(), np.ravel(integral.subdomain_id()).tolist()
        known = mesh.comm.allreduce(np.unique(getattr(tags, "values", [])).tolist())
        if unknown := set(wanted) - {*known, "everywhere"}:
            raise InputError(
                f"terms: nothing on sim.mesh has the tag {min(unknown)}. Name a zone as in "
                'sim.dx("house"), and a boundary as in sim.ds("left").'
            )
        if integral.integral_type() != "cell" and tags is None and mesh.comm.size > 1:
            raise InputError("terms: on several ranks, only sim.ds() integrates over facets")
    if set(ufl.domain.extract_domains(form)) != {mesh.ufl_domain()}:
        raise InputError(
            "terms: write the form on sim.mesh, which is a copy of your mesh, and with sim.dx()"
        )
    return {*form.coefficients(), *ufl.algorithms.extract_arguments(form)}

"""A user's own weak form T(u; v), added to d/dt ∫ u v. With lumped mass M, u′ gains M⁻¹ T(u).

DOLFINx assembles it and its Jacobian T′ on a mixed space of the species that it involves. The
prolongation P copies those species from a state into that space, so in a state's terms the form is
Pᵀ T, and its Jacobian Pᵀ T′ P.
"""

from collections.abc import Callable, Mapping
from typing import NoReturn

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, suggest
from aedes_fem.base.parallel import Comm, root_first
from aedes_fem.solver.backend.form_cache import cached_jit
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.user_terms.form_checks import check_form, check_linear_in_test_function
from aedes_fem.solver.user_terms.form_timing import time_formulas
from aedes_fem.solver.user_terms.functions import Functions

type BySpecies = Mapping[str, ufl.core.expr.Expr]

PREFIX = "terms_"  # of PETSc's options for `WeakForm.solve_stage`


class _SpeciesLookup(dict[str, ufl.core.expr.Expr]):
    """The u or the v that a user indexes, which suggests a species for a misspelt name."""

    def __missing__(self, name: str) -> NoReturn:
        raise InputError(f"terms: unknown species '{name}'. {suggest(str(name), self)}")


class WeakForm:
    """The `OperatorTerm` M⁻¹ T(u). Built and called collectively.

    `write_form` returns T, given u and v by species. In it, the constant `time` is the day.
    """

    def __init__(
        self,
        layout: Layout,
        functions: Functions,
        write_form: Callable[[BySpecies, BySpecies], ufl.Form],
        time: dolfinx.fem.Constant,
    ) -> None:
        self._time = time
        self._layout = layout
        comm = layout.space.comm

        u = _SpeciesLookup()
        v = _SpeciesLookup()
        for index, name in enumerate(layout.names):
            u[name] = dolfinx.fem.Function(functions.space_of(name), name=name)
            # Test functions of one space would be equal, so each species' is a part of its own.
            v[name] = ufl.TestFunction(functions.space_of(name), part=index)
        form = write_form(_SpeciesLookup(u), _SpeciesLookup(v))
        check_form(form, v.values(), functions.mesh)
        self.species = _involved_species(form, u, v, layout)
        self.time_formulas = time_formulas(form, time)

        elements = [functions.space_of(name).ufl_element() for name in self.species]
        mixed_space = dolfinx.fem.functionspace(functions.mesh, basix.ufl.mixed_element(elements))
        self._mixed_state = dolfinx.fem.Function(mixed_space)
        mixed_test = ufl.TestFunction(mixed_space)
        replacements = {}
        for index, name in enumerate(self.species):
            replacements[u[name]] = self._mixed_state[index]
            replacements[v[name]] = mixed_test[index]
        form = ufl.replace(ufl.algorithms.expand_derivatives(form), replacements)
        self._rates_form = _compile(form, comm)
        self._jacobian_form = _compile(_jacobian_of(form, self._mixed_state), comm)

        # The places in a state of the species involved, and the lumped mass at each.
        places = np.arange(layout.size)
        self._places = np.concatenate([places[layout.slices[name]] for name in self.species])
        self._mass = np.concatenate([layout.weights(name) for name in self.species])
        self._prolongation = self._prolongation_to(mixed_space)
        self._x = self._prolongation.createVecRight()
        self._y = self._prolongation.createVecRight()

        self._mixed_rates = dolfinx.fem.Function(mixed_space)
        self._mixed_jacobian = dolfinx.fem.petsc.create_matrix(self._jacobian_form)
        self._jacobian: PETSc.Mat = None  # Pᵀ T′ P, from the first `linearise` on
        self._stage_solver = PETSc.KSP().create(comm)
        self._stage_solver.setOptionsPrefix(PREFIX)
        self._factorised_tau: float | None = None

    def add_rates(self, day: float, state: Floats, scale: float, out: Floats) -> None:
        """Set out += scale · M⁻¹ T(state)."""
        self._load(day, state)
        rates = self._mixed_rates.x
        rates.array[:] = 0
        dolfinx.fem.assemble_vector(rates.array, self._rates_form)
        rates.scatter_reverse(dolfinx.la.InsertMode.add)

        self._prolongation.multTranspose(rates.petsc_vec, self._y)
        out[self._places] += scale * self._y.array_r / self._mass

    def linearise(self, day: float, state: Floats) -> None:
        """Assemble T′ at this state."""
        self._load(day, state)
        self._mixed_jacobian.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._mixed_jacobian, self._jacobian_form)
        self._mixed_jacobian.assemble()

        self._jacobian = self._mixed_jacobian.ptap(self._prolongation, self._jacobian)
        self._factorised_tau = None

    def add_product(self, x: Floats, scale: float, out: Floats) -> None:
        """Set out += scale · M⁻¹ T′ x."""
        self._x.array_w[:] = x[self._places]
        self._jacobian.mult(self._x, self._y)
        out[self._places] += scale * self._y.array_r / self._mass

    def add_transpose(self, x: Floats, scale: float, out: Floats) -> None:
        """Set out += scale · M⁻¹ T′ᵀ x."""
        self._x.array_w[:] = x[self._places]
        self._jacobian.multTranspose(self._x, self._y)
        out[self._places] += scale * self._y.array_r / self._mass

    def solve_stage(self, tau: float, b: Floats) -> Floats:
        """Return (I − τ M⁻¹ T′)⁻¹ b."""
        if tau != self._factorised_tau:
            self._factorise(tau)
        self._y.array_w[:] = self._mass * b[self._places]
        self._stage_solver.solve(self._y, self._x)

        solution = b.copy()
        solution[self._places] = self._x.array_r
        return solution

    def _factorise(self, tau: float) -> None:
        """Give the stage's solver the matrix M − τT′."""
        solver = self._stage_solver
        if solver.getType() is None:
            solver.setOperators(self._jacobian.copy())
            has_direct_solver = self._x.comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")
            options = {"ksp_type": "preonly", "pc_type": "lu" if has_direct_solver else "bjacobi"}
            with petsc_options(options, defaults=True, prefix=PREFIX):
                solver.setFromOptions()

        matrix = solver.getOperators()[0]
        self._jacobian.copy(matrix, PETSc.Mat.Structure.SAME)
        matrix.scale(-tau)
        self._y.array_w[:] = self._mass
        matrix.setDiagonal(self._y, addv=PETSc.InsertMode.ADD_VALUES)
        self._factorised_tau = tau

    def _load(self, day: float, state: Floats) -> None:
        """Give the compiled forms this day and this state."""
        self._time.value = day
        self._x.array_w[:] = state[self._places]
        self._prolongation.mult(self._x, self._mixed_state.x.petsc_vec)
        self._mixed_state.x.scatter_forward()

    def _prolongation_to(self, mixed_space: dolfinx.fem.FunctionSpace) -> PETSc.Mat:
        """Return P, whose row for each degree of freedom has a single 1."""
        layout = self._layout
        space = layout.space

        # A state whose values are the global numbers of P's columns is laid on the mesh like any
        # other, which tells each degree of freedom the column that it copies.
        column_count = len(self._places)
        first_column = space.comm.exscan(column_count) or 0
        numbers = np.zeros(layout.size)
        numbers[self._places] = first_column + np.arange(column_count)
        columns = np.zeros(len(self._mixed_state.x.array), dtype=PETSc.IntType)
        for index, name in enumerate(self.species):
            cell_dofs = mixed_space.sub(index).dofmap.list
            columns[cell_dofs] = space.at_corners(layout.on_sites(numbers, name))

        dofmap = mixed_space.dofmap
        row_count = dofmap.index_map.size_local * dofmap.index_map_bs
        row_starts = np.arange(row_count + 1, dtype=PETSc.IntType)
        return PETSc.Mat().createAIJ(
            ((row_count, None), (column_count, None)),
            csr=(row_starts, columns[:row_count], np.ones(row_count)),
            comm=space.comm,
        )


def _involved_species(form: ufl.Form, u: BySpecies, v: BySpecies, layout: Layout) -> list[str]:
    """Return the species whose u or v is in the form, refusing any that jumps at a kerb."""
    in_form = {*form.coefficients(), *ufl.algorithms.extract_arguments(form)}
    species = [name for name in layout.names if u[name] in in_form or v[name] in in_form]
    for name in species:
        if name in layout.discontinuous:
            raise InputError(
                f"terms cannot involve {name}, whose [[movement]] makes its density "
                "jump between zones. Give it a preference that is one formula for the whole map."
            )
    return species


def _jacobian_of(form: ufl.Form, state: dolfinx.fem.Function) -> ufl.Form:
    """Return the derivative of a form by the state."""
    space = state.function_space
    jacobian = ufl.algorithms.expand_derivatives(ufl.derivative(form, state))
    # This zero keeps a form that is constant in u from having no derivative to compile.
    zero = dolfinx.fem.Constant(space.mesh, 0.0)
    mass = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space))
    return jacobian + zero * mass * ufl.dx(space.mesh)


def _compile(form: ufl.Form, comm: Comm) -> dolfinx.fem.Form:
    check_linear_in_test_function(form)
    tagged_form = _with_shared_tags(form)
    options = root_first(comm, lambda: cached_jit(tagged_form, "your terms"))
    return dolfinx.fem.form(tagged_form, jit_options=options)


def _with_shared_tags(form: ufl.Form) -> ufl.Form:
    """Return the form with the same tags on every integral of a kind, as DOLFINx wants."""
    tags_by_kind = {
        integral.integral_type(): integral.subdomain_data()
        for integral in form.integrals()
        if integral.subdomain_data()
    }
    integrals = []
    for integral in form.integrals():
        if integral.subdomain_data():
            integrals.append(integral)
        else:
            tags = tags_by_kind.get(integral.integral_type())
            integrals.append(integral.reconstruct(subdomain_data=tags))
    return ufl.Form(integrals)

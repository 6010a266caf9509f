"""`Simulation`: a run that a script steps, reads and changes."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from numbers import Integral, Real
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import dolfinx
import numpy as np
import ufl
from pydantic import ValidationError

from aedes_fem.api.public_result import Result
from aedes_fem.api.runs import write_run_page
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import Comm, abort_unless_shared, warn_from_root
from aedes_fem.scenario.content import describe, plain
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.stage_names import refuse_parts, refuse_residents, require_species
from aedes_fem.simulation.accuracy.answers import (
    departures_of,
    is_measured,
    resolved_problem,
    unmeasured_warning,
    verdict_on,
)
from aedes_fem.simulation.accuracy.verdict import Verdict
from aedes_fem.simulation.coefficients.places import unit_density
from aedes_fem.simulation.environment import ScenarioLike, collective, ignored_chance, loaded
from aedes_fem.simulation.run import Run
from aedes_fem.simulation.run_folder import RunFolder, claimed_for_run, final_result
from aedes_fem.simulation.setup.build import require_scheme_for_terms, with_term
from aedes_fem.simulation.setup.terms_scope import TermsScope
from aedes_fem.simulation.steady_states import eigenvalues_of, solve_steady
from aedes_fem.solver.user_terms.form_tools import BySpecies
from aedes_fem.solver.user_terms.functions import Density

type Terms = Callable[["Simulation", BySpecies, BySpecies], ufl.Form]

_SAME_DAY = 1e-8  # days: a script's sum of steps may be off by rounding


class Simulation(TermsScope):
    """A scenario on day 0, ready to be stepped. Under MPI, every rank makes every call.

    `terms(sim, u, v)` returns a UFL form that is added to d/dt ∫ u v, where `u` and `v` hold each
    species and its test function by name. It adds to any terms that the model has. With `out`, the
    usual files are written to that folder.
    Under `solver.accuracy`, the mesh is the one that the scenario alone needs.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        terms: Terms | None = None,
        comm: Comm | None = None,
        *,
        out: str | Path | None = None,
        overwrite: bool = False,
    ) -> None:
        with collective(comm) as self._comm, ExitStack() as stack:
            scenario = loaded(scenario, self._comm)
            if terms is not None:
                require_scheme_for_terms(scenario)
            self._folder: RunFolder | None = None
            if out is not None:
                self._folder = stack.enter_context(
                    claimed_for_run(
                        Path(out),
                        scenario,
                        self._comm,
                        write_run_page,
                        overwrite=overwrite,
                        scripted=True,
                    )
                )

            problem, self._search = resolved_problem(scenario, self._comm)
            super().__init__(problem)
            if terms is not None:
                problem = with_term(problem, self._weak_form(terms))

            # On this communicator, ranks that leave by an exception find one another.
            self._error_comm = self._comm.Dup()
            stack.callback(self._error_comm.Free)
            destination = self._folder.destination if self._folder else None
            self._open_run: Run | None = stack.enter_context(Run(problem, destination))
            self._resources = stack.pop_all()
            self._was_set = False
            self._final_result: Result | None = None
            self._is_changed = False  # from what the scenario alone would do
            self._verdict: Verdict | None = None
            self._warn(ignored_chance(scenario, "Simulation"))
            if terms is not None:
                self._note_change()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        if error is None:
            self.close()
        elif self._open_run:
            abort_unless_shared(self._error_comm, error)
            self._free()

    @property
    def day(self) -> float:
        """The day reached."""
        return self._run.day

    @property
    def totals(self) -> dict[str, float]:
        """The count of each species on the whole map, before today's scheduled releases."""
        counts = self._run.engine.measure(self.day).counts.sum(axis=0)
        return dict(zip(self._problem.model.names, counts.tolist(), strict=True))

    def advance(self, day: float) -> None:
        """Go to this day of the run, with the scenario's interventions on the way."""
        last = self._problem.scenario.days
        if not (isinstance(day, Real) and self.day - _SAME_DAY <= day <= last + _SAME_DAY):
            raise InputError(
                f"advance takes the day to go to, from today's {self.day:g} to the scenario's "
                f"days = {last:g}; found {day!r}"
            )
        with collective(self._comm):
            self._run.advance(last if day > last - _SAME_DAY else round(float(day), 9))
        self.time.value = self.day

    def function(self, species: str) -> dolfinx.fem.Function:
        """Return a copy of a species' density per m²: P1 if it moves, and DG1 if it does not.

        A species whose preference or law makes it jump at a kerb is DG1 too.
        """
        return self._functions.function(self._run.state, self._checked_species(species), self.day)

    def set(self, species: str, density: Density) -> None:
        """Replace a species' density per m², from today on.

        It is a number, a DOLFINx function, a UFL expression, or a callable of x as in
        `Function.interpolate`. Under `[dengue]`, females keep the share of them that is infected.
        """
        run = self._run_to_change("set")
        refuse_residents([self._checked_species(species)], self._problem.model, "set")
        run.assign(species, self._functions.on_sites(density, species))
        self._was_set = True
        self._note_change()
        if self.day == 0 or self._is_over:
            for name in (species, *self._problem.model.parts_of.get(species, ())):
                self._amend(name)

    def release(self, species: str, count: float, where: Mapping[str, Any] | None = None) -> None:
        """Let `count` individuals go now, in a place as a scenario's `where` gives it."""
        run = self._run_to_change("release")
        if not (isinstance(count, Real) and 0 <= float(count) < float("inf")):
            raise InputError(f"release: the count must be a number of 0 or more; found {count!r}")
        try:
            place = Place.model_validate(plain(where or {}))
        except ValidationError as error:
            raise InputError(describe(error, "where")) from None
        refuse_parts([self._checked_species(species)], self._problem.model, "release")
        refuse_residents([species], self._problem.model, "release")
        density, _ = unit_density(self._problem.space, place, "where")
        run.release(species, density, float(count))
        self._note_change()
        if self._is_over:
            self._amend(species)

    def solve_steady(self) -> None:
        """Replace the state by the steady one that Newton's method finds from it, stable or not.

        The equations are today's, with the interventions that act now and no pulses. The day stays
        as it is. If no steady state is found, a `RunError` says so, and nothing changes.
        """
        run = self._run_to_change("solve_steady")
        with collective(self._comm):
            self._warn(solve_steady(run))
        self._was_set = True
        self._note_change()
        if self.day == 0 or self._is_over:
            for species in self._problem.model.names:
                self._amend(species)

    def eigenvalues(self, count: int = 6) -> np.ndarray:
        """Return the rightmost eigenvalues of today's equations, linearised at the present state.

        They are complex rates per day, in falling order of their real parts. A steady state is
        unstable if the first of those is above 0.
        """
        if not (isinstance(count, Integral) and count >= 1):
            raise InputError(
                f"eigenvalues: the count must be 1 or more, and whole; found {count!r}"
            )
        with collective(self._comm):
            eigenvalues, warnings = eigenvalues_of(self._run, int(count))
            self._warn(warnings)
        return eigenvalues

    def result(self) -> Result:
        """Return the run so far, whose last row is `totals`. On the last day, also finish `out`."""
        with collective(self._comm):
            if not self._is_over:
                return Result.wrap(self._run.result())
            if self._final_result is None:
                self._measure()
                finish = self._folder.finish if self._folder else final_result
                self._final_result = Result.wrap(finish(self._run, comparable=not self._was_set))
            return self._final_result

    def close(self) -> None:
        """Finish `out` if this is the last day, and free the solver. A `with` block does this."""
        try:
            if self._open_run and self._folder and self._is_over:
                self.result()
        finally:
            self._free()

    def _free(self) -> None:
        self._open_run = None
        self._resources.close()

    @property
    def _run(self) -> Run:
        if not hasattr(self, "_open_run"):
            raise InputError(
                "the simulation is still being set up, so it has no state. Inside terms, the day "
                "is sim.time and the species are in u."
            )
        if self._open_run is None:
            raise InputError("the simulation is closed. Read or change it inside its with block.")
        return self._open_run

    @property
    def _is_over(self) -> bool:
        return self.day >= self._problem.scenario.days

    def _run_to_change(self, call: str) -> Run:
        run = self._run
        if self._folder and self._final_result:
            raise InputError(
                f"{call}: result() has finished {self._folder.path}, so the run "
                f"cannot change. Call {call} before it."
            )
        return run

    def _measure(self) -> None:
        """Add its error to a finished run, unless a second solution could not repeat the run."""
        if self._is_changed or not is_measured(self._problem.scenario):
            return
        with without_warnings():
            result = self._run.result()
        self._verdict = verdict_on(
            self._problem, self._search, result, departures_of(self._run), lambda _: None
        )
        self._run.engine.observers.append(self._verdict)

    def _note_change(self) -> None:
        """Record that the run is no longer that of its scenario, so its error is not known."""
        if self._is_changed:
            return
        self._is_changed = True
        if self._verdict:
            self._run.engine.observers.remove(self._verdict)
        if self._search:
            self._warn([unmeasured_warning("a run that a script has changed")])

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._run.warnings:
                self._run.warnings.append(warning)
                warn_from_root(self._comm, warning)

    def _amend(self, species: str) -> None:
        """Show a script's change to a species in today's row.

        On day 0 the change is part of the start, and on the last day no later row could show it.
        """
        self._final_result = None
        with collective(self._comm):
            self._run.amend(species)
            if self._run.output:
                self._run.output.amend(species)

    def _checked_species(self, species: str) -> str:
        require_species(species, self._problem.model, "Simulation")
        return species

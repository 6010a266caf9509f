"""What a user asks to differentiate: a formula of figures, forms of the state, or their sum."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import dolfinx
import numpy as np
import ufl

from aedes_fem.adjoint.state import Weights
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.observers.integrals import Forms, FormSums
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.build import following
from aedes_fem.simulation.setup.form_scope import FormScope, symbols_refused
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.stepping.tolerances import tolerance_of
from aedes_fem.solver.user_terms.form_tools import BySpecies
from aedes_fem.solver.user_terms.scalar_form import ScalarForm
from aedes_fem.studies.measures import require_costs
from aedes_fem.studies.sensitivities.objective import FEMALE_DAYS, Objective

type WriteForm = Callable[[Any, BySpecies], ufl.Form]  # of sim and u


class FunctionalScope(FormScope):
    """The `sim` of an objective, which may hold the control of an optimiser."""

    def __init__(self, layout: Layout, control_key: str | None = None) -> None:
        super().__init__(layout)
        self._layout = layout
        self._control = None
        if control_key:
            self._control = self._functions.from_sites(np.zeros(layout.space.sites), control_key)

    @property
    def control(self) -> dolfinx.fem.Function:
        """The control, with the values that are being tried."""
        if self._control is None:
            raise InputError("only the forms of a ReducedFunctional have sim.control")
        return self._control

    def parameter(self, parameter: object) -> NoReturn:
        """Refuse a parameter, since the gradient would leave out the form's own share in it."""
        raise InputError(
            f"sim.parameter serves only in terms, so an objective cannot read '{parameter}'. Write "
            "a number or sim.interpolate(data), or sim.control for the field that is optimised."
        )

    def set_control(self, values: Floats) -> None:
        """Give the control these values at the sites. Collective."""
        self._functions.fill(self.control, values)

    def compiled(self, write_form: WriteForm, key: str) -> ScalarForm:
        """Return the form that a user's function writes. Collective."""
        write = partial(write_form, self)
        with symbols_refused(key, "a number or sim.control for a parameter"):
            return ScalarForm(key, self._layout, self._functions, write, self.time, self._control)


class Functional:
    """`of`, plus the integral of `over_time`. Its methods are collective.

    Call `set_up` once, and then have each run `observed`.
    """

    def __init__(
        self, scenario: Scenario, of: str | WriteForm | None, over_time: WriteForm | None
    ) -> None:
        if of is None and over_time is None:
            of = FEMALE_DAYS
        if not (of is None or isinstance(of, str) or _takes_sim_and_u(of)):
            raise InputError(f"of: expected a formula or a function of sim and u; found {of!r:.80}")
        if not (over_time is None or _takes_sim_and_u(over_time)):
            raise InputError(
                f"over_time: expected a function of sim and u; found {over_time!r:.80}"
            )

        self.warnings: list[str] = []
        self._formula = None
        self._writers: dict[str, WriteForm] = {}
        self._forms: dict[str, ScalarForm] = {}
        self._sums: FormSums  # of the latest run
        parts = []
        if isinstance(of, str):
            model = scenario.solved_model
            self._formula = Objective(of, model, scenario.area_names, scenario.constants)
            require_costs(self._formula.figures, scenario)
            self.warnings += self._formula.warnings
            parts.append(of)
        elif of is not None:
            self._writers["of"] = of
            parts.append("your form")
        if over_time is not None:
            self._writers["over_time"] = over_time
            parts.append("your sum over time")
        self.text = " + ".join(parts)

    def set_up(self, problem: Problem, scope: FunctionalScope) -> Problem:
        """Compile the forms, and return the problem with steps that follow their changes."""
        self._forms = {key: scope.compiled(write, key) for key, write in self._writers.items()}
        for key, form in self._forms.items():
            if form.has_condition:
                self.warnings.append(
                    f"{key}: the form has a condition on a density. If it jumps there, the "
                    "derivatives leave out that the jump moves."
                )
        running = self._forms.get("over_time")
        if running and running.time_formulas:
            return following(problem, running.time_formulas)
        return problem

    def observed(self, problem: Problem) -> Problem:
        """Return a problem whose one run adds the forms up."""
        scenario = problem.scenario
        final = self._forms.get("of")
        running = self._forms.get("over_time")
        self._sums = FormSums(final, running, scenario.days, tolerance_of(scenario.solver))
        return problem.observed_by(self._sums)

    def value(self, result: Result) -> float:
        """Return its value in the run that was last observed."""
        return self._sums.value + (self._formula.value(result) if self._formula else 0)

    def weights(self, result: Result) -> Weights:
        """Return its derivatives by the figures of that run."""
        by_figure = self._formula.weights(result) if self._formula else {}
        return {**by_figure, Forms(self._sums): 1.0}

    @property
    def by_control(self) -> Floats | float:
        """Its derivative in that run by the control that the forms hold, for each m² of a site."""
        return self._sums.by_control


def _takes_sim_and_u(function: Any) -> bool:
    try:
        inspect.signature(function).bind("sim", "u")
    except (TypeError, ValueError):
        return False
    return not isinstance(function, ufl.Form)

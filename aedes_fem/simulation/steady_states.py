"""A problem's equations as they stand on one day, and what that leaves out. All is collective."""

import math
from collections.abc import Sequence

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.interventions.schedule import Schedule
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Run
from aedes_fem.solver.instant import ForcedPeriod
from aedes_fem.solver.matrix_free import Eigenvalues
from aedes_fem.solver.steady.eigenvalues import rightmost
from aedes_fem.solver.steady.frozen import Frozen, Unknowns
from aedes_fem.solver.steady.linear import LinearSolver, NoSolution
from aedes_fem.solver.steady.newton import AT_REST, steady_near
from aedes_fem.solver.steady.on_map import FrozenOnMap
from aedes_fem.solver.steady.well_mixed import FrozenWellMixed

_BEFORE_THE_END = 1e-6  # days. Nothing acts after the last day, so there the moment before counts


def frozen_on(problem: Problem, schedule: Schedule, day: float) -> Frozen:
    """Return the equations with the coefficients and the lasting interventions of a day."""
    day = min(day, problem.scenario.days - _BEFORE_THE_END)
    instant = ForcedPeriod(day, math.inf, schedule.forcing(problem.space, day)).at(day)
    kind = FrozenWellMixed if problem.scenario.solver.well_mixed else FrozenOnMap
    return kind(problem.equations, instant)


def refuse_dengue(scenario: Scenario, key: str) -> None:
    """Refuse to seek steady states, or their stability, with the virus."""
    if scenario.dengue:
        raise InputError(
            f"{key}: with [dengue] the cases only add up, so no state is steady. Remove that "
            "table to study the mosquitoes, which it does not change."
        )


def freezing_warnings(problem: Problem, schedule: Schedule, day: float) -> list[str]:
    """Return a warning on each way in which `frozen_on` differs from the run."""
    moment = min(day, problem.scenario.days - _BEFORE_THE_END)
    warnings = []
    if pulsed := dict.fromkeys(pulse.key for pulse in schedule.pulses):
        warnings.append(
            f"a steady state leaves out releases at instants ({', '.join(pulsed)}). Give a "
            "per_day to have their mean rate in it."
        )

    last_day = problem.scenario.days
    acting = schedule.acting_keys(moment)
    on = []
    off = []
    for key, intervention in problem.scenario.interventions().items():
        if key in pulsed:
            continue
        is_lasting = intervention.start == 0 and intervention.stop(last_day) >= last_day
        if key not in acting:
            off.append(key)
        elif key in schedule.monitors or not is_lasting or getattr(intervention, "every", None):
            on.append(key)
    if off:
        warnings.append(f"a steady state leaves out what is off on day {day:g}: {', '.join(off)}")
    if on:
        warnings.append(
            f"a steady state keeps up for ever what acts on day {day:g}: {', '.join(on)}"
        )
    if problem.equations.varies or schedule.varies:
        warnings.append(
            f"a steady state takes whatever changes over time as it is on day {day:g}, so it is "
            "not where a run would settle"
        )
    return warnings


def solve_steady(run: Run) -> list[str]:
    """Move a run to the steady state that Newton's method finds from there. Return the warnings."""
    problem = run.problem
    refuse_dengue(problem.scenario, "solve_steady")
    layout = problem.layout
    frozen = frozen_on(problem, run.engine.schedule, run.day)
    guess = frozen.from_map(run.state)
    try:
        with LinearSolver(problem.space.comm) as solver:
            state, unrest, has_settled = steady_near(frozen, guess, solver)
    except NoSolution as error:
        raise RunError(
            f"solve_steady: no steady state was found from this state, since {error}. The state "
            "is as it was. There may be none nearby: advance towards one, or set a closer guess."
        ) from None

    on_map = frozen.on_map(frozen.unknowns.without_negatives(state))
    for name in layout.names:
        run.assign(name, layout.on_sites(on_map, name, run.day))
    warnings = freezing_warnings(problem, run.engine.schedule, run.day)
    warnings += _absence_warnings(frozen.unknowns, layout.names, guess, state)
    if has_settled:
        warnings.append(
            "solve_steady: Newton's method found no steady state near this one, so the population "
            "was left to settle. An unstable state needs a closer guess."
        )
    if unrest > 10 * AT_REST:
        warnings.append(
            f"solve_steady: this state is only nearly steady: it still changes by {unrest:.0e} of "
            "itself a day, as a bubble does that drifts"
        )
    return warnings


def _absence_warnings(
    unknowns: Unknowns, names: Sequence[str], guess: Floats, state: Floats
) -> list[str]:
    """Return a warning if a steady state is empty, or lacks a species that its guess had."""
    before = unknowns.means(guess)
    after = unknowns.means(unknowns.without_traces(state, float(before.max())))
    advice = "If you seek a state with more in it, set a guess that is closer to that."
    if (after <= 0).all():
        return [f"solve_steady: the state that was found is empty. {advice}"]
    lost = [name for name, old, new in zip(names, before, after, strict=True) if old > 0 >= new]
    if lost:
        return [
            f"solve_steady: the state that was found has no {' or '.join(lost)}, although the "
            f"guess had some. {advice}"
        ]
    return []


def eigenvalues_of(run: Run, count: int) -> tuple[Eigenvalues, list[str]]:
    """Return the rightmost eigenvalues at a run's present state, and the warnings on them."""
    refuse_dengue(run.problem.scenario, "eigenvalues")
    frozen = frozen_on(run.problem, run.engine.schedule, run.day)
    try:
        with LinearSolver(run.problem.space.comm) as solver:
            jacobian = frozen.jacobian(frozen.from_map(run.state))
            eigenvalues = rightmost(jacobian, count, solver)
    except NoSolution as error:
        raise RunError(
            f"eigenvalues: {error}. Ask for fewer: a species that stays in place gives a crowd of "
            "nearly equal ones."
        ) from None
    return eigenvalues, freezing_warnings(run.problem, run.engine.schedule, run.day)

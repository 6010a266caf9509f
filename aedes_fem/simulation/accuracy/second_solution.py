"""The error of a run on the cells that its user chose, from a second solution. All is collective.

The second solution has cells of twice the size and twice the tolerance, so it is cheap. An error
is taken to fall only in proportion to the cell size, as it does where the edge of a treatment or of
a release cuts through cells. Where densities are smooth it falls faster, and is then overstated up
to three times. Nor can larger cells show what is too small for the run's own. So a small run,
for which that takes only a second or two, is solved on smaller cells too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aedes_fem.base.errors import InputError, Interrupted, RunError
from aedes_fem.base.notices import without_warnings
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.errors import Errors, differences
from aedes_fem.simulation.accuracy.resolution import Resolution, with_solver
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Watcher, simulate
from aedes_fem.simulation.setup.build import bare_mesh_for
from aedes_fem.solver.stepping.tolerances import tolerance_of

# These were fitted by hand, on the seeds that `search.py` names. On other seeds, `hunt.py` shows
# runs that are off in silence if these are too lax.
_SAFETY = 1.25  # Roache's (1994) factor, where a finer solution gives the estimate
_LEAST_COARSENING = 1.4  # kerbs keep cells small, and so little change would say little
# The work of a finer solution, in unknowns times steps, of which 1e7 take about half a second.
_AFFORDED_IN_ADDITION = 3e7
_AFFORDED_IF_NO_OTHER = 3e8


class _Coarser(NamedTuple):
    differences: Errors
    coarsening: float  # its cell size over that of the run


def measured_errors(problem: Problem, result: Result, watch: Watcher) -> Errors | None:
    """Return the errors of a problem's result, or None if no other solution can be afforded."""
    mesh = result.summary["mesh"]
    unknowns = mesh["vertices"] * len(result.totals)
    finer_work = 2 ** mesh["dimension"] * unknowns * result.summary["steps"]
    with without_warnings():
        coarser = _unless_it_fails(_compared_with_coarser, problem, result, watch)
        if coarser is None:
            if finer_work > _AFFORDED_IF_NO_OTHER:
                return None
            finer = _unless_it_fails(_compared_with_finer, problem, result, watch)
            return None if finer is None else 2 * finer

        errors = 1 / (coarser.coarsening - 1) * coarser.differences
        if finer_work > _AFFORDED_IN_ADDITION:
            return errors
        finer = _unless_it_fails(_compared_with_finer, problem, result, watch)
    if finer is None:
        return errors
    # Three solutions show by what factor each halving lowers the error: 2 or 4, for order 1 or 2.
    gain = float(np.clip(errors.largest / max(finer.largest, 1e-300), 2, 4))
    return _SAFETY * gain / (gain - 1) * finer


def _compared_with_coarser(problem: Problem, result: Result, watch: Watcher) -> _Coarser | None:
    scenario = _on_larger_cells(problem.scenario)
    if scenario is None:
        return None
    bare = bare_mesh_for(scenario, problem.space.comm)
    mesh = result.summary["mesh"]
    coarsening = (mesh["cells"] / bare.facts()["cells"]) ** (1 / mesh["dimension"])
    if coarsening < _LEAST_COARSENING:
        return None
    other = _solution(problem, Resolution(bare, 2 * tolerance_of(scenario.solver)), watch)
    return _Coarser(differences(result, other), coarsening)


def _compared_with_finer(problem: Problem, result: Result, watch: Watcher) -> Errors:
    scenario = problem.scenario
    own = Resolution(bare_mesh_for(scenario, problem.space.comm), tolerance_of(scenario.solver) / 2)
    return differences(result, _solution(problem, own.halved(problem.space.comm), watch))


def _solution(problem: Problem, resolution: Resolution, watch: Watcher) -> Result:
    scenario = with_solver(problem.scenario, cross_check=False)
    return simulate(resolution.problem(scenario, problem.space.comm), watch)


def _unless_it_fails[T](compare: Callable[..., T], *arguments: object) -> T | None:
    """Return None for a comparison that fails, since that must not cost the run its result.

    A tiny zone may be lost, a fixed step be too long, or a file have been moved meanwhile.
    """
    try:
        return compare(*arguments)
    except Interrupted:
        raise
    except (InputError, RunError):
        return None


def _on_larger_cells(scenario: Scenario) -> Scenario | None:
    """Return a scenario with cells of twice the size, or None if its mesh is the user's own."""
    domain = scenario.domain
    changes: dict[str, object] = {"cell_size": 2 * domain.cell_size}
    if domain.refine:
        changes = {"refine": domain.refine - 1}
    elif domain.mesh:
        return None
    else:
        if domain.release_cell_size:
            changes["release_cell_size"] = 2 * domain.release_cell_size
        if domain.zone_cell_size:
            changes["zone_cell_size"] = {z: 2 * size for z, size in domain.zone_cell_size.items()}
    return scenario.model_copy(update={"domain": domain.model_copy(update=changes)})

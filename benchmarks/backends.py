"""What it costs to let PETSc's SNES and KSP solve, in place of the built-in stepper."""

from pathlib import Path

from benchmarks import cases
from benchmarks.timing import Rows, in_turns, simulation_entrant

_SETTINGS = {
    "the default": {},
    '`backend = "petsc"`': {"solver.backend": "petsc"},
    'and `scheme = "newton"`': {"solver.backend": "petsc", "solver.scheme": "newton"},
}


def backends(folder: Path, _: Path | None) -> Rows:
    """Case A under each setting, in one process and in turns. The first is the unit of time."""
    yield ["Case A", "Steps", "Error", "Stepping", "Over the default"]
    scenario = cases.releases(folder)
    entrants = {
        name: simulation_entrant(scenario.with_changes(changes))
        for name, changes in _SETTINGS.items()
    }
    runs = in_turns(entrants)
    for name, run in runs.items():
        yield [
            name,
            str(run.steps),
            f"{cases.error_in_town(run.females, 'plain'):+.2%}",
            f"{run.seconds:.2f} s",
            f"{run.seconds / runs['the default'].seconds:.1f}×",
        ]

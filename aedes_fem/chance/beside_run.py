"""The replicates that `run` makes beside its deterministic run. Everything here is collective."""

import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.files import replacing, write_text
from aedes_fem.base.parallel import Comm, on_root, warn_from_root
from aedes_fem.chance.ensemble import Ensemble
from aedes_fem.chance.fates import elimination_table, fates_of
from aedes_fem.chance.outcomes import Outcomes
from aedes_fem.results import folder as names
from aedes_fem.results.replicates import SURVIVORS
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.answers import resolved_problem
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Progress
from aedes_fem.simulation.setup.build import build_problem, mesh_for


class BesideRun:
    """A run's replicates. Making this refuses a scenario that cannot have any.

    `progress` counts runs, of which the deterministic one is the first.
    """

    def __init__(self, scenario: Scenario, comm: Comm, progress: Progress) -> None:
        self._comm = comm
        self._progress = progress
        mesh = None if scenario.solver.adapts else mesh_for(scenario, comm)

        def build(alone: Comm) -> Problem:
            if mesh is not None:
                return build_problem(scenario, alone, mesh)
            problem, _ = resolved_problem(scenario, alone)
            return problem

        self._ensemble = Ensemble(scenario, comm, build)

    def deterministic_progress(self, day: float, last_day: float) -> None:
        """Show how far the deterministic run has come."""
        self._progress(day / last_day, 1 + self._ensemble.size)

    def added_to(self, result: Result, folder: Path | None = None) -> Result:
        """Run the replicates, write their files in any `folder`, and return a result with them."""
        began = time.perf_counter()
        problem = self._ensemble.problem
        settings = problem.scenario.chance
        assert settings is not None
        outcomes = self._outcomes(folder)
        replicates = outcomes.replicates(problem)
        fates = fates_of(problem.model, replicates)

        warnings = result.summary.setdefault("warnings", [])
        for warning in outcomes.warnings.tolist():
            if warning not in warnings:
                warnings.append(warning)
                warn_from_root(self._comm, warning)
        result.summary["timings"]["replicates"] = time.perf_counter() - began
        step, step_error = outcomes.steps.tolist()
        result.summary["chance"] = {
            "replicates": settings.replicates,
            "seed": settings.seed,
            "reach": settings.reach,
            "step": step,
            "step_error": None if np.isnan(step_error) else step_error,
            "elimination": fates[0]["none_left"],
            "fates": fates,
        }

        def write(folder: Path) -> None:
            replicates.write(folder)
            write_text(folder / names.ELIMINATION, elimination_table(fates, replicates))
            if not problem.scenario.solver.well_mixed:
                surviving = settings.replicates - fates[0]["none_left"]["count"]
                _write_survivors(folder, problem, outcomes, surviving)

        if folder is not None:
            on_root(self._comm, lambda: write(folder))
        return replace(result, _replicates=replicates)

    def _outcomes(self, folder: Path | None) -> Outcomes:
        def progress(done: float, total: float) -> None:
            self._progress(1 + done, 1 + total)

        ensemble = self._ensemble
        if folder is None:
            return ensemble.run(progress)
        journal = ensemble.journal_in(folder / names.REPLICATE_JOURNAL)
        on_root(self._comm, lambda: names.clear_replicate_journal(folder, but_for=journal.key))
        has_fields = not ensemble.problem.scenario.solver.well_mixed
        return ensemble.run(
            progress, journal, folder / names.FIRST_REPLICATE if has_fields else None
        )


def check_replicates(problem: Problem) -> None:
    """Refuse a problem whose replicates could not start."""

    def build(alone: Comm) -> Problem:
        return build_problem(problem.scenario, alone, problem.mesh_file)

    Ensemble(problem.scenario, problem.space.comm, build)


def _write_survivors(folder: Path, problem: Problem, outcomes: Outcomes, surviving: int) -> None:
    """Write the mesh, and the mean density by vertex in the replicates that have survivors."""
    space = problem.space
    densities = np.empty(space.vertices)
    densities[space.vertex_numbers] = outcomes.survivors / space.vertex_weights / max(surviving, 1)
    with replacing(folder / names.SURVIVORS) as partial:
        shutil.copyfile(problem.mesh_file.path, partial)
        with hdf5.extending(partial) as file:
            file[SURVIVORS] = densities

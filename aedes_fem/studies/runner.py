"""The one way in which studies run scenarios: spread over the ranks, and remembered on disk."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from aedes_fem.base.cache import digest
from aedes_fem.base.errors import AedesError, InputError, Interrupted, RunError
from aedes_fem.base.files import write_text, writing
from aedes_fem.base.notices import recorded_warnings, without_warnings
from aedes_fem.base.parallel import Comm, on_root, shared_errors, stop_requests, warn_from_root
from aedes_fem.base.version import __version__
from aedes_fem.results import folder as names
from aedes_fem.results.result import Result
from aedes_fem.scenario.identity import identity
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Progress, Watcher, simulate
from aedes_fem.simulation.setup.build import build_problem, mesh_for
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.solver.space.space import Space

COMM_SELF = MPI.COMM_SELF
_ROWS = 400  # that a study keeps of a run


class Runner:
    """Runs the scenarios of one study. Its methods are collective over `comm` unless they say.

    Its runs are silent, since most are trials. A study passes on the warnings of those that count.
    """

    def __init__(self, folder: Path, comm: Comm, resume: bool, progress: Progress) -> None:
        self.folder, self.comm = folder, comm
        self._resume, self._progress = resume, progress
        self._journal, self._is_open = folder / names.JOURNAL, False
        self._early: dict[Path, str] = {}  # entries that wait for the journal to open
        self._spaces: dict[int, tuple[Path, Space]] = {}  # the last one, by number of ranks
        self._done = self._expected = 0.0
        self._warned: set[str] = set()

    def begin(self, scenario: Scenario, expected_runs: int) -> Problem:
        """Check a scenario in full, and only then clear earlier results. Return its problem."""
        problem = self.check(scenario)
        self._expected = expected_runs
        self.open_journal()
        return problem

    def check(self, scenario: Scenario) -> Problem:
        """Return a scenario's problem, once any earlier run that it starts from is seen to fit."""
        problem = self.problem(scenario, self.comm)
        if scenario.initial.earlier:
            with without_warnings():
                starting_state(problem)
        return problem

    def open_journal(self) -> None:
        """Clear the folder unless the study is resumed, and create the journal of its runs."""

        def prepare() -> None:
            if not self._resume:
                names.clear(self.folder)
            with writing(self._journal):
                self._journal.mkdir(exist_ok=True)
            while self._early:
                write_text(*self._early.popitem())

        on_root(self.comm, prepare)
        self._is_open = True

    def problem(self, scenario: Scenario, comm: Comm) -> Problem:
        """Return a scenario's problem, reusing the last mesh. Collective over this `comm`."""
        with without_warnings(), recorded_warnings() as of_the_mesh:
            mesh = mesh_for(scenario, comm)
        if comm.size not in self._spaces or self._spaces[comm.size][0] != mesh.path:
            self._spaces.pop(comm.size, None)
            self._spaces[comm.size] = (mesh.path, Space(mesh.open(), comm))
        with without_warnings():
            problem = build_problem(scenario, comm, mesh, self._spaces[comm.size][1])
        return replace(problem, warnings=[*comm.bcast(of_the_mesh), *problem.warnings])

    def run(self, scenario: Scenario) -> Result:
        """Run one scenario on all the ranks together."""
        return self.result(scenario, self.comm)

    def run_each(self, scenarios: Sequence[Scenario]) -> list[Result | AedesError]:
        """Run each scenario on one rank, so that the results do not depend on the rank count."""
        keys = [digest(scenario.model_dump_json(warnings=False)) for scenario in scenarios]
        distinct = dict(zip(keys, scenarios, strict=True))
        outcomes = self.share([partial(self.result, s, COMM_SELF) for s in distinct.values()])
        by_key = dict(zip(distinct, outcomes, strict=True))
        return [by_key[key] for key in keys]

    def warn(self, warnings: Iterable[str]) -> None:
        """Give these as warnings of the study, each once. Rank 0 may call this alone."""
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                warn_from_root(self.comm, warning)

    def run_all(self, scenarios: Sequence[Scenario]) -> list[Result]:
        """As `run_each`, but raise the first failure."""
        return succeeded(self.run_each(scenarios))

    def share[T](self, tasks: Sequence[Callable[[], T]]) -> list[T | AedesError]:
        """Deal the tasks out to the ranks. Return what each gave, or how it failed."""
        mine: dict[int, T | AedesError] = {}
        with shared_errors(self.comm):
            for index in range(self.comm.rank, len(tasks), self.comm.size):
                try:
                    mine[index] = tasks[index]()
                except (Interrupted, _JournalError):
                    raise
                except (InputError, RunError) as error:
                    mine[index] = error
        everyone = {index: v for part in self.comm.allgather(mine) for index, v in part.items()}
        return [everyone[index] for index in range(len(tasks))]

    def cached(
        self,
        kind: str,
        scenario: Scenario,
        comm: Comm,
        compute: Callable[[Callable[[object], None]], Any],
    ) -> Any:
        """Return what `compute` gives, or what the journal has of it. Collective over `comm`.

        Until the study begins, nothing is written, so a question can be checked by a run.
        """
        key = on_root(comm, lambda: digest(kind, __version__, sorted(identity(scenario).items())))
        path = self._journal / f"{key}.json"
        text = on_root(comm, lambda: _read_entry(path) if self._is_open or self._resume else None)
        if text is None:
            with stop_requests(comm) as stop_requested, without_warnings():

                def watch(*_: object) -> None:
                    if stop_requested():
                        raise Interrupted(
                            "stopped. Finished runs are kept: continue with --resume."
                        )

                text = comm.bcast(json.dumps(compute(watch)))
                try:
                    on_root(comm, lambda: self._keep(path, text))
                except RunError as error:
                    raise _JournalError(str(error)) from None
                watch()
        self._done += self.comm.size / comm.size  # the other ranks keep about the same pace
        self._progress(self._done, max(self._expected, self._done))
        return json.loads(text)

    def result(self, scenario: Scenario, comm: Comm) -> Result:
        """Return a run, or what the journal has of it. Collective over this `comm`."""

        def compute(watch: Watcher) -> dict[str, Any]:
            return simulate(self.problem(scenario, comm), watch).to_dict()

        return Result.from_dict(self.cached("run", scenario, comm, compute))

    def _keep(self, entry: Path, text: str) -> None:
        if self._is_open:
            write_text(entry, text)
        else:
            self._early[entry] = text


class _JournalError(RunError):
    """The disk failed, which is no fault of the run at hand."""


def succeeded[T](outcomes: Sequence[T | AedesError]) -> list[T]:
    """Return the outcomes of tasks, raising the first failure."""
    for outcome in outcomes:
        if isinstance(outcome, AedesError):
            raise outcome
    return [outcome for outcome in outcomes if not isinstance(outcome, AedesError)]


def with_few_rows(scenario: Scenario) -> Scenario:
    """Return a scenario that records only as many rows as a curve needs."""
    return scenario.with_changes(
        {"output.every": max(scenario.output.every, scenario.days / _ROWS)}
    )


def _read_entry(path: Path) -> str | None:
    try:
        json.loads(text := path.read_text(encoding="utf-8"))
    except (OSError, ValueError):  # not there, or cut short by a power failure
        return None
    return text

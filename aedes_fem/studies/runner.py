"""The one way in which studies run scenarios: spread over the ranks, and kept in a journal.

The journal is a folder with a JSON file for each finished run. A resumed study takes the same path
as before, and finds those runs there.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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
_MOST_ROWS = 400  # that a study keeps of a run


# It is given a function to call now and then, which raises if the study has been asked to stop.
type _Computation = Callable[[Callable[[object], None]], Any]


class _MeshSpace(NamedTuple):
    mesh: Path
    space: Space


class Runner:
    """Runs the scenarios of one study. Its methods are collective, unless they say otherwise.

    Its runs are silent, since most are trials. A study passes on the warnings of those that count.
    """

    def __init__(self, folder: Path, comm: Comm, resume: bool, progress: Progress) -> None:
        self.folder = folder
        self.comm = comm
        self._resume = resume
        self._progress = progress
        self._journal = folder / names.JOURNAL
        self._is_open = False
        self._early_entries: dict[Path, str] = {}  # that wait for the journal to open
        self._last_spaces: dict[int, _MeshSpace] = {}  # by number of ranks
        self._runs_done = 0.0
        self._runs_expected = 0.0
        self._warned: set[str] = set()

    def begin(self, scenario: Scenario, expected_runs: int) -> Problem:
        """Check a scenario in full, and only then clear earlier results. Return its problem."""
        problem = self.check(scenario)
        self._runs_expected = expected_runs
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
            for entry, text in self._early_entries.items():
                write_text(entry, text)
            self._early_entries.clear()

        on_root(self.comm, prepare)
        self._is_open = True

    def problem(self, scenario: Scenario, comm: Comm) -> Problem:
        """Return a scenario's problem, reusing the last mesh. Collective over this `comm`."""
        with without_warnings(), recorded_warnings() as mesh_warnings:
            mesh = mesh_for(scenario, comm)
        spaces = self._last_spaces
        if comm.size not in spaces or spaces[comm.size].mesh != mesh.path:
            spaces.pop(comm.size, None)  # so that two are never in memory at once
            spaces[comm.size] = _MeshSpace(mesh.path, Space(mesh.open(), comm))
        with without_warnings():
            problem = build_problem(scenario, comm, mesh, spaces[comm.size].space)
        return replace(problem, warnings=[*comm.bcast(mesh_warnings), *problem.warnings])

    def run(self, scenario: Scenario) -> Result:
        """Run one scenario on all the ranks together."""
        return self.result(scenario, self.comm)

    def run_each(self, scenarios: Sequence[Scenario]) -> list[Result | AedesError]:
        """Run each scenario on one rank, so that the results do not depend on the rank count."""
        keys = [digest(scenario.model_dump_json(warnings=False)) for scenario in scenarios]
        distinct = dict(zip(keys, scenarios, strict=True))
        tasks = [partial(self.result, scenario, COMM_SELF) for scenario in distinct.values()]
        by_key = dict(zip(distinct, self.share(tasks), strict=True))
        return [by_key[key] for key in keys]

    def warn(self, warnings: Iterable[str]) -> None:
        """Give these as warnings of the study, each once. Rank 0 may call this alone."""
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                warn_from_root(self.comm, warning)

    def run_all(self, scenarios: Sequence[Scenario]) -> list[Result]:
        """Run each scenario on one rank, and raise the first failure."""
        return succeeded(self.run_each(scenarios))

    def share[T](self, tasks: Sequence[Callable[[], T]]) -> list[T | AedesError]:
        """Deal the tasks out to the ranks. Return what each gave, or how it failed."""
        on_this_rank: dict[int, T | AedesError] = {}
        with shared_errors(self.comm):
            for index in range(self.comm.rank, len(tasks), self.comm.size):
                try:
                    on_this_rank[index] = tasks[index]()
                except (Interrupted, _JournalError):
                    raise
                except (InputError, RunError) as error:
                    on_this_rank[index] = error

        outcomes: dict[int, T | AedesError] = {}
        for of_a_rank in self.comm.allgather(on_this_rank):
            outcomes |= of_a_rank
        return [outcomes[index] for index in range(len(tasks))]

    def cached(
        self,
        kind: str,
        scenario: Scenario,
        comm: Comm,
        compute: _Computation,
    ) -> Any:
        """Return what `compute` gives, or what the journal has of it. Collective over `comm`.

        An entry is known by its `kind` and its scenario, and the result goes through JSON.
        Until the study begins, nothing is written, so a question can be checked by a run.
        """
        key = on_root(comm, lambda: digest(kind, __version__, sorted(identity(scenario).items())))
        path = self._journal / f"{key}.json"
        text = on_root(comm, lambda: self._read_entry(path))
        if text is None:
            text = self._compute_entry(path, comm, compute)
        self._runs_done += self.comm.size / comm.size  # the other ranks keep about the same pace
        self._progress(self._runs_done, max(self._runs_expected, self._runs_done))
        return json.loads(text)

    def result(self, scenario: Scenario, comm: Comm) -> Result:
        """Return a run, or what the journal has of it. Collective over this `comm`."""

        def compute(watch: Watcher) -> dict[str, Any]:
            return simulate(self.problem(scenario, comm), watch).to_dict()

        return Result.from_dict(self.cached("run", scenario, comm, compute))

    def _read_entry(self, entry: Path) -> str | None:
        """Return the JSON text of an entry, or None if the journal has none that can be used."""
        if not self._is_open and not self._resume:  # the folder may still hold an earlier study
            return None
        try:
            text = entry.read_text(encoding="utf-8")
            json.loads(text)
        except (OSError, ValueError):  # not there, or cut short by a power failure
            return None
        return text

    def _compute_entry(self, entry: Path, comm: Comm, compute: _Computation) -> str:
        """Return the JSON text of what `compute` gives, and keep it. Collective over `comm`."""
        with stop_requests(comm) as stop_requested, without_warnings():

            def stop_if_asked(*_: object) -> None:
                if stop_requested():
                    raise Interrupted("stopped. Finished runs are kept: continue with --resume.")

            text = comm.bcast(json.dumps(compute(stop_if_asked)))
            try:
                on_root(comm, lambda: self._keep(entry, text))
            except RunError as error:
                raise _JournalError(str(error)) from None
            stop_if_asked()
        return text

    def _keep(self, entry: Path, text: str) -> None:
        if self._is_open:
            write_text(entry, text)
        else:
            self._early_entries[entry] = text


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
    every = max(scenario.output.every, scenario.days / _MOST_ROWS)
    return scenario.with_changes({"output.every": every})

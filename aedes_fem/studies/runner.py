"""The one way in which studies run scenarios: spread over the ranks, and kept in a journal.

The journal is a folder with a JSON file for each finished run. A resumed study takes the same path
as before, and finds those runs there.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mpi4py import MPI

from aedes_fem.base.cache import digest
from aedes_fem.base.errors import AedesError, InputError, Interrupted, RunError
from aedes_fem.base.files import write_text, writing
from aedes_fem.base.notices import recorded_warnings, without_warnings
from aedes_fem.base.parallel import (
    Comm,
    on_root,
    root_first,
    shared_errors,
    stop_requests,
    warn_from_root,
)
from aedes_fem.base.version import __version__
from aedes_fem.results import folder as names
from aedes_fem.results.result import Result
from aedes_fem.results.summary_format import LargestError
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.answers import Departures, departures_of, is_measured, verdict_on
from aedes_fem.simulation.accuracy.resolution import Resolution
from aedes_fem.simulation.crosscheck import WorstError
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Progress, Run, Watcher
from aedes_fem.simulation.run_identity import run_identity
from aedes_fem.simulation.setup.build import build_problem, mesh_for
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.solver.space.space import Space
from aedes_fem.studies.records import MeasuredError
from aedes_fem.studies.study_mesh import Choice, choice_key, searched

if TYPE_CHECKING:
    from aedes_fem.chance.outcomes import Outcomes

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
    Under `solver.accuracy`, a study calls `resolve` before its runs. A scenario on a domain that
    was not resolved gets a search of its own.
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
        self._choices: dict[str, Choice] = {}  # by `choice_key`
        self._runs_done = 0.0
        self._runs_expected = 0.0
        self._warned: set[str] = set()

    def begin(self, scenario: Scenario, expected_runs: int) -> Problem:
        """Check a scenario in full, and only then clear earlier results. Return as `check` does."""
        problem = self.check(scenario)
        self._runs_expected = expected_runs
        self.open_journal()
        return problem

    def check(self, scenario: Scenario) -> Problem:
        """Return a scenario's problem, once any earlier run that it starts from is seen to fit.

        Under an accuracy it is on the starting mesh, so it is not one to take answers from.
        """
        problem = self._problem(scenario, self.comm, None)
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

    def resolve(self, typical: Scenario) -> None:
        """Make the study's cells and steps fine enough for the accuracy of a `typical` scenario.

        They serve every scenario on its domain. Without an accuracy, this does nothing.
        """
        if typical.solver.adapts:
            self._choices[choice_key(typical)] = self._search(typical, self.comm)

    def resolve_finer(self, scenario: Scenario, finer: Scenario) -> None:
        """Have the scenarios like `finer` refine the resolution of this one, with no new search."""
        if choice := self._choice(scenario, self.comm):
            halvings = finer.domain.refine - scenario.domain.refine
            self._choices[choice_key(finer)] = choice.finer(halvings, self.comm)

    def measure(self, answers: Mapping[str, Scenario]) -> MeasuredError:
        """Measure the error of the runs that are a study's answer, and warn if it is too large.

        They are given by a label, such as "the fitted run". Return the keys for the study's record.
        """
        record: MeasuredError = {}
        for label, scenario in answers.items():
            if not is_measured(scenario):
                continue
            compute = partial(self._measured, scenario, *self._run(scenario, self.comm))
            largest, warnings = self.cached("error", scenario, self.comm, compute)
            which = f" (in {label})" if len(answers) > 1 else ""
            self.warn(text + which for text in warnings)
            if largest is None:
                continue
            record.setdefault("measured_runs", {})[label] = largest
            if "largest_error" not in record or largest["error"] > record["largest_error"]["error"]:
                record["largest_error"] = largest
        return record

    def problem(self, scenario: Scenario, comm: Comm) -> Problem:
        """Return a scenario's problem, reusing the last mesh. Collective over this `comm`."""
        choice = self._choice(scenario, comm)
        return self._problem(scenario, comm, choice.offered if choice else None)

    def _problem(self, scenario: Scenario, comm: Comm, resolution: Resolution | None) -> Problem:
        with without_warnings(), recorded_warnings() as mesh_warnings:
            mesh = mesh_for(scenario, comm, resolution.mesh if resolution else None)
        spaces = self._last_spaces
        if comm.size not in spaces or spaces[comm.size].mesh != mesh.path:
            spaces.pop(comm.size, None)  # so that two are never in memory at once
            spaces[comm.size] = _MeshSpace(mesh.path, Space(mesh.open(), comm))
        build = resolution.problem if resolution else build_problem
        with without_warnings():
            problem = build(scenario, comm, mesh, spaces[comm.size].space)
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

    def replicates(self, scenario: Scenario) -> tuple[Problem, "Outcomes"]:
        """Return a scenario's problem on one rank, and its replicates, which count as one run."""
        from aedes_fem.chance.ensemble import Ensemble  # which other studies do not pay for

        def progress(done: float, total: float) -> None:
            reached = self._runs_done + done / total
            self._progress(reached, max(self._runs_expected, reached))

        if scenario.solver.adapts:  # so that only one rank searches for the cells
            root_first(self.comm, lambda: self._choice(scenario, COMM_SELF))
        ensemble = Ensemble(scenario, self.comm, partial(self.problem, scenario))
        outcomes = ensemble.run(progress, ensemble.journal_in(self._journal))
        self._runs_done += 1
        return ensemble.problem, outcomes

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

        An entry is known by its `kind`, scenario and resolution. The result goes through JSON.
        Until the study begins, nothing is written, so a question can be checked by a run.
        """
        if choice := self.shared_choice(scenario):
            kind = f"{kind} on {choice.name}"
        key = on_root(
            comm, lambda: digest(kind, __version__, sorted(run_identity(scenario).items()))
        )
        path = self._journal / f"{key}.json"
        text = on_root(comm, lambda: self._read_entry(path))
        if text is None:
            text = self._compute_entry(path, comm, compute)
        self._runs_done += self.comm.size / comm.size  # the other ranks keep about the same pace
        self._progress(self._runs_done, max(self._runs_expected, self._runs_done))
        return json.loads(text)

    def result(self, scenario: Scenario, comm: Comm) -> Result:
        """Return a run, or what the journal has of it. Collective over this `comm`."""
        result, _ = self._run(scenario, comm)
        return result

    def _run(self, scenario: Scenario, comm: Comm) -> tuple[Result, Departures]:
        def compute(watch: Watcher) -> dict[str, Any]:
            with Run(self.problem(scenario, comm)) as run:
                run.advance(scenario.days, watch)
                entry = run.result().to_dict()
                departures = {name: asdict(worst) for name, worst in departures_of(run).items()}
            return entry | {"departures": departures}

        entry = self.cached("run", scenario, comm, compute)
        stored = entry.pop("departures", {})
        return Result.from_dict(entry), {name: WorstError(**stored[name]) for name in stored}

    def shared_choice(self, scenario: Scenario) -> Choice | None:
        """Return what `resolve` chose for a scenario, if it did. One rank may call this alone."""
        return self._choices.get(choice_key(scenario)) if scenario.solver.adapts else None

    def _choice(self, scenario: Scenario, comm: Comm) -> Choice | None:
        """A search of its own is not shared, or results would depend on the order of the runs."""
        if not scenario.solver.adapts:
            return None
        return self.shared_choice(scenario) or self._search(scenario, comm)

    def _search(self, scenario: Scenario, comm: Comm) -> Choice:
        compute = partial(searched, scenario, comm, self.shared_choice(scenario))
        return Choice.of(self.cached("resolution", scenario, comm, compute), scenario, comm)

    def _measured(
        self, scenario: Scenario, result: Result, departures: Departures, watch: Watcher
    ) -> tuple[LargestError | None, list[str]]:
        choice = self._choice(scenario, self.comm)
        search = choice.search(scenario, self.comm) if choice else None
        verdict = verdict_on(self.problem(scenario, self.comm), search, result, departures, watch)
        return verdict.summary().get("largest_error"), verdict.warnings()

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

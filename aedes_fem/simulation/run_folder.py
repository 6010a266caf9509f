"""The life of a run's folder: claimed, resumed, checkpointed, compared with a baseline, finished.

Every function and method is collective.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import Comm, on_root, stop_requests
from aedes_fem.results import folder as names
from aedes_fem.results.checkpoint import read_checkpoint
from aedes_fem.results.packing import pack_fields
from aedes_fem.results.result import Result
from aedes_fem.scenario.identity import require_same
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.baseline import add_cases_averted, baseline_of
from aedes_fem.simulation.marked_places import descriptions, marked_places
from aedes_fem.simulation.measured_run import measured_run
from aedes_fem.simulation.output import Destination
from aedes_fem.simulation.run import Progress, Run, Watcher
from aedes_fem.simulation.run_identity import run_identity

type PageWriter = Callable[[Result, Path], None]  # called on rank 0 alone
type Addition = Callable[[Result, Path], Result]  # further long work, whose files go in the folder


@dataclass(frozen=True)
class RunFolder:
    """A folder that is locked for one run. `claimed_for_run` makes it."""

    destination: Destination
    scenario: Scenario
    comm: Comm
    write_page: PageWriter
    stored_result: Result | None  # of an earlier attempt that reached the last day

    @property
    def path(self) -> Path:
        """Where the folder is."""
        return self.destination.folder

    def run_to_end(self, progress: Progress, addition: Addition | None = None) -> Result:
        """Run the scenario from day 0 or from the checkpoint, and finish the folder.

        A signal to stop leaves a checkpoint and raises `Interrupted`.
        """
        with measured_run(self.scenario, self.comm, progress, self.destination) as (run, watch):
            return self.finish(run, watch=watch, addition=addition)

    def finish(
        self,
        run: Run,
        comparable: bool = True,
        watch: Watcher = lambda _: None,
        addition: Addition | None = None,
    ) -> Result:
        """Store the result of a run on its last day, draw its page, and return that result.

        `comparable` is as in `final_result`. `watch` is called at each step of the baseline.
        """
        assert run.output is not None
        result = final_result(run, comparable, watch)
        if addition:
            run.output.make_checkpoint_due()  # so that a kill in it does not lose the run
            watch(run)
            result = addition(result, self.path)
        run.output.keep_state()
        result.summary["identity"] = self.destination.identity
        stored = on_root(self.comm, lambda: result.save(self.path))
        self._draw_and_pack(stored)
        return stored

    def finish_stored_result(self) -> Result:
        """Return `stored_result`, after drawing and packing it: a stop may have prevented both."""
        assert self.stored_result is not None
        with stop_requests(self.comm):
            self._draw_and_pack(self.stored_result)
        return self.stored_result

    def _draw_and_pack(self, result: Result) -> None:
        """Draw the page of a stored result, and compress its fields if they are large."""
        if self.scenario.output.report:
            on_root(self.comm, lambda: self.write_page(result, self.path))
        if self.scenario.output.precision is None and not self.scenario.solver.well_mixed:
            on_root(self.comm, lambda: pack_fields(self.path / names.FIELDS))


@contextmanager
def claimed_for_run(
    path: Path,
    scenario: Scenario,
    comm: Comm,
    write_page: PageWriter,
    *,
    resume: bool = False,
    overwrite: bool = False,
    scripted: bool = False,
) -> Iterator[RunFolder]:
    """Lock a folder for a run. With `resume`, read what an earlier attempt at that run left.

    A `scripted` run is marked as such, so that the scenario alone is never taken to continue it.
    """
    refuse_own_start(scenario, path)
    with names.claimed(path, comm, resume=resume, overwrite=overwrite):
        identity = on_root(comm, lambda: run_identity(scenario))
        if scripted:
            identity |= {"a script": "in charge"}  # no scenario has this key, so none matches

        stored_result = None
        checkpoint = None
        if resume and on_root(comm, (path / names.SUMMARY).exists):
            stored_result = on_root(comm, lambda: Result.load(path))
            require_same(stored_result.summary["identity"], identity, path)
        elif resume:
            checkpoint = on_root(comm, lambda: read_checkpoint(path))
            if checkpoint:
                require_same(checkpoint.notes["identity"], identity, path)

        keeps_replicates = resume and scenario.chance is not None
        destination = Destination(path, identity, checkpoint, keeps_replicates)
        yield RunFolder(destination, scenario, comm, write_page, stored_result)


def refuse_own_start(scenario: Scenario, path: Path) -> None:
    """Refuse to write over the results that a run or a study starts from."""
    if scenario.initial.earlier and scenario.initial.earlier.resolve() == path.resolve():
        raise InputError(f"initial.from: the run starts from {path}, so give it another folder")


def run_without_folder(scenario: Scenario, comm: Comm, progress: Progress) -> Result:
    """Run a scenario to its last day, and return its `final_result`. Nothing is written."""
    with measured_run(scenario, comm, progress) as (run, _):
        return final_result(run)


def final_result(run: Run, comparable: bool = True, watch: Watcher = lambda _: None) -> Result:
    """Return the result of a run on its last day, with its baseline if it gets one.

    A run whose densities a script has set is not `comparable`: a baseline could not repeat that.
    """
    result = run.result()
    gets_page = run.output is not None and run.problem.scenario.output.report
    if run.output is not None:
        result.summary["descriptions"] = descriptions(run.problem)
    if run.output is not None and not run.problem.scenario.solver.well_mixed:
        result.summary["places"] = marked_places(run.problem, result.summary)
    result.summary["baseline"] = baseline_of(run, gets_page, watch) if comparable else None
    add_cases_averted(result)
    return result

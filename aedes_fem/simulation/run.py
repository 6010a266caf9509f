"""One run of a problem: its engine, its rows, its files and its warnings."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import AedesError
from aedes_fem.base.parallel import warn_from_root
from aedes_fem.results.checkpoint import Checkpoints
from aedes_fem.results.result import Result
from aedes_fem.simulation.coefficients.areas import Areas
from aedes_fem.simulation.crosscheck import cross_check_of, departure_warnings
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.engines.on_mesh import OnMesh
from aedes_fem.simulation.engines.recording import due, empty_series, row_days
from aedes_fem.simulation.engines.well_mixed import WellMixed
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.effects import Pulse
from aedes_fem.simulation.observers.counts import TreatedCounts, TreatedMemory
from aedes_fem.simulation.output import Destination, Output
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.levelled_preferences import levelled_warnings
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.simulation.setup.treated_area import treated_area
from aedes_fem.simulation.summary import summarise
from aedes_fem.solver.backend.memory import aligned_copy
from aedes_fem.solver.parts import keep_shares, refuse_excess
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.stepping.option_checks import ScenarioOptions, check_options
from aedes_fem.solver.stepping.tolerances import loose_tolerance

type Progress = Callable[[float, float], None]  # called with the work done, and all there is
type Watcher = Callable[["Run"], None]  # called before the first step, and after each


class Run:
    """A run in progress, for the command, the studies and `Simulation`. It is collective.

    A run with a `destination` counts in its treated area too. Its baseline is given that `treated`.
    """

    def __init__(
        self, problem: Problem, destination: Destination | None = None, treated: Areas | None = None
    ) -> None:
        began = time.perf_counter()
        settings = problem.scenario.solver
        saved = destination.saved if destination else None
        self.problem = problem
        self.warnings: list[str] = []  # those that are known before the first step
        self.imports: list[Pulse] = []  # that a script made, which the baseline repeats
        self._options = ScenarioOptions(settings)
        self._series = saved.series if saved else empty_series(problem)
        self._row_days = row_days(problem.scenario)

        self._warn([*levelled_warnings(problem), *loose_tolerance(settings)])
        with self._options.applied():
            self._warn(check_options(settings))
            state, history = _beginning(problem, destination)
            self._warn(history.start_warnings)
            self.engine = _engine(problem, state, history)
            self._cross_check = cross_check_of(self.engine)

        self._engines = [self.engine]  # a script's changes go to all of them
        if self._cross_check:
            self._engines.append(self._cross_check.reference)
            self.engine.observers.append(self._cross_check)

        # The checkpoint of an earlier release lacks the counts of the days before it.
        lacks_counts = saved is not None and not history.memory(TreatedMemory).treated_rows
        self.treated = treated_area(problem) if destination and not lacks_counts else treated
        if self.treated:
            counts = TreatedCounts(self.treated, problem, history, self.engine)
            self.engine.observers.append(counts)

        self.output = Output(destination, self.engine, self._series) if destination else None
        self._setup_seconds = problem.seconds + time.perf_counter() - began
        self._advancing_seconds = 0.0

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        # Closing is collective, and only an AedesError is sure to be raised on every rank.
        if isinstance(error, AedesError | None) or self.problem.space.comm.size == 1:
            self.close()

    @property
    def day(self) -> float:
        """The day reached."""
        return self.engine.history.day

    @property
    def state(self) -> Floats:
        """The densities of that day, as `problem.layout` orders them."""
        return self.engine.state_at(self.day)

    def advance(self, day: float, watch: Watcher = lambda _: None) -> None:
        """Step to a day, recording on the way."""
        began = time.perf_counter()
        with self._options.applied():
            self._record()
            watch(self)
            while self.day < day:
                self.engine.step(day)
                self._record(landed=self.day >= day)
                watch(self)
        self._advancing_seconds += time.perf_counter() - began

    def release(self, species: str, density: SparseField, count: float) -> None:
        """Add individuals now. As with a scenario's releases, today's row is from just before."""
        self._record()
        pulse = Pulse(species, density, count, np.array([self.day]))
        for engine in self._engines:
            engine.release([pulse])
        if species in self.problem.model.imported:
            self.imports.append(pulse)

    def assign(self, species: str, densities: Floats) -> None:
        """Replace a species by these densities at the sites. Its parts keep their shares of it."""
        layout = self.problem.layout
        states = []
        for engine in self._engines:
            before = engine.state_at(self.day)
            state = before.copy()
            layout.assign(state, species, densities)
            keep_shares(layout, before, state, species)
            states.append(state)
        if species in self.problem.model.whole_of:
            refuse_excess(layout, states[0], [species], "set")
        for engine, state in zip(self._engines, states, strict=True):
            engine.restart(state)

    def amend(self, species: str) -> None:
        """Make today's row show a species as it is now, and not as it was before a change."""
        rows = self._series.rows
        if rows and rows[-1].day == self.day:
            column = self._series.species.index(species)
            rows[-1] = rows[-1].with_column(column, self.engine.measure(self.day))
        for observer in self.engine.observers:
            observer.amend(species)

    def result(self) -> Result:
        """Return the rows so far, of which the last is the present state, and their summary."""
        engine = self.engine
        self._record()
        earlier = [row for row in self._series.rows if row.day < self.day]
        series = replace(self._series, rows=[*earlier, engine.measure(self.day)])
        writing = self.output.seconds if self.output else 0
        timings = {
            "setup": self._setup_seconds,
            "stepping": self._advancing_seconds - writing,
            "output": writing,
        }
        warnings = [*self.warnings, *self._hindsight_warnings()]
        summary = summarise(engine, series, timings, warnings)
        return Result.of(series, summary)

    def repeat_warnings(self) -> None:
        """Give the warnings from before the first step again, for a run that was begun silently."""
        for warning in self.warnings:
            warn_from_root(self.problem.space.comm, warning)

    def close(self) -> None:
        """Free PETSc's objects."""
        for engine in self._engines:
            engine.close()
        PETSc.garbage_cleanup(self.problem.space.comm)

    def _record(self, landed: bool = False) -> None:
        """Add the rows that are due, and write what is. `landed` says that `advance` is done."""
        days = list(due(self._row_days, len(self._series.rows), self.day))
        for row in self.engine.rows(days):
            self._series.rows.append(row)
            for observer in self.engine.observers:
                observer.observe_row(row)
        if self._cross_check and landed:
            self._cross_check.catch_up(self.day)
        if self.output:
            self.output.write()

    def _hindsight_warnings(self) -> list[str]:
        """Give and return the warnings that only the course of the run could show."""
        problem = self.problem
        history = self.engine.history
        with self._options.applied():
            warnings = list(self._options.unused()) if self.day else []
            warnings += departure_warnings(problem.scenario.solver, history)
            warnings += self.engine.warnings()
        for observer in self.engine.observers:
            warnings += observer.warnings()
        for warning in warnings:
            warn_from_root(problem.space.comm, warning)
        return warnings

    def _warn(self, warnings: list[str]) -> None:
        self.warnings += warnings
        for warning in warnings:
            warn_from_root(self.problem.space.comm, warning)


def simulate(
    problem: Problem, watch: Watcher = lambda _: None, treated: Areas | None = None
) -> Result:
    """Run a problem to its last day without writing anything. Collective."""
    with Run(problem, treated=treated) as run:
        run.advance(problem.scenario.days, watch)
        return run.result()


def _beginning(problem: Problem, destination: Destination | None) -> tuple[Floats, History]:
    """Return the state and the history of day 0, or those of the checkpoint to resume from."""
    if destination and destination.saved:
        state = Checkpoints(destination.folder, problem.layout).read_state()
        ledger = destination.saved.notes["ledger"]  # the name under which the history is stored
        return state, History.from_dict(ledger)
    if problem.overrides.start is not None:
        return problem.overrides.start, History()
    state, warnings = starting_state(problem)
    return state, History(start_warnings=warnings)


def _engine(problem: Problem, state: Floats, history: History) -> Engine:
    kind = WellMixed if problem.scenario.solver.well_mixed else OnMesh
    return kind(problem, aligned_copy(state), history)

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
from aedes_fem.results.series import Series
from aedes_fem.simulation.bottlenecks import bottleneck_warnings
from aedes_fem.simulation.diagnostics.crosscheck import cross_check_of, departure_warnings
from aedes_fem.simulation.diagnostics.edge_layers import edge_layers_of
from aedes_fem.simulation.diagnostics.resolution import hindsight_warnings, resolution_warnings
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.engines.on_mesh import OnMesh
from aedes_fem.simulation.engines.recording import due, empty_series, row_days
from aedes_fem.simulation.engines.well_mixed import WellMixed
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.actions import Pulse
from aedes_fem.simulation.output import Destination, Output
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.simulation.summary import summarise
from aedes_fem.solver.backend.memory import aligned_copy
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.stepping.option_checks import ScenarioOptions, check_options
from aedes_fem.solver.stepping.tolerances import loose_tolerance

type Progress = Callable[[float, float], None]  # called with the work done, and all there is
type Watcher = Callable[["Run"], None]  # called before the first step, and after each


class Run:
    """A run in progress, for the command, the studies and `Simulation`. It is collective."""

    def __init__(self, problem: Problem, destination: Destination | None = None) -> None:
        began, settings = time.perf_counter(), problem.scenario.solver
        saved = destination.saved if destination else None
        self.problem, self.warnings = problem, list[str]()
        self.imports: list[Pulse] = []  # that a script made, which the baseline repeats
        self._options = ScenarioOptions(settings)
        self._series = saved.series if saved else empty_series(problem)
        self._row_days = row_days(problem.scenario)
        self._warn([*resolution_warnings(problem), *loose_tolerance(settings)])
        with self._options.applied():
            self._warn(check_options(settings))
            if destination and saved:
                state = Checkpoints(destination.folder, problem.layout).read_state()
                history = History.from_dict(saved.notes["ledger"])
            else:
                state, warnings = starting_state(problem)
                history = History.empty(len(problem.model.names))
                history.start_warnings = warnings
            self._warn(history.start_warnings)
            self.engine = _engine(problem, state, history)
            self._check = cross_check_of(self.engine)
        self._layers = edge_layers_of(self.engine)
        self._engines = [self.engine, *([self._check.control] if self._check else [])]
        self.output = Output(destination, self.engine, self._series) if destination else None
        self._timings = {"setup": problem.seconds + time.perf_counter() - began, "stepping": 0.0}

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
        self._timings["stepping"] += time.perf_counter() - began

    def release(self, species: str, density: SparseField, count: float) -> None:
        """Add individuals now. As with a scenario's releases, today's row is from just before."""
        self._record()
        for engine in self._engines:
            engine.release(species, density, count)
        if species in self.problem.model.imported:
            self.imports.append(Pulse(species, density, count, np.array([self.day])))

    def assign(self, species: str, densities: Floats) -> None:
        """Replace a species by these densities at the sites."""
        for engine in self._engines:
            self.problem.layout.assign(state := engine.state_at(self.day), species, densities)
            engine.restart(state)

    def amend(self, species: str) -> None:
        """Make today's row show a species as it is now, and not as it was before a change."""
        rows = self._series.rows
        if rows and rows[-1].day == self.day:
            column = self._series.species.index(species)
            rows[-1] = rows[-1].with_column(column, self.engine.measure(self.day))

    def result(self) -> Result:
        """Return the rows so far, of which the last is the present state, and their summary."""
        problem, history, series = self.problem, self.engine.history, self._series
        self._record()
        earlier = [row for row in series.rows if row.day < self.day]
        series = replace(series, rows=[*earlier, self.engine.measure(self.day)])
        written = self.output.seconds if self.output else 0
        timings = self._timings | {
            "stepping": self._timings["stepping"] - written,
            "output": written,
        }
        summary = summarise(problem, history, series, timings, self._warnings_of(series))
        return Result.of(series, summary)

    def close(self) -> None:
        """Free PETSc's objects."""
        for engine in self._engines:
            engine.close()
        PETSc.garbage_cleanup(self.problem.space.comm)

    def _record(self, landed: bool = False) -> None:
        for row in self.engine.rows(list(due(self._row_days, len(self._series.rows), self.day))):
            self._series.rows.append(row)
            if self._check:
                self._check.compare(row)
            if self._layers:
                self._layers.observe(row)
        if self._check and landed:
            self._check.catch_up(self.day)
        if self.output:
            self.output.write()

    def _warnings_of(self, series: Series) -> list[str]:
        problem, history = self.problem, self.engine.history
        with self._options.applied():
            found = [
                *(self._options.unused() if self.day else ()),
                *departure_warnings(problem.scenario.solver, history),
                *hindsight_warnings(problem, history, series),
                *self.engine.warnings(),
                *bottleneck_warnings(history.troughs, problem.model),
            ]
        for warning in found:
            warn_from_root(problem.space.comm, warning)
        return [*self.warnings, *found]

    def _warn(self, warnings: list[str]) -> None:
        self.warnings += warnings
        for warning in warnings:
            warn_from_root(self.problem.space.comm, warning)


def simulate(problem: Problem, watch: Watcher = lambda _: None) -> Result:
    """Run a problem to its last day without writing anything. Collective."""
    with Run(problem) as run:
        run.advance(problem.scenario.days, watch)
        return run.result()


def _engine(problem: Problem, state: Floats, history: History) -> Engine:
    kind = WellMixed if problem.scenario.solver.well_mixed else OnMesh
    return kind(problem, aligned_copy(state), history)

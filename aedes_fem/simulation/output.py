"""Keeping the files of a run up with its steps."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from aedes_fem.base.errors import Interrupted, RunError
from aedes_fem.base.parallel import on_root
from aedes_fem.results import folder as names
from aedes_fem.results.checkpoint import Checkpoint, Checkpoints
from aedes_fem.results.fields import FieldWriter
from aedes_fem.results.lock import holder
from aedes_fem.results.series import Series, SeriesWriter
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.engines.recording import due, frame_days

_CHECKPOINT_SHARE = 0.05  # of the run's time, at most


@dataclass(frozen=True)
class Destination:
    """A folder that has been claimed for the run with this `identity`."""

    folder: Path
    identity: dict[str, str]
    saved: Checkpoint | None = None  # to resume from


class Output:
    """Writes rows, frames and checkpoints as they fall due. Everything here is collective."""

    def __init__(self, destination: Destination, engine: Engine, series: Series) -> None:
        problem, folder, saved = engine.problem, destination.folder, destination.saved
        self.destination, self.seconds = destination, 0.0
        self._engine, self._series, self._comm = engine, series, problem.space.comm
        if not saved:
            on_root(self._comm, lambda: names.clear(folder))
        self._holder = on_root(self._comm, lambda: holder(folder))
        self._tables = SeriesWriter(folder, series, self._comm)
        self._checkpoints = Checkpoints(folder, problem.layout)
        self._frame_days, self._fields = frame_days(problem.scenario), None
        if not problem.scenario.solver.well_mixed:
            done = saved.notes["frames"] if saved else 0
            precision = problem.scenario.output.precision
            self._fields = FieldWriter(
                folder, problem.mesh_file, problem.layout, self._frame_days, done, precision
            )
        self._saved_day = engine.history.day if saved else None
        self._interval = problem.scenario.output.checkpoint_seconds
        self._next_checkpoint = time.perf_counter() + self._interval

    def write(self) -> None:
        """Catch up with the day reached."""
        began, engine = time.perf_counter(), self._engine
        on_root(self._comm, self._require_folder)
        self._tables.flush()
        if self._fields:
            for day in due(self._frame_days, self._fields.done, engine.history.day):
                self._fields.write(engine.state_at(day))
        self.seconds += time.perf_counter() - began

    def amend(self, species: str) -> None:
        """Write today's row and frame again, after a script has changed a species."""
        day = self._engine.history.day
        on_root(self._comm, self._require_folder)
        self._tables.start_again()
        self._tables.flush()
        if self._fields:
            self._fields.amend(self._engine.state_at(day), species, day)

    def checkpoint(self, stop: bool) -> None:
        """Leave a checkpoint if one is due. To `stop`, leave one anyway and raise."""
        began, history = time.perf_counter(), self._engine.history
        is_unsaved = history.day != self._saved_day
        if self._fields and is_unsaved and self._comm.bcast(stop or began >= self._next_checkpoint):
            self._fields.sync()  # the checkpoint counts on the frames before it
            identity = self.destination.identity
            notes = {"identity": identity, "ledger": history.to_dict(), "frames": self._fields.done}
            self._checkpoints.write(self._engine.state_at(history.day), self._series, notes)
            self._saved_day = history.day
            cost = time.perf_counter() - began
            self.seconds += cost
            pause = self._interval and max(self._interval, cost / _CHECKPOINT_SHARE)
            self._next_checkpoint = began + pause
        if stop:
            raise Interrupted(f"stopped on day {history.day:.6g}. Continue with --resume.")

    def keep_state(self) -> None:
        """Write the state of the last day, from which another run may start."""
        if self._fields:
            series, state = self._series, self._engine.state_at(self._engine.history.day)
            last = replace(series, rows=series.rows[-1:])
            self._checkpoints.write(state, last, {}, names.STATE)
            if outside := self._engine.problem.outside:
                self._checkpoints.write(outside.last_state(), last, {}, names.OUTSIDE)

    def _require_folder(self) -> None:
        """Where locks do not span nodes, a run that was suspended may have been taken for dead."""
        if holder(self.destination.folder) != self._holder:
            raise RunError(
                f"{self.destination.folder} was taken over by another run, or its lock was "
                "deleted, so this run stopped writing there."
            )

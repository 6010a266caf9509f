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
    keeps_replicates: bool = False  # that an earlier attempt finished


class Output:
    """Writes rows, frames and checkpoints as they fall due. Everything here is collective."""

    def __init__(self, destination: Destination, engine: Engine, series: Series) -> None:
        problem = engine.problem
        settings = problem.scenario.output
        folder = destination.folder
        saved = destination.saved
        self.destination = destination
        self.seconds = 0.0  # spent on writing
        self._engine = engine
        self._series = series
        self._comm = problem.space.comm

        if not saved:
            on_root(self._comm, lambda: names.clear(folder, destination.keeps_replicates))
        self._holder = on_root(self._comm, lambda: holder(folder))
        self._tables = SeriesWriter(folder, series, self._comm)
        self._frame_days = frame_days(problem.scenario)
        self._fields: FieldWriter | None = None  # a well-mixed run has no fields or checkpoints
        if not problem.scenario.solver.well_mixed:
            done = saved.notes["frames"] if saved else 0
            self._fields = FieldWriter(
                folder,
                problem.mesh_file,
                problem.layout,
                self._frame_days,
                done,
                settings.precision,
                [species.name for species in problem.model.residents],
            )

        self._checkpoints = Checkpoints(folder, problem.layout)
        self._saved_day = engine.history.day if saved else None
        self._interval = settings.checkpoint_seconds
        self._next_checkpoint = time.perf_counter() + self._interval

    def write(self) -> None:
        """Write the rows and the frames up to the day reached."""
        began = time.perf_counter()
        on_root(self._comm, self._require_folder)
        self._tables.flush()
        if self._fields:
            for day in due(self._frame_days, self._fields.done, self._engine.history.day):
                self._fields.write(self._engine.state_at(day))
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
        day = self._engine.history.day
        if self._fields and day != self._saved_day:
            is_due = stop or time.perf_counter() >= self._next_checkpoint
            if self._comm.bcast(is_due):  # the ranks' clocks differ
                self._write_checkpoint(self._fields)
        if stop:
            raise Interrupted(f"stopped on day {day:.6g}. Continue with --resume.")

    def make_checkpoint_due(self) -> None:
        """Have the next call of `checkpoint` leave one."""
        self._next_checkpoint = time.perf_counter()

    def keep_state(self) -> None:
        """Write the state of the last day, from which another run may start."""
        if not self._fields:
            return
        state = self._engine.state_at(self._engine.history.day)
        last_row = replace(self._series, rows=self._series.rows[-1:])
        self._checkpoints.write(state, last_row, {}, names.STATE)
        if outside := self._engine.problem.outside:
            self._checkpoints.write(outside.last_state(), last_row, {}, names.OUTSIDE)

    def _write_checkpoint(self, fields: FieldWriter) -> None:
        began = time.perf_counter()
        history = self._engine.history
        fields.sync()  # the checkpoint counts on the frames before it
        notes = {
            "identity": self.destination.identity,
            "ledger": history.to_dict(),
            "frames": fields.done,
        }
        self._checkpoints.write(self._engine.state_at(history.day), self._series, notes)
        self._saved_day = history.day

        cost = time.perf_counter() - began
        self.seconds += cost
        self._next_checkpoint = began
        if self._interval:  # 0 asks for one after every step, whatever that costs
            self._next_checkpoint += max(self._interval, cost / _CHECKPOINT_SHARE)

    def _require_folder(self) -> None:
        """Where locks do not span nodes, a run that was suspended may have been taken for dead."""
        if holder(self.destination.folder) != self._holder:
            raise RunError(
                f"{self.destination.folder} was taken over by another run, or its lock was "
                "deleted, so this run stopped writing there."
            )

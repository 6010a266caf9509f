"""Keeping the files of a run up with its integrator."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import Interrupted, RunError
from aedes_fem.base.parallel import on_root
from aedes_fem.results.checkpoint import Checkpoints
from aedes_fem.results.fields import FieldWriter
from aedes_fem.results.lock import holder
from aedes_fem.results.series import Series, SeriesWriter
from aedes_fem.simulation.integrator import Integrator
from aedes_fem.simulation.recording import due, frame_days

_CHECKPOINT_SHARE = 0.05  # of the run's time, at most


class Output:
    """Writes rows, frames and checkpoints as they fall due. Everything here is collective."""

    def __init__(
        self,
        integrator: Integrator,
        folder: Path,
        series: Series,
        checkpoints: Checkpoints,
        run_identity: dict[str, Any],
        frames_done: int,
    ) -> None:
        problem = integrator.problem
        self.seconds = 0.0
        self._integrator, self._series, self._checkpoints = integrator, series, checkpoints
        self._identity, self._comm = run_identity, problem.space.comm
        self._folder, self._holder = folder, on_root(self._comm, lambda: holder(folder))
        self._frame_days = frame_days(problem.scenario)
        self._fields = FieldWriter(
            folder, problem.mesh_file, problem.layout, self._frame_days, frames_done
        )
        self._tables = SeriesWriter(folder, series, self._comm)
        self._interval = problem.scenario.output.checkpoint_seconds
        self._next_checkpoint = time.perf_counter() + self._interval

    def write(self, reached: float, stop: bool) -> None:
        """Catch up with the day `reached`. To `stop`, leave a checkpoint and raise."""
        began, integrator = time.perf_counter(), self._integrator
        on_root(self._comm, self._require_folder)
        self._tables.flush()
        for day in due(self._frame_days, self._fields.done, reached):
            self._fields.write(integrator.state_at(day))
        unfinished = reached < integrator.problem.scenario.days
        if unfinished and self._comm.bcast(stop or began >= self._next_checkpoint):
            self._checkpoint(integrator.state)
        self.seconds += time.perf_counter() - began
        if stop and unfinished:
            raise Interrupted(f"stopped on day {reached:.6g}. Continue with --resume.")

    def _require_folder(self) -> None:
        """Where locks do not span nodes, a run that was suspended may have been taken for dead."""
        if holder(self._folder) != self._holder:
            raise RunError(
                f"{self._folder} was taken over by another run, or its lock was deleted, so this "
                "run stopped writing there."
            )

    def _checkpoint(self, state: Floats) -> None:
        began = time.perf_counter()
        self._fields.sync()  # the checkpoint counts on the frames before it
        notes = {
            "identity": self._identity,
            "ledger": asdict(self._integrator.history),
            "frames": self._fields.done,
        }
        self._checkpoints.write(state, self._series, notes)
        cost = time.perf_counter() - began
        self._next_checkpoint = began + (
            self._interval and max(self._interval, cost / _CHECKPOINT_SHARE)
        )

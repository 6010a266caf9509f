"""All the replicates of a scenario, shared among the ranks in batches. Everything is collective."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from aedes_fem.base import limits, signals
from aedes_fem.base.arrays import digest_of_values
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import Interrupted
from aedes_fem.base.notices import recorded_warnings, without_warnings
from aedes_fem.base.parallel import Comm, on_root, shared_errors, stop_requests
from aedes_fem.base.version import __version__
from aedes_fem.chance.batch import simulate_batch, step_choice
from aedes_fem.chance.lineages import lineages_of
from aedes_fem.chance.outcomes import Journal, Outcomes
from aedes_fem.chance.places import Places
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.engines.recording import row_days
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Progress
from aedes_fem.simulation.run_identity import run_identity
from aedes_fem.simulation.setup.starts import starting_state

# These were set by hand, and change no result. A larger batch spends less of its time in Python,
# and a smaller one loses less to a kill. benchmarks/ would show a loss of speed.
_PLACES_IN_A_BATCH = 200_000  # counts of one day
_FEWEST_IN_A_BATCH = 4  # replicates, if the memory allows
_MOST_IN_A_BATCH = 250
_VALUES_IN_A_BATCH = 10_000_000  # counts and rows, of 8 bytes each

_MOST_VALUES = 100_000_000  # in the rows of all the replicates, which every rank holds
_STOPPED = "stopped. Finished replicates are kept: continue with --resume."


class _Begun(Exception):
    """A trial has been set up, and is about to take its steps."""


class Ensemble:
    """The replicates of a scenario that has `[chance]`, once they are seen to start.

    `build` returns the scenario's problem on the one rank that it is given. So the numbering of the
    mesh and a steady start, and with them every draw, are the same on any number of ranks.
    """

    def __init__(self, scenario: Scenario, comm: Comm, build: Callable[[Comm], Problem]) -> None:
        assert scenario.chance is not None
        self.size = scenario.chance.replicates
        self._comm = comm
        self._identity = on_root(comm, lambda: run_identity(scenario))
        with shared_errors(comm), without_warnings():
            _refuse_too_many_rows(scenario, self.size)
            problem = build(MPI.COMM_SELF)
            lineages_of(problem.model)  # which refuses a model whose flows are ambiguous
            start, _ = starting_state(problem)
            self.problem = replace(problem, overrides=replace(problem.overrides, start=start))
            with suppress(_Begun):
                simulate_batch(self.problem, [0], _stop_at_once)

    def journal_in(self, folder: Path) -> Journal:
        """Return the journal of these replicates in a folder, which may hold others' too."""
        mesh = digest_of_values(self.problem.space.mesh.points)
        return Journal(folder, digest(__version__, sorted(self._identity.items()), mesh))

    def run(
        self, progress: Progress, journal: Journal | None = None, fields_in: Path | None = None
    ) -> Outcomes:
        """Return every replicate, running those that the `journal` lacks.

        Replicate 0 writes its fields in the folder `fields_in`. With a journal, a signal to stop
        raises `Interrupted`. `progress` is given the replicates that are done, and their number.
        """
        comm = self._comm
        finished = on_root(comm, journal.read) if journal else []
        kept = {number for batch in finished for number in batch.numbers.tolist()}
        waiting = [number for number in range(self.size) if number not in kept]

        with stop_requests(comm) if journal else nullcontext():
            while waiting:
                # The ranks get equal shares, and the last round is as full as the others.
                rounds = math.ceil(len(waiting) / (comm.size * self._batch_size()))
                count = math.ceil(len(waiting) / rounds)
                done = self.size - len(waiting)

                def watch(share: float, done: int = done, count: int = count) -> None:
                    if journal and signals.is_stop_requested():
                        raise Interrupted(_STOPPED)
                    progress(done + share * count, self.size)

                own = None
                with shared_errors(comm):
                    if numbers := waiting[comm.rank : count : comm.size]:
                        own = self._batch(numbers, watch, fields_in)
                        if journal:
                            journal.keep(own)
                    watch(1)
                finished += [batch for batch in comm.allgather(own) if batch is not None]
                waiting = waiting[count:]
        return Outcomes.joined(finished)

    def _batch(
        self, numbers: Sequence[int], watch: Callable[[float], None], fields_in: Path | None
    ) -> Outcomes:
        with without_warnings(), recorded_warnings() as warnings:
            folder = fields_in if numbers[0] == 0 else None
            batch = simulate_batch(self.problem, numbers, watch, folder)
        return Outcomes.of(self.problem, batch, step_choice(self.problem), warnings)

    def _batch_size(self) -> int:
        problem = self.problem
        places = Places(problem).size
        tables = 1 + len(problem.space.mesh.zones) + len(problem.areas.names)
        rows = len(row_days(problem.scenario)) * tables * len(problem.model.names)
        wanted = min(max(_PLACES_IN_A_BATCH // places, _FEWEST_IN_A_BATCH), _MOST_IN_A_BATCH)
        return max(1, min(wanted, _VALUES_IN_A_BATCH // (places + rows)))


def _stop_at_once(share: float) -> None:
    raise _Begun


def _refuse_too_many_rows(scenario: Scenario, replicates: int) -> None:
    columns = len(scenario.solved_model.names) * (1 + len(scenario.area_names))
    limits.refuse_above(
        _MOST_VALUES,
        replicates * len(row_days(scenario)) * columns,
        "counts in the rows of all the replicates",
        "Raise output.every, or lower chance.replicates.",
    )

"""Replicates of a scenario, which advance side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from aedes_fem.base.notices import recorded_warnings, warn, without_warnings
from aedes_fem.base.recent import Recent
from aedes_fem.chance.lockstep import Lockstep, Process, Watch
from aedes_fem.chance.reach_checks import reach_warnings
from aedes_fem.chance.replicate import Replicate
from aedes_fem.chance.step_choice import StepChoice, choose_steps
from aedes_fem.chance.streams import Streams
from aedes_fem.results.fields import FieldWriter
from aedes_fem.simulation.engines.recording import frame_days
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.build import following
from aedes_fem.simulation.setup.starts import starting_state

_VIRUS_OUTSIDE = (
    'chance: beyond an "undisturbed" edge the virus follows the equations, so it never dies out '
    "and its females come in. For the odds that an outbreak starts or ends, close the edge, or "
    "give the density outside as a number, whose females are uninfected."
)


@dataclass(frozen=True)
class _Prepared:
    given: Problem  # kept, so that no other problem can come to have its id
    process: Process
    choice: StepChoice
    warnings: list[str]


_prepared: Recent[_Prepared] = Recent(1)


def simulate_batch(
    problem: Problem,
    numbers: Sequence[int],
    watch: Watch = lambda _: None,
    fields_in: Path | None = None,
) -> list[Replicate]:
    """Run the replicates with these numbers to the last day. The problem is on one rank.

    `watch` is called between steps with the share of the work that is done, and may raise to stop
    it. The first replicate writes its fields in the folder `fields_in`, if there is a map.
    Triggers give each replicate events of its own, so with them the replicates run in turn.
    """
    assert problem.scenario.chance is not None
    if not len(numbers):
        return []
    prepared = _prepare(problem, watch)
    for warning in prepared.warnings:
        warn(warning)
    batches = [[number] for number in numbers] if problem.schedule.monitors else [numbers]
    fields = _field_writer(problem, fields_in)
    replicates = []
    for done, batch in enumerate(batches):

        def watch_batch(share: float, done: int = done) -> None:
            watch((done + share) / len(batches))

        streams = Streams(problem.scenario.chance.seed, batch)
        lockstep = Lockstep(prepared.process, prepared.choice.steps, streams, fields)
        replicates += lockstep.run(watch_batch)
        fields = None
    return replicates


def step_choice(problem: Problem, watch: Watch = lambda _: None) -> StepChoice:
    """Return the steps that `simulate_batch` takes, and their error."""
    return _prepare(problem, watch).choice


def _prepare(given: Problem, watch: Watch) -> _Prepared:
    """Return what all the batches of a problem share, which is found once."""

    def prepare() -> _Prepared:
        # A well-mixed problem leaves the jumps of its coefficients for its own solver to find.
        problem = following(given) if given.scenario.solver.well_mixed else given
        start = problem.overrides.start
        if start is None:
            start, _ = starting_state(problem)
        with without_warnings(), recorded_warnings() as warnings:
            process = Process(problem, start)
            choice = choose_steps(problem, start, lambda _: watch(0))
        warnings = [
            *dict.fromkeys(warnings),
            *choice.warnings,
            *reach_warnings(problem, process.places),
        ]
        if problem.outside and problem.scenario.dengue:
            warnings.append(_VIRUS_OUTSIDE)
        return _Prepared(given, process, choice, warnings)

    return _prepared.get(id(given), prepare)


def _field_writer(problem: Problem, folder: Path | None) -> FieldWriter | None:
    scenario = problem.scenario
    if folder is None or scenario.solver.well_mixed:
        return None
    folder.mkdir(parents=True, exist_ok=True)
    return FieldWriter(
        folder,
        problem.mesh_file,
        problem.layout,
        frame_days(scenario),
        done=0,
        precision=scenario.output.precision,
        residents=[species.name for species in problem.model.residents],
    )

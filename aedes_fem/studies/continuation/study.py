"""Finding a state to start from, following each branch, and storing what was found."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from aedes_fem.analysis.conservation import arbitrary_total_warnings
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, Interrupted, RunError
from aedes_fem.base.files import csv_text, write_text
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import on_root, reduce, stop_requests
from aedes_fem.results import folder as names
from aedes_fem.results.fields import FieldWriter
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.answers import unmeasured_warning
from aedes_fem.simulation.engines.well_mixed import ignored_when_mixed
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Progress
from aedes_fem.simulation.setup.initial import first_guess, initial_state
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.simulation.steady_states import freezing_warnings, refuse_dengue
from aedes_fem.solver.steady.arclength import Branch, Point
from aedes_fem.solver.steady.conservation import conserved_totals
from aedes_fem.solver.steady.linear import LinearSolver, NoSolution
from aedes_fem.solver.steady.newton import steady_near
from aedes_fem.studies.continuation.family import Family, require_same_cells
from aedes_fem.studies.continuation.records import ContinuationRecord, PointRecord
from aedes_fem.studies.runner import Runner, with_few_rows

_MOST_POINTS = 300  # in one direction from a start
_USUAL_POINTS = 30  # for the progress bar
_SAME_STATE = 1e-3  # the relative difference under which two states are one


def run_continuation(
    scenario: Scenario, runner: Runner, key: str, between: tuple[float, float], progress: Progress
) -> ContinuationRecord:
    """Follow the steady states that hold a population, and write their files. Collective."""
    refuse_dengue(scenario, "continuation")
    low, high = sorted(float(end) for end in between)
    if not (math.isfinite(low + high) and low < high):
        raise InputError("the range needs two different finite ends")
    at_high = scenario.with_changes({key: high})
    require_same_cells(scenario.with_changes({key: low}), at_high, key)
    _require_effect(Family(scenario, runner.check(at_high), key, low, high), key)
    runner.open_journal()
    runner.resolve(with_few_rows(at_high))

    base = runner.problem(at_high, runner.comm)
    runner.warn([*base.warnings, *freezing_warnings(base, base.schedule.under({}), day=0)])
    if scenario.solver.well_mixed:
        runner.warn(ignored_when_mixed(scenario))
    if scenario.solver.adapts:
        runner.warn([unmeasured_warning("the steady states and their folds")])
    with LinearSolver(runner.comm) as solver:
        diagram = _Diagram(Family(scenario, base, key, low, high), key, solver, progress)
        diagram.explore()
    runner.warn(diagram.warnings)
    if not diagram.branches:
        raise RunError(
            f"continuation: no steady state with a population was found at {key} = {low:g}, at "
            f"{high:g} or between them. Widen the range, or give a closer guess in [initial]."
        )

    points: list[PointRecord] = []
    states = []
    for number, branch in enumerate(diagram.branches):
        for record, state in branch:
            points.append({**record, "branch": number})
            states.append(state)
    on_root(runner.comm, lambda: write_text(runner.folder / names.BRANCH, _table(points)))
    if not scenario.solver.well_mixed:
        rows = [float(row) for row in range(len(states))]
        fields = FieldWriter(
            runner.folder, base.mesh_file, base.layout, rows, 0, scenario.output.precision
        )
        for state in states:
            fields.write(state)
    return {
        "key": key,
        "range": [low, high],
        "folds": [point["value"] for point in points if point["kind"] == "fold"],
        "females": [species.name for species in base.model.counted],
        "points": points,
        "unfinished": diagram.unfinished,
    }


def _require_effect(family: Family, key: str) -> None:
    """Refuse a key that does not enter the equations, by their rates at an uneven state."""
    unknowns = family(0).unknowns
    state = np.random.default_rng(0).uniform(0.1, 1, unknowns.size)
    for size in (1e-6, 1e-2, 1e2):  # a rate may be cut off where it is crowded, or where it is not
        rates = family(0).rates(size * state)
        for q in (1, 0.382):
            is_same = np.allclose(family(q).rates(size * state), rates, rtol=1e-13, atol=0)
            if reduce(unknowns.comm, not is_same):
                return
    raise InputError(
        f"continuation: {key} does not change the equations of day 0, whose steady states are "
        "followed. Vary a parameter, or an intervention that acts from day 0 on without a break, "
        "such as a release with a per_day."
    )


class _Diagram:
    """The `branches` found so far, each a list of records with their states on the map."""

    def __init__(self, family: Family, key: str, solver: LinearSolver, progress: Progress) -> None:
        self.branches: list[list[tuple[PointRecord, Floats]]] = []
        self.unfinished: list[str] = []
        self.warnings: list[str] = []
        self._family = family
        self._key = key
        self._solver = solver
        self._progress = progress
        self._unknowns = family(0).unknowns
        self._ends: list[Point] = []  # at which branches have left the range
        self._points_done = 0

    def explore(self) -> None:
        """Start from each end of the range, and from its middle if neither has a population."""
        for q, direction in ((0.0, 1), (1.0, -1)):
            state = self._start(q)
            if state is not None and not self._is_known(q, state):
                self._keep(list(self._follow(q, state, direction)))
        if self.branches:
            return
        state = self._start(0.5)
        if state is not None:
            upwards = list(self._follow(0.5, state, 1))
            is_closed = len(upwards) > 1 and upwards[-1] is upwards[0]
            downwards = [] if is_closed else list(self._follow(0.5, state, -1))
            self._keep([*downwards[:0:-1], *upwards])

    def _keep(self, branch: list[tuple[PointRecord, Floats]]) -> None:
        if branch:
            self.branches.append(branch)

    def _start(self, q: float) -> Floats | None:
        """Return a steady state with a population, if one is found.

        The densities of `[initial]`, if it gives any, are first tried as Newton's guess, so they
        may lead to an unstable state. Otherwise the population settles, and Newton ends the work.
        """
        problem = self._family.problem(q)
        frozen = self._family(q)
        initial = problem.scenario.initial
        try:
            with without_warnings():
                guess = frozen.from_map(_guess(problem))
        except InputError:  # no place has an equilibrium at this value
            if initial.species or initial.earlier:
                raise
            guess = np.ones(self._unknowns.size)

        def candidates() -> Iterator[Floats]:
            if initial.species or initial.earlier:
                yield guess
            settled = frozen.settled(guess)
            yield guess if settled is None else settled  # it may cycle about a steady state

        is_wild = [species in problem.model.wild for species in problem.layout.order]
        counted = np.array(is_wild) if any(is_wild) else np.ones(len(is_wild), bool)
        if not _gives_densities(problem.scenario):
            totals = conserved_totals(frozen, counted)
            self.warnings += arbitrary_total_warnings("continuation", totals, problem.layout.names)
        for candidate in candidates():
            try:
                state = steady_near(frozen, candidate, self._solver).state
            except NoSolution:
                continue
            state = self._unknowns.without_traces(state, float(self._unknowns.means(guess).max()))
            if self._unknowns.means(state)[counted].any():
                return state
        return None

    def _is_known(self, q: float, state: Floats) -> bool:
        return any(end.q == q and self._are_same(end.state, state) for end in self._ends)

    def _are_same(self, a: Floats, b: Floats) -> bool:
        unknowns = self._unknowns
        return bool((unknowns.sizes(a - b) <= _SAME_STATE * unknowns.scales(b)).all())

    def _follow(
        self, q: float, state: Floats, direction: int
    ) -> Iterator[tuple[PointRecord, Floats]]:
        """Yield the points from a start. A loop ends with the very object with which it began."""
        branch = Branch(self._family, self._solver, q, state)
        points = branch.follow(direction)
        last = q
        try:
            with stop_requests(self._unknowns.comm) as stop_requested:
                start = next(points)
                first = self._record(start)
                yield first
                for count, (before, point) in enumerate(pairwise(chain([start], points))):
                    if count > 2 and branch.passes(start, before, point):
                        yield first
                        return
                    yield self._record(point)
                    last = point.q
                    if point.q in (0, 1):
                        self._ends.append(point)
                    if stop_requested():
                        raise Interrupted(
                            "stopped. A continuation starts again from its beginning."
                        )
                    if count >= _MOST_POINTS:
                        raise NoSolution(f"it already had {_MOST_POINTS} points")
        except NoSolution as error:
            self.unfinished.append(
                f"the branch from {self._key} = {self._family.value(q):g} could not be followed "
                f"beyond {self._family.value(last):g}, since {error}"
            )

    def _record(self, point: Point) -> tuple[PointRecord, Floats]:
        problem = self._family.problem(point.q)
        layout = problem.layout
        state = self._family(point.q).on_map(self._unknowns.without_negatives(point.state))
        counts = {
            name: problem.space.area * problem.space.mean(layout.on_sites(state, name))
            for name in layout.names
        }
        in_areas = problem.areas.counts(layout, state, day=0)
        for area, row in zip(problem.areas.names, in_areas.tolist(), strict=True):
            counts |= {f"{area}.{name}": n for name, n in zip(layout.names, row, strict=True)}

        self._points_done += 1
        self._progress(self._points_done, max(_USUAL_POINTS, self._points_done + 1))
        record: PointRecord = {
            "value": self._family.value(point.q),
            "stable": point.is_stable and point.kind in ("", "vanishes"),
            "branch": 0,
            "kind": point.kind,
            "growth_rate": point.eigenvalue.real,
            "counts": counts,
        }
        return record, state


def _gives_densities(scenario: Scenario) -> bool:
    """Return whether a scenario's start owes nothing to an equilibrium."""
    initial = scenario.initial
    return bool(initial.earlier or (initial.species and initial.state == "empty"))


def _guess(problem: Problem) -> Floats:
    """Return the scenario's own start, with each place's equilibrium for a start that is empty."""
    scenario = problem.scenario
    initial = scenario.initial
    if _gives_densities(scenario):
        return starting_state(problem)[0]
    if scenario.solver.well_mixed or initial.species:
        state = "equilibrium" if initial.state == "empty" else initial.state
        filled = scenario.with_changes({"initial.state": state})
        return starting_state(replace(problem, scenario=filled))[0]
    base = first_guess(problem.model, problem.reaction, problem.space, is_closed=False)
    return initial_state(scenario, problem.model, problem.layout, problem.climate, base)[0]


def _table(points: list[PointRecord]) -> str:
    rows: list[list[object]] = [["value", "stable", *points[0]["counts"], "growth_rate", "branch"]]
    for point in points:
        figures = [*point["counts"].values(), point["growth_rate"], point["branch"]]
        rows.append([point["value"], int(point["stable"]), *figures])
    return csv_text(rows)

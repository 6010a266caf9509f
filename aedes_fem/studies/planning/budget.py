"""`optimize` without a goal: where to put a few points, and how to share a budget among them.

Each trial plan is a real run. Its adjoint says which way each point should move and which points
deserve more. The search is local, so it starts from several plans, and the best is checked against
an even plan and random ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aedes_fem.adjoint.differentiable import require_reversible, with_default_scheme
from aedes_fem.adjoint.gradient import gradient
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import write_json
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.frame import Frame
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.measures import measures
from aedes_fem.studies.planning.campaign import first_release
from aedes_fem.studies.planning.descent import Evaluation, StoredEvaluation, descend, evaluation
from aedes_fem.studies.planning.placements import COMPACT_SHARES, Candidates, Placement, keep_mesh
from aedes_fem.studies.planning.records import OptimizeRecord
from aedes_fem.studies.runner import COMM_SELF, Runner, succeeded, with_few_rows
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs
from aedes_fem.studies.sensitivities.objective import FEMALE_DAYS, Objective
from aedes_fem.studies.sensitivities.release_gradients import ReleaseGradient

RANDOM_PLANS = 20
_STARTS = 2 + len(COMPACT_SHARES)  # the even plan, the best random one and the compact ones


def budgeted(scenario: Scenario, budget: float | None, species: str | None) -> Scenario:
    """Return a scenario whose first release spends the budget, keeping its timing if it has one."""
    table = first_release(scenario, species)
    table.pop("where", None)
    size_key = "count" if "count" in table else "per_day"
    given_size = getattr(scenario.release[0], size_key) if scenario.release else None
    if not isinstance(given_size, float) and (scenario.release or budget is None):
        raise InputError(
            "optimize places release.0, which needs a number as its per_day or its count. "
            "Without a release in the scenario, give --budget."
        )
    extent = _extent(scenario.with_changes({"release.0": table}))
    total = extent * (given_size or 0) if budget is None else budget
    if not 0 < total < math.inf:
        raise InputError(f"the budget must be above 0, and spent within the run; found {total:g}")
    return scenario.with_changes({"release.0": table | {size_key: total / extent}})


def _extent(scenario: Scenario) -> float:
    """Return the number of pulses of the first release, or else the days that it lasts."""
    release = scenario.release[0]
    if release.is_pulsed:
        return len(release.instants(scenario.days))
    return release.stop(scenario.days) - release.start


def place_budget(
    scenario: Scenario, runner: Runner, points: int, zone: str | None, trials: int, seed: int
) -> OptimizeRecord:
    """Place the scenario's first release, and write plan.geojson and plan.toml. Collective."""
    problem = runner.check(scenario)
    frame = problem.space.mesh.frame
    candidates = Candidates(problem, zone, points)
    if trials < _STARTS or seed < 0:
        raise InputError(f"give {_STARTS} trials or more, and a seed of 0 or more")
    require_reversible(runner.check(with_default_scheme(scenario)))
    require_savable(scenario, "plan.toml")
    runner.warn(runner.begin(scenario, trials + RANDOM_PLANS + 3).warnings)
    search = _Search(with_few_rows(scenario), runner, frame, candidates)
    if scenario.solver.adapts:
        runner.resolve(search.scenario_of(candidates.spread(1.0, np.random.default_rng(seed))))
        problem = runner.problem(scenario, runner.comm)
        candidates = Candidates(problem, zone, points)
        search = replace(search, candidates=candidates)

    def female_days(result: Result) -> float:
        return scenario.days * measures(result)["mean_females"]

    random = np.random.default_rng(seed)
    even = candidates.spread(1.0, random)
    random_plans = [candidates.random(random) for _ in range(RANDOM_PLANS)]
    benchmarks = [search.scenario.with_changes({"release.0": None})]
    benchmarks += [search.scenario_of(plan) for plan in (even, *random_plans)]
    untreated_run, even_run, *random_runs = runner.run_all(benchmarks)
    by_chance = [female_days(run) for run in random_runs]

    (at_even,) = succeeded(runner.share([partial(search.evaluate, even)]))
    compact = candidates.compact(at_even.best_place, random)
    starts = [even, random_plans[int(np.argmin(by_chance))], *compact]
    trials_each = trials // _STARTS
    tasks = [partial(descend, candidates, start, trials_each, search.evaluate) for start in starts]
    descents = succeeded(runner.share(tasks))
    best = min(descents, key=lambda descent: descent.objectives[-1]).points
    (best_run,) = runner.run_all([search.scenario_of(best)])
    runner.warn(best_run.summary["warnings"])
    error = runner.measure({"the run of the plan": search.scenario_of(best)})

    release = scenario.release[0]
    budget = _extent(scenario) * getattr(release, release.size)
    planned = scenario.with_changes({"release.0.where": {"points": best.on_map(frame)}})

    def write() -> None:
        save_with_inputs(planned, runner.folder / "plan.toml")
        write_json(runner.folder / "plan.geojson", best.geojson(frame, budget))
        keep_mesh(problem, runner.folder)

    on_root(runner.comm, write)
    curves = {"no release": untreated_run, "even": even_run, "optimised": best_run}
    return {
        "species": release.label,
        "counted": best_run.summary["model"]["females"],
        "budget": budget,
        "zone": zone,
        "points": [list(point) for point in planned.release[0].where.points or ()],
        "female_days": {
            "optimised": female_days(best_run),
            "even": female_days(even_run),
            "best random": min(by_chance),
            "no release": female_days(untreated_run),
        },
        "random_plans": by_chance,
        "even_points": frame.to_map(even.positions).tolist(),
        "descents": [descent.objectives for descent in descents],
        "days": best_run.days.tolist(),
        "females": {name: run.females.tolist() for name, run in curves.items()},
        **error,
    }


@dataclass(frozen=True)
class _Search:
    """Evaluates placements on one rank, so that each rank can descend from its own starts."""

    scenario: Scenario
    runner: Runner
    frame: Frame
    candidates: Candidates

    def scenario_of(self, points: Placement) -> Scenario:
        """Return the scenario whose first release is at these points."""
        return self.scenario.with_changes(
            {"release.0.where": {"points": points.on_map(self.frame)}}
        )

    def evaluate(self, points: Placement) -> Evaluation:
        """Return the female-days of a placement, and how a further release would lower them."""
        scenario = with_default_scheme(self.scenario_of(points))
        candidates = self.candidates

        def compute(watch: Callable[[float], None]) -> StoredEvaluation:
            problem = self.runner.problem(scenario, COMM_SELF)
            objective = Objective(FEMALE_DAYS, problem.model)
            release = ReleaseGradient(problem, 0)
            derivatives = gradient(
                problem, objective.weights, release.windows, only_windows=True, watch=watch
            )
            female_days = objective.value(derivatives.result)
            fall = -release.by_place(derivatives.windows)
            return evaluation(female_days, fall, problem.space, candidates, points)

        kind = f"placement among {len(candidates.allowed)} cells from {candidates.allowed[0]}"
        return Evaluation.of(self.runner.cached(kind, scenario, COMM_SELF, compute))

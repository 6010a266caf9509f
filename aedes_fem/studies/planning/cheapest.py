"""`optimize --goal`: the fewest mosquitoes that meet a goal, checked by fresh runs.

Each mosquito of the planned release has the same cost, so the fewest are also the cheapest.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import write_json, write_text
from aedes_fem.base.parallel import on_root
from aedes_fem.results.result import Result
from aedes_fem.scenario.interventions.release import Release
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Watcher, simulate
from aedes_fem.studies.fit.draws import Draws
from aedes_fem.studies.goals import Goal
from aedes_fem.studies.measures import require_costs
from aedes_fem.studies.planning.campaign import Campaign, Plan
from aedes_fem.studies.planning.draws import draws_for, try_over
from aedes_fem.studies.planning.field_table import field_table, replaying
from aedes_fem.studies.planning.placements import Candidates, keep_mesh
from aedes_fem.studies.planning.plan_checks import Checks, require_checkable
from aedes_fem.studies.planning.plan_search import first_guess, search
from aedes_fem.studies.planning.records import PeriodRecord, PlanRecord
from aedes_fem.studies.planning.trials import Trials
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs

_RUNS_BESIDE_THE_TRIALS = 25  # about, for the progress bar alone


@dataclass(frozen=True)
class Question:
    """The options of `optimize --goal`."""

    goal: str
    schedule: float | None  # the days in a period, or None for one constant release
    weekly_cap: float | None  # mosquitoes
    points: int | None  # how many to place, or None to keep the release's own place
    zone: str | None  # in which the points must lie
    species: str | None
    fit: Path | None  # over whose uncertainty the plan is tried
    trials: int  # the gradients that the search may use
    draws: int  # from the fit
    seed: int


def cheapest_plan(scenario: Scenario, runner: Runner, question: Question) -> PlanRecord:
    """Search, check, and write plan.toml, plan.csv and replay.toml. Collective."""
    goal = Goal(question.goal, scenario.solved_model, scenario.area_names, scenario.constants)
    if not goal.of_run:
        raise InputError(f"no release can change the goal '{goal.text}', which is about the map")
    if question.trials < 1 or question.seed < 0:
        raise InputError("give 1 trial or more, and a seed of 0 or more")
    require_costs(goal.of_run, scenario)
    require_savable(scenario, "plan.toml")

    problem = runner.check(scenario)
    mesh = problem.space.mesh
    candidates = None
    if question.points is not None:
        candidates = Candidates(problem, question.zone, question.points)
    campaign = Campaign(
        scenario,
        mesh.frame,
        species=question.species,
        schedule=question.schedule,
        weekly_cap=question.weekly_cap,
    )
    draws = on_root(runner.comm, lambda: _draws(question, campaign))
    if scenario.solver.adapts:
        runner.resolve(_typical_scenario(campaign, runner, candidates, question.seed))
        problem = runner.problem(scenario, runner.comm)
        mesh = problem.space.mesh
        if question.points is not None:
            candidates = Candidates(problem, question.zone, question.points)
    require_checkable(campaign, runner, len(mesh.points))
    trials = Trials(campaign, goal, runner, candidates)
    runner.warn(runner.begin(campaign.scenario, _expected_runs(question, campaign)).warnings)
    runner.warn([*goal.warnings, *_costs_that_follow(campaign)])
    if draws:
        runner.warn(draws.warnings)

    searched = search(trials, candidates, question.trials, question.seed)

    checks = Checks(trials, searched.elasticity)
    curves = {"no release": checks.run("no release", campaign.constant(0))}
    if searched.even:
        curves["constant and even"] = checks.run("constant and even", searched.even)
    plan = searched.plan
    if not scenario.solver.well_mixed:
        checks.run("as found", plan)
        plan = checks.at_finer_resolution(plan, len(mesh.points))
    result = checks.final(plan)
    curves["plan"] = result
    # On cells of the user's choice, the finer check has already settled what their error costs.
    answers = {"the run of the plan": campaign.scenario_of(plan)} if scenario.solver.adapts else {}
    error = runner.measure(answers)
    batches = checks.in_batches(plan, trials.margin_of(result))
    over_draws = try_over(draws, trials, plan) if draws else None

    on_root(runner.comm, lambda: _write_files(problem, campaign, plan, batches, runner.folder))
    price = campaign.release.cost
    record: PlanRecord = {
        "goal": goal.text,
        "species": campaign.release.label,
        "counted": result.summary["model"]["females"],
        "weekly_cap": question.weekly_cap,
        "released": plan.total,
        "even": searched.even.total if searched.even else None,
        "periods": _periods(campaign, plan),
        "points": plan.points.on_map(mesh.frame) if plan.points else None,
        "places": result.summary["release_places"][:1] if mesh.dimension == 2 else [],
        "runs": checks.records,
        "converged": searched.converged,
        "draws": over_draws,
        "days": result.days.tolist(),
        "females": {name: run.females.tolist() for name, run in curves.items()},
        "start": result.summary["start"],
        "cost": result.summary.get("cost"),
        "release_cost": None if price is None else price * plan.total,
        **error,
    }
    if result.summary["cases"] is not None:
        record["cases"] = {name: run.summary["cases"] or 0.0 for name, run in curves.items()}
    if scenario.dengue:
        record["cases_by_day"] = {
            name: run.totals["cases"].tolist() for name, run in curves.items()
        }
    return record


def _costs_that_follow(campaign: Campaign) -> list[str]:
    """Return a warning for each other intervention whose cost depends on the plan."""
    warnings = []
    for key, intervention in campaign.scenario.interventions().items():
        is_ratio = isinstance(intervention, Release) and intervention.ratio is not None
        if intervention.cost and (intervention.trigger or is_ratio):
            warnings.append(
                f"the cost of {key} follows the mosquitoes, and the search lowers only that of "
                "release.0. A larger release may be cheaper in all: compare some with sweep."
            )
    return warnings


def _typical_scenario(
    campaign: Campaign, runner: Runner, candidates: Candidates | None, seed: int
) -> Scenario:
    """Return the scenario of a first guess, whose size comes from a run on the starting mesh."""
    untreated = campaign.scenario_of(campaign.constant(0))

    def compute(watch: Watcher) -> dict[str, Any]:
        return simulate(runner.check(untreated), watch).to_dict()

    rough = Result.from_dict(runner.cached("rough run", untreated, runner.comm, compute))
    guess = first_guess(campaign, rough, candidates, np.random.default_rng(seed))
    return campaign.scenario_of(guess)


def _draws(question: Question, campaign: Campaign) -> Draws | None:
    if question.fit is None:
        return None
    return draws_for(campaign.scenario, question.fit, question.draws, question.seed)


def _expected_runs(question: Question, campaign: Campaign) -> int:
    """Return about how many runs the study makes, for the progress bar."""
    runs_in_a_gradient = len(campaign.starts) if campaign.scenario.solver.well_mixed else 1
    runs = _RUNS_BESIDE_THE_TRIALS + question.trials * (1 + runs_in_a_gradient)
    if question.fit is not None:
        runs += 2 * question.draws
    return runs


def _write_files(
    problem: Problem, campaign: Campaign, plan: Plan, batches: Plan, folder: Path
) -> None:
    """Write the `plan` as a scenario, and the plan in `batches` as a table and its replay."""
    save_with_inputs(campaign.scenario_of(plan), folder / "plan.toml")
    write_text(folder / "plan.csv", field_table(campaign, batches))
    save_with_inputs(replaying(campaign, batches, folder / "plan.csv"), folder / "replay.toml")
    (folder / "plan.geojson").unlink(missing_ok=True)  # of another question, if resumed
    if plan.points:
        write_json(folder / "plan.geojson", plan.points.geojson(campaign.frame, plan.total))
    keep_mesh(problem, folder)


def _periods(campaign: Campaign, plan: Plan) -> list[PeriodRecord]:
    return [
        {"start": float(start), "end": float(end), "released": float(amount)}
        for start, end, amount in zip(campaign.starts, campaign.ends, plan.amounts, strict=True)
    ]

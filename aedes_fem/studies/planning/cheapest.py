"""`optimize --goal`: the fewest mosquitoes that meet a goal, checked by fresh runs."""

from dataclasses import dataclass
from pathlib import Path

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import write_json, write_text
from aedes_fem.base.parallel import on_root
from aedes_fem.models import load_model
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.goals import Goal
from aedes_fem.studies.planning.campaign import Campaign
from aedes_fem.studies.planning.draws import draws_of, try_over
from aedes_fem.studies.planning.field_table import field_table, replaying
from aedes_fem.studies.planning.placements import Candidates, keep_mesh
from aedes_fem.studies.planning.plan_checks import Checks, require_checkable
from aedes_fem.studies.planning.plan_records import PlanRecord
from aedes_fem.studies.planning.plan_search import search
from aedes_fem.studies.planning.trials import Trials
from aedes_fem.studies.runner import Runner
from aedes_fem.studies.saved_scenarios import require_savable, save_with_inputs


@dataclass(frozen=True)
class Question:
    """The options of `optimize --goal`."""

    goal: str
    schedule: float | None
    weekly_cap: float | None
    points: int | None
    zone: str | None
    species: str | None
    fit: Path | None
    trials: int
    draws: int
    seed: int


def cheapest_plan(scenario: Scenario, runner: Runner, question: Question) -> PlanRecord:
    """Search, check, and write plan.toml, plan.csv and replay.toml. Collective."""
    model, comm = load_model(scenario.model), runner.comm
    goal = Goal(question.goal, model, scenario.area_names)
    if not goal.of_run:
        raise InputError(f"no release can change the goal '{goal.text}', which is about the map")
    if question.trials < 1 or question.seed < 0:
        raise InputError("give 1 trial or more, and a seed of 0 or more")
    require_savable(scenario, "plan.toml")
    problem = runner.check(scenario)
    mesh, placed = problem.space.mesh, question.points
    candidates = None if placed is None else Candidates(problem, question.zone, placed)
    campaign = Campaign(
        scenario, mesh.frame, question.species, question.schedule, question.weekly_cap
    )
    fit, count = question.fit, question.draws
    draws = fit and on_root(comm, lambda: draws_of(fit, campaign.scenario, count, question.seed))
    runs_in_a_gradient = len(campaign.starts) if scenario.solver.well_mixed else 1
    expected = 25 + question.trials * (1 + runs_in_a_gradient) + 2 * count * bool(draws)
    require_checkable(campaign, runner, len(mesh.points))
    trials = Trials(campaign, goal, runner, candidates)
    runner.warn(runner.begin(campaign.scenario, expected).warnings)
    runner.warn([*goal.warnings, *(draws.warnings if draws else ())])

    found = search(trials, candidates, question.trials, question.seed)
    checks = Checks(trials, found.elasticity)
    curves = {"no release": checks.run("no release", campaign.constant(0))}
    if found.even:
        curves["constant and even"] = checks.run("constant and even", found.even)
    plan = found.plan
    if not scenario.solver.well_mixed:
        checks.run("as found", plan)
        plan = checks.at_finer_resolution(plan, len(mesh.points))
    curves["plan"] = result = checks.final(plan)
    batches = checks.in_batches(plan, trials.margin_of(result))
    tried = try_over(draws, trials, plan) if draws else None

    def write() -> None:
        save_with_inputs(campaign.scenario_of(plan), runner.folder / "plan.toml")
        write_text(runner.folder / "plan.csv", field_table(campaign, batches))
        replay = replaying(campaign, batches, runner.folder / "plan.csv")
        save_with_inputs(replay, runner.folder / "replay.toml")
        (runner.folder / "plan.geojson").unlink(missing_ok=True)  # of another question, if resumed
        if plan.points:
            write_json(runner.folder / "plan.geojson", plan.points.geojson(mesh.frame, plan.total))
        keep_mesh(problem, runner.folder)

    on_root(comm, write)
    periods = zip(
        *(a.tolist() for a in (campaign.starts, campaign.ends, plan.amounts)), strict=True
    )
    return {
        "goal": goal.text,
        "species": campaign.release.label,
        "counted": result.summary["model"]["females"],
        "weekly_cap": question.weekly_cap,
        "released": plan.total,
        "even": found.even.total if found.even else None,
        "periods": [{"start": start, "end": end, "released": n} for start, end, n in periods],
        "points": plan.points.on_map(mesh.frame) if plan.points else None,
        "places": result.summary["release_places"][:1] if mesh.dimension == 2 else [],
        "runs": checks.records,
        "converged": found.converged,
        "draws": tried,
        "days": result.days.tolist(),
        "females": {name: run.females.tolist() for name, run in curves.items()},
    }

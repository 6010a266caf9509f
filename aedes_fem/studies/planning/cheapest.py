"""`optimize --goal`: the fewest mosquitoes that meet a goal, checked by fresh runs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.files import write_json, write_text
from aedes_fem.base.parallel import directed, on_root
from aedes_fem.models import load_model
from aedes_fem.results import folder as names
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.converge import refined
from aedes_fem.studies.goals import Goal
from aedes_fem.studies.planning.campaign import Campaign, Plan
from aedes_fem.studies.planning.draws import draws_of, try_over
from aedes_fem.studies.planning.field_table import field_table, replaying
from aedes_fem.studies.planning.placements import Candidates, keep_mesh
from aedes_fem.studies.planning.plan_records import PlanRecord, RunRecord
from aedes_fem.studies.planning.plan_search import search
from aedes_fem.studies.planning.scaling import least_factor
from aedes_fem.studies.planning.trials import Trials
from aedes_fem.studies.runner import Runner

_REFINED_UP_TO = 1_000_000  # vertices. The check of a larger mesh only halves the steps.
_MOST_ADDED = 10  # times the plan, by a check
_CHECK_PRECISION = 0.01
_NOTABLE = 1.1  # times the plan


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
    goal = Goal(question.goal, model)
    if not goal.of_run:
        raise InputError(f"no release can change the goal '{goal.text}', which is about the map")
    if question.trials < 1 or question.seed < 0:
        raise InputError("give 1 trial or more, and a seed of 0 or more")
    problem = runner.problem(scenario, comm)
    mesh, placed = problem.space.mesh, question.points
    candidates = None if placed is None else Candidates(problem, question.zone, placed)
    campaign = Campaign(
        scenario, mesh.frame, question.species, question.schedule, question.weekly_cap
    )
    fit, count = question.fit, question.draws
    draws = fit and on_root(comm, lambda: draws_of(fit, campaign.scenario, count, question.seed))
    runs_in_a_gradient = len(campaign.starts) if scenario.solver.well_mixed else 1
    expected = 25 + question.trials * (1 + runs_in_a_gradient) + 2 * count * bool(draws)
    runner.begin(campaign.scenario, expected)
    runner.keep_warnings(draws.warnings if draws else ())

    trials = Trials(campaign, goal, runner, candidates)
    found = search(trials, candidates, question.trials, question.seed)
    checks = _Checks(trials, found.elasticity)
    checks.record("no release", campaign.constant(0))
    if found.even:
        checks.record("constant and even", found.even)
    plan = found.plan
    if not scenario.solver.well_mixed:
        checks.record("as found", plan)
        plan = checks.at_finer_resolution(plan, len(mesh.points))
    result = checks.record("plan.toml", plan)
    runner.keep_warnings(result.summary.get("warnings", ()))
    batches = checks.in_batches(plan, trials.margin_of(result))
    tried = try_over(draws, trials, plan) if draws else None

    def write() -> None:
        campaign.scenario_of(plan).save(runner.folder / "plan.toml")
        write_text(runner.folder / "plan.csv", field_table(campaign, batches))
        replaying(campaign, batches, runner.folder / "plan.csv").save(runner.folder / "replay.toml")
        if plan.points:
            write_json(runner.folder / "plan.geojson", plan.points.geojson(mesh.frame, plan.total))
        keep_mesh(problem, runner.folder)

    on_root(comm, write)
    periods = zip(
        *(a.tolist() for a in (campaign.starts, campaign.ends, plan.amounts)), strict=True
    )
    curves = {name: checks.results.get(name) for name in ("no release", "constant and even")}
    return {
        "goal": goal.text,
        "species": campaign.release.label,
        "counted": result.summary["model"]["females"],
        "weekly_cap": question.weekly_cap,
        "released": plan.total,
        "even": found.even.total if found.even else None,
        "periods": [{"start": start, "end": end, "released": n} for start, end, n in periods],
        "points": plan.points.on_map(mesh.frame) if plan.points else None,
        "places": result.summary["release_places"][:1],
        "runs": checks.records,
        "converged": found.converged,
        "draws": tried,
        "days": result.days.tolist(),
        "females": {n: r.females.tolist() for n, r in (curves | {"plan": result}).items() if r},
    }


class _Checks:
    """The runs that are reported. A plan is raised until it meets the goal in each."""

    def __init__(self, trials: Trials, elasticity: float) -> None:
        self._trials, self._campaign, self._elasticity = trials, trials.campaign, elasticity
        self.records: dict[str, RunRecord] = {}
        self.results: dict[str, Result] = {}

    def record(self, name: str, plan: Plan, scenario: Scenario | None = None) -> Result:
        result = self.results[name] = self._trials.run(scenario or self._campaign.scenario_of(plan))
        figures = self._trials.figures(result)
        met = self._trials.goal.met(figures)
        self.records[name] = {"released": plan.total, "met": met, "figures": figures}
        if name == "plan.toml" and not met:
            raise RunError(f"the goal is missed by a larger plan than one that met it: {figures}")
        return result

    def at_finer_resolution(self, plan: Plan, vertices: int) -> Plan:
        halvings = int(vertices <= _REFINED_UP_TO)
        name = "with cells and steps halved" if halvings else "with steps halved"
        raised = self._raised(
            name, plan, lambda trial: refined(self._campaign.scenario_of(trial), halvings, 1)
        )
        if raised.total > _NOTABLE * plan.total:
            self._trials.runner.keep_warnings(
                [
                    f"{name}, the goal takes {raised.total / plan.total - 1:.0%} more mosquitoes, "
                    "which have been added. Finer cells may take more: lower domain.cell_size."
                ]
            )
        return raised

    def in_batches(self, plan: Plan, margin: float) -> Plan:
        """Return the plan whose table has as much to spare as this `margin`, within the cap."""
        comm, path = (
            self._trials.runner.comm,
            self._trials.runner.folder / names.JOURNAL / "plan.csv",
        )

        def replayed(trial: Plan) -> Scenario:
            on_root(comm, lambda: write_text(path, field_table(self._campaign, trial)))
            return replaying(self._campaign, trial, path)

        try:
            spare = max(0, margin - _CHECK_PRECISION / 2 * self._elasticity)
            return self._raised("plan.csv", plan, replayed, spare)
        finally:
            on_root(comm, lambda: path.unlink(missing_ok=True))

    def _raised(
        self, name: str, plan: Plan, scenario_of: Callable[[Plan], Scenario], spare: float = 0
    ) -> Plan:
        trials, campaign = self._trials, self._campaign

        def margin(factor: float) -> float:
            return trials.margin_of(trials.run(scenario_of(campaign.scaled(plan, factor)))) - spare

        factor = directed(
            trials.runner.comm,
            margin,
            lambda ask: least_factor(ask, self._elasticity, 1, _MOST_ADDED, _CHECK_PRECISION),
        )
        raised = campaign.scaled(plan, factor or 1)
        self.record(name, raised, scenario_of(raised))
        if not self.records[name]["met"]:
            raise RunError(
                f"the plan misses the goal in the run '{name}', and so does {_MOST_ADDED} times "
                "as much, within the cap. Lower domain.cell_size, or ease the goal or the cap."
            )
        return raised

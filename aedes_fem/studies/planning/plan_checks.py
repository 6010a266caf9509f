"""The fresh runs that a plan must pass. It is raised until it meets the goal in each."""

from collections.abc import Callable
from functools import partial

from aedes_fem.base.errors import RunError
from aedes_fem.base.files import write_text
from aedes_fem.base.parallel import on_root, root_driven
from aedes_fem.results import folder as names
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.converge.study import refined, require_runnable
from aedes_fem.studies.goals import in_words
from aedes_fem.studies.planning.campaign import Campaign, Plan
from aedes_fem.studies.planning.field_table import counts_of, field_table, replaying
from aedes_fem.studies.planning.records import RunRecord
from aedes_fem.studies.planning.scaling import least_factor, margin_within
from aedes_fem.studies.planning.trials import Trials
from aedes_fem.studies.runner import Runner

_REFINED_UP_TO = 1_000_000  # vertices. The check of a larger mesh only halves the steps.
_MOST_FACTOR = 10  # times the plan, to which a check may raise it
_NOTABLE_FACTOR = 1.1  # times the plan, above which the user is told of the rise
_PRECISION = 0.01  # relative


def require_checkable(campaign: Campaign, runner: Runner, vertices: int) -> None:
    """Refuse a campaign whose plan could not be run at a finer resolution. Collective."""
    if vertices <= _REFINED_UP_TO and not campaign.scenario.solver.well_mixed:
        require_runnable(refined(campaign.scenario, mesh=1, time=1), runner)


class Checks:
    """Makes the checking runs, and keeps their `records` by name. Its methods are collective."""

    def __init__(self, trials: Trials, elasticity: float) -> None:
        self._trials = trials
        self._campaign = trials.campaign
        self._elasticity = elasticity  # d margin / d ln(total)
        adapts = trials.campaign.scenario.solver.adapts
        self._key_to_lower = "solver.accuracy" if adapts else "domain.cell_size"
        self.records: dict[str, RunRecord] = {}

    def run(self, name: str, plan: Plan, scenario: Scenario | None = None) -> Result:
        """Run a plan, or a `scenario` that stands for it, and record that under a name."""
        result = self._trials.run(scenario or self._campaign.scenario_of(plan))
        figures = self._trials.figures(result)
        met = self._trials.goal.met(figures)
        self.records[name] = {
            "released": plan.total,
            "met": met,
            "figures": figures,
            "cost": result.summary.get("cost"),
        }
        return result

    def at_finer_resolution(self, plan: Plan, vertices: int) -> Plan:
        """Return the plan that also meets the goal with cells and steps of half the size."""
        if vertices <= _REFINED_UP_TO:
            name = "with cells and steps halved"
            halvings = 1
        else:
            name = "with steps halved"
            halvings = 0

        def finer(trial: Plan) -> Scenario:
            return refined(self._campaign.scenario_of(trial), mesh=halvings, time=1)

        self._trials.runner.resolve_finer(self._campaign.scenario_of(plan), finer(plan))
        raised = self._raised(name, plan, finer)
        if not self.records[name]["met"]:
            raise RunError(f"{self._missed(name)}. Lower {self._key_to_lower}, or ease the goal.")
        if raised.total > _NOTABLE_FACTOR * plan.total:
            self._warn(
                f"{name}, the goal takes {raised.total / plan.total - 1:.0%} more mosquitoes, "
                "which have been added. Finer cells may take more still: lower "
                f"{self._key_to_lower}."
            )
        return raised

    def final(self, plan: Plan) -> Result:
        """Return the run of plan.toml, whose warnings become the study's."""
        result = self.run("plan.toml", plan)
        if not self.records["plan.toml"]["met"]:
            raise RunError(
                "no one plan meets the goal both at this resolution and at a finer one. Lower "
                f"{self._key_to_lower}, or ease the goal."
            )
        self._trials.runner.warn(result.summary["warnings"])
        return result

    def in_batches(self, plan: Plan, margin: float) -> Plan:
        """Return the plan whose table, when replayed, has about this `margin` too."""
        runner = self._trials.runner
        path = runner.folder / names.JOURNAL / "plan.csv"

        def replayed(trial: Plan) -> Scenario:
            on_root(runner.comm, lambda: write_text(path, field_table(self._campaign, trial)))
            return replaying(self._campaign, trial, path)

        spare = max(0, margin - margin_within(_PRECISION, self._elasticity) / 2)
        raised = self._raised("plan.csv", plan, replayed, spare)
        on_root(runner.comm, path.unlink)
        _, counts = counts_of(self._campaign, raised)
        self.records["plan.csv"]["released"] = float(counts.sum())
        if not self.records["plan.csv"]["met"]:
            self._warn(
                f"{self._missed('plan.csv')}. Batches do less than a steady release. Give "
                "release.0 a count and an every, so that the plan is made for batches."
            )
        return raised

    def _raised(
        self, name: str, plan: Plan, scenario_of: Callable[[Plan], Scenario], spare: float = 0
    ) -> Plan:
        """Return the least multiple of a plan whose scenario has a margin above `spare`.

        If there is none, return the plan itself. Its run is recorded under the `name`.
        """
        trials = self._trials
        scaled = partial(self._campaign.scaled, plan)

        def margin(factor: float) -> float:
            return trials.margin_of(trials.run(scenario_of(scaled(factor)))) - spare

        def seek(ask: Callable[[float], float]) -> float | None:
            return least_factor(
                ask, self._elasticity, lowest=1, highest=_MOST_FACTOR, precision=_PRECISION
            )

        factor = root_driven(trials.runner.comm, margin, seek)
        raised = scaled(factor or 1)
        self.run(name, raised, scenario_of(raised))
        return raised

    def _missed(self, name: str) -> str:
        """Return the message that a recorded run misses the goal."""
        capped = ", as far as the cap allows" if len(self._campaign.weekly) else ""
        return (
            f"the run '{name}' misses the goal ({in_words(self.records[name]['figures'])}), and "
            f"so does a plan of {_MOST_FACTOR} times the size{capped}"
        )

    def _warn(self, text: str) -> None:
        self._trials.runner.warn([text])

"""Runs of trial plans: how far each is from the goal, and what one more mosquito would do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NotRequired, TypedDict

import numpy as np

from aedes_fem.adjoint.differentiable import require_reversible, with_default_scheme
from aedes_fem.adjoint.gradient import gradient
from aedes_fem.adjoint.state import Weights
from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coefficients.places import unit_density
from aedes_fem.studies.goals import Goal, in_words
from aedes_fem.studies.planning.campaign import Campaign, Plan
from aedes_fem.studies.planning.descent import Evaluation, StoredEvaluation, evaluation
from aedes_fem.studies.planning.placements import Candidates
from aedes_fem.studies.runner import COMM_SELF, Runner, succeeded, with_few_rows
from aedes_fem.studies.sensitivities.objective import weights_of

# The step of the differences that stand in for the adjoint, as a share of a period's mean amount.
# It was set by hand. If it is wrong, the well-mixed weekly schedule in
# tests/studies/planning/test_cheapest.py departs from its reference.
_DIFFERENCE_STEP = 2e-3


@dataclass(frozen=True)
class PlanGradient:
    """The derivatives of a plan's margin, which is how far it is beyond the goal.

    The objective of `points` is the margin's negative, and their sensitivity is to their shares.
    """

    by_amount: Floats  # by the mosquitoes of each period
    points: Evaluation | None = None


class _StoredGradient(TypedDict):
    """A `PlanGradient`, as the journal keeps it."""

    by_amount: list[float]
    points: NotRequired[StoredEvaluation]


class Trials:
    """Runs plans, on all the ranks together. All but `figures` and `margin_of` is collective."""

    def __init__(
        self, campaign: Campaign, goal: Goal, runner: Runner, candidates: Candidates | None
    ) -> None:
        self.campaign = campaign
        self.goal = goal
        self.runner = runner
        self._candidates = candidates

        scenario = campaign.scenario
        has_choices = candidates is not None or len(campaign.starts) > 1
        self._uses_adjoint = has_choices and not scenario.solver.well_mixed
        if self._uses_adjoint:
            _require_differentiable(scenario, runner)
        goal.margin(dict.fromkeys(goal.names, 1))  # refuses a goal of the wrong form before any run
        self._map_figures, warnings = goal.map_figures(scenario, runner, "on this map")
        runner.warn(warnings)

        self.untreated = self.run(campaign.scenario_of(campaign.constant(0)))
        untreated_figures = self.figures(self.untreated)
        self._margin = goal.margin(untreated_figures)
        if goal.met(untreated_figures):
            raise InputError(
                f"the goal '{goal.text}' is met without release.0 "
                f"({in_words(untreated_figures)}), so there is nothing to plan"
            )

    def run(self, scenario: Scenario) -> Result:
        """Return a run with the scenario's own rows, on which steps may land, as in plan.toml."""
        return self.runner.run(scenario)

    def figures(self, result: Result) -> dict[str, float]:
        """Return the figures that the goal names."""
        figures = self.goal.run_figures(result) | self._map_figures
        return {name: figures[name] for name in self.goal.names}

    def margin_of(self, result: Result) -> float:
        """Return how far a run is beyond the goal, which is negative if it misses."""
        return self._margin(self.figures(result))

    def margin(self, plan: Plan) -> float:
        """Return the margin of a plan."""
        return self._margin(self.reached(plan))

    def reached(self, plan: Plan) -> dict[str, float]:
        """Return the goal's figures for a plan."""
        return self.figures(self.run(self.campaign.scenario_of(plan)))

    def gradient(self, plan: Plan) -> PlanGradient:
        """Return the derivatives of a plan's margin."""
        if not self._uses_adjoint:
            return self._by_differences(plan)
        scenario = with_default_scheme(with_few_rows(self.campaign.scenario_of(plan)))
        stored: _StoredGradient = self.runner.cached(
            self._kind_in_journal(plan),
            scenario,
            self.runner.comm,
            partial(self._by_adjoint, plan, scenario),
        )
        points = Evaluation.of(stored["points"]) if "points" in stored else None
        return PlanGradient(np.array(stored["by_amount"]), points)

    def _kind_in_journal(self, plan: Plan) -> str:
        """Return what a gradient depends on besides its scenario. Journals are keyed by this text.

        The scenario leaves out the periods and the points that release nothing.
        """
        arrays: list[np.ndarray] = [self.campaign.starts, self.campaign.ends]
        if plan.points and self._candidates:
            arrays += [plan.points.positions, self._candidates.allowed]
        return f"slopes of {self.goal.text} for {digest(*(array.tobytes() for array in arrays))}"

    def _by_adjoint(
        self, plan: Plan, scenario: Scenario, watch: Callable[[float], None]
    ) -> _StoredGradient:
        campaign = self.campaign
        problem = self.runner.problem(scenario, self.runner.comm)
        space = problem.space

        def weights(result: Result) -> Weights:
            return weights_of(self._margin, self.goal.of_run, self.figures(result))

        derivatives = gradient(problem, weights, campaign.windows, only_windows=True, watch=watch)
        per_mosquito = np.array(derivatives.windows) / campaign.extents[:, None]  # [period, site]
        place, _ = unit_density(space, scenario.release[0].where, "release.0.where")
        stored: _StoredGradient = {
            "by_amount": [place.integral(space, field) for field in per_mosquito]
        }
        if plan.points and self._candidates:
            shortfall = -self.margin_of(derivatives.result)
            by_share = plan.amounts @ per_mosquito
            stored["points"] = evaluation(shortfall, by_share, space, self._candidates, plan.points)
        return stored

    def _by_differences(self, plan: Plan) -> PlanGradient:
        step = _DIFFERENCE_STEP * (plan.amounts.mean() or 1)
        raised_amounts = plan.amounts + step * np.eye(len(plan.amounts))
        raised_plans = [replace(plan, amounts=amounts) for amounts in raised_amounts]
        if self.campaign.scenario.solver.well_mixed:  # such runs gain nothing from being shared
            scenarios = [self.campaign.scenario_of(raised) for raised in raised_plans]
            tasks = [partial(self.runner.result, scenario, COMM_SELF) for scenario in scenarios]
            margins = [self.margin_of(run) for run in succeeded(self.runner.share(tasks))]
        else:
            margins = [self.margin(raised) for raised in raised_plans]
        return PlanGradient((np.array(margins) - self.margin(plan)) / step)


def _require_differentiable(scenario: Scenario, runner: Runner) -> None:
    """Refuse a scenario whose runs have no adjoint. Collective."""
    for key, intervention in scenario.interventions().items():
        if intervention.trigger:
            raise InputError(
                f"{key}.trigger: a run jumps when a count passes a threshold, so it has no "
                "derivatives to plan by. Remove the trigger, or both --schedule and --points."
            )
    require_reversible(runner.check(with_default_scheme(scenario)))

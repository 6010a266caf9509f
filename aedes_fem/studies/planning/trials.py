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

_NUDGE = 2e-3  # of a period's mean amount, where differences stand in for the adjoint


@dataclass(frozen=True)
class Slopes:
    """The margin's derivatives by the mosquitoes of each period, and what it says of the points.

    The objective of `points` is the margin's negative, and their sensitivity is to their shares.
    """

    by_amount: Floats
    points: Evaluation | None = None


class _StoredSlopes(TypedDict):
    by_amount: list[float]
    points: NotRequired[StoredEvaluation]


class Trials:
    """The ranks share each run on a map. All but `figures` and `margin_of` is collective."""

    def __init__(
        self, campaign: Campaign, goal: Goal, runner: Runner, candidates: Candidates | None
    ) -> None:
        self.campaign, self.goal, self.runner = campaign, goal, runner
        self._candidates, scenario = candidates, campaign.scenario
        self._adjoint = not scenario.solver.well_mixed and (candidates or len(campaign.starts) > 1)
        for key, item in scenario.interventions().items():
            if item.trigger and self._adjoint:
                raise InputError(
                    f"{key}.trigger: a run jumps when a count passes a threshold, so it has no "
                    "derivatives to plan by. Remove the trigger, or both --schedule and --points."
                )
        if self._adjoint:
            require_reversible(runner.problem(with_default_scheme(scenario), runner.comm))
        goal.margin(dict.fromkeys(goal.names, 1))  # which refuses a goal of the wrong form
        self._of_the_map, warnings = goal.map_figures(scenario, runner, "on this map")
        runner.warn(warnings)
        self.untreated = self.run(campaign.scenario_of(campaign.constant(0)))
        usual = self.figures(self.untreated)
        self._margin = goal.margin(usual)
        if goal.met(usual):
            raise InputError(
                f"the goal '{goal.text}' is met without release.0 ({in_words(usual)}), so there is "
                "nothing to plan"
            )

    def run(self, scenario: Scenario) -> Result:
        """Return a run with the scenario's own rows, on which steps may land, as in plan.toml."""
        return self.runner.run(scenario)

    def figures(self, result: Result) -> dict[str, float]:
        """Return the figures that the goal names."""
        figures = self.goal.run_figures(result) | self._of_the_map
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

    def slopes(self, plan: Plan) -> Slopes:
        """Return the derivatives of a plan's margin."""
        if not self._adjoint:
            return self._by_differences(plan)
        scenario = with_default_scheme(with_few_rows(self.campaign.scenario_of(plan)))
        # The scenario leaves out the periods and the points that release nothing.
        places = (
            plan.points and self._candidates and (plan.points.positions, self._candidates.allowed)
        )
        arrays = (self.campaign.starts, self.campaign.ends, *(places or ()))
        kind = f"slopes of {self.goal.text} for {digest(*(a.tobytes() for a in arrays))}"
        stored: _StoredSlopes = self.runner.cached(
            kind, scenario, self.runner.comm, lambda watch: self._by_adjoint(plan, scenario, watch)
        )
        points = Evaluation.of(stored["points"]) if "points" in stored else None
        return Slopes(np.array(stored["by_amount"]), points)

    def _by_adjoint(
        self, plan: Plan, scenario: Scenario, watch: Callable[[float], None]
    ) -> _StoredSlopes:
        campaign, problem = self.campaign, self.runner.problem(scenario, self.runner.comm)

        def weights(result: Result) -> Weights:
            return weights_of(self._margin, self.goal.of_run, self.figures(result))

        found = gradient(problem, weights, campaign.windows, only_windows=True, watch=watch)
        space, fields = problem.space, np.array(found.windows) / campaign.extents[:, None]
        place, _ = unit_density(space, scenario.release[0].where, "release.0.where")
        slopes: _StoredSlopes = {"by_amount": [place.integral(space, field) for field in fields]}
        if plan.points and self._candidates:
            shortfall, by_share = -self.margin_of(found.result), plan.amounts @ fields
            slopes["points"] = evaluation(shortfall, by_share, space, self._candidates, plan.points)
        return slopes

    def _by_differences(self, plan: Plan) -> Slopes:
        nudge = _NUDGE * (plan.amounts.mean() or 1)
        nudged = [
            replace(plan, amounts=a) for a in plan.amounts + nudge * np.eye(len(plan.amounts))
        ]
        if self.campaign.scenario.solver.well_mixed:  # such runs gain nothing from being shared
            scenarios = [self.campaign.scenario_of(each) for each in nudged]
            runs = self.runner.share([partial(self.runner.result, s, COMM_SELF) for s in scenarios])
            margins = np.array([self.margin_of(run) for run in succeeded(runs)])
        else:
            margins = np.array([self.margin(each) for each in nudged])
        return Slopes((margins - self.margin(plan)) / nudge)

"""From the best constant and even plan to a cheaper one: first its places, and then its timing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aedes_fem.base.display import figure
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import root_driven
from aedes_fem.results.result import Result
from aedes_fem.studies.goals import in_words
from aedes_fem.studies.planning.allocation import allocate
from aedes_fem.studies.planning.campaign import WEEK, Campaign, Plan
from aedes_fem.studies.planning.descent import Evaluation, descend
from aedes_fem.studies.planning.frontier import Frontier
from aedes_fem.studies.planning.placements import Candidates, Placement
from aedes_fem.studies.planning.scaling import best_factor, least_factor
from aedes_fem.studies.planning.trials import Trials

_WIDEST = 1e5  # times the first guess, up to which a plan is sought

type _Ask = Callable[[str, Plan], Any]  # has every rank call the method of `Trials` of this name


@dataclass(frozen=True)
class SearchResult:
    """A plan that meets the goal at the scenario's own resolution."""

    plan: Plan
    even: Plan | None  # the best constant and even one, unless that would pass the cap
    elasticity: float  # d margin / d ln(total)
    converged: bool


def search(
    trials: Trials, candidates: Candidates | None, gradients: int, seed: int
) -> SearchResult:
    """Return the cheapest plan that this many gradients find. Collective.

    Rank 0 decides what to try, so that rounding cannot send the ranks different ways.
    """

    def serve(method: str, plan: Plan) -> Any:
        return getattr(trials, method)(plan)

    lead = partial(_lead, trials, candidates, gradients, np.random.default_rng(seed))
    return root_driven(trials.runner.comm, serve, lead)


def _lead(
    trials: Trials,
    candidates: Candidates | None,
    gradients: int,
    random: np.random.Generator,
    ask: _Ask,
) -> SearchResult:
    campaign = trials.campaign
    frontier = Frontier(margin=partial(ask, "margin"), margin_gradient=partial(ask, "gradient"))

    def out_of_reach(plan: Plan, remedy: str) -> RunError:
        return RunError(
            f"no plan was found that meets the goal '{trials.goal.text}'. Even "
            f"{figure(plan.total)} mosquitoes leave {in_words(ask('reached', plan))}. {remedy}"
        )

    guess = first_guess(campaign, trials.untreated, candidates, random)
    even = _least_multiple(frontier, guess, _WIDEST) or _least_below_the_best(frontier, guess)
    if even is None:
        remedy = "Release over more of the map, run for longer, or ease the goal."
        raise out_of_reach(guess.times(_WIDEST), remedy)

    plan = even
    if candidates:
        # Moving the points takes half of the gradients, or more if there is no timing to choose.
        moves = gradients // 2 if len(campaign.starts) > 1 else gradients - gradients // 4
        plan = _at_better_points(frontier, candidates, even, moves, random)
        gradients -= moves
    plan, converged = allocate(campaign, frontier, plan, gradients)

    even_within_cap = even if campaign.load(even) <= 1 else None
    plans = [
        choice for choice in (even_within_cap, _within_cap(campaign, frontier, plan)) if choice
    ]
    if not plans:
        at_the_cap = campaign.scaled(replace(even, points=plan.points), 1)
        raise out_of_reach(at_the_cap, "Raise --weekly-cap, or ease the goal.")
    cheapest = min(plans, key=lambda choice: choice.total)
    return SearchResult(cheapest, even_within_cap, frontier.elasticity, converged)


def first_guess(
    campaign: Campaign,
    untreated: Result,
    candidates: Candidates | None,
    random: np.random.Generator,
) -> Plan:
    """Return an even release of as many each week as there are wild females, or else m²."""
    weekly = float(untreated.females.max()) or untreated.summary["mesh"]["area"]
    points = candidates.spread(1.0, random) if candidates else None
    return campaign.constant(weekly * campaign.scenario.days / WEEK, points)


def _least_multiple(frontier: Frontier, plan: Plan, highest: float) -> Plan | None:
    """Return the least multiple of a plan that meets the goal, if one up to the `highest` does."""
    factor = least_factor(lambda factor: frontier.margin(plan.times(factor)), highest=highest)
    return plan.times(factor) if factor else None


def _least_below_the_best(frontier: Frontier, plan: Plan) -> Plan | None:
    """Return the least multiple that meets a goal which too large a release misses again.

    That happens when a few females go out among the males.
    """
    factor = best_factor(lambda factor: frontier.margin(plan.times(factor)), _WIDEST)
    return _least_multiple(frontier, plan.times(factor), highest=1)


def _within_cap(campaign: Campaign, frontier: Frontier, plan: Plan) -> Plan | None:
    """Return a plan cut down to the cap, and raised in its other weeks until it meets the goal."""

    def margin(factor: float) -> float:
        return frontier.margin(campaign.scaled(plan, factor))

    factor = least_factor(margin, frontier.elasticity, highest=2)
    return campaign.scaled(plan, factor) if factor else None


def _at_better_points(
    frontier: Frontier, candidates: Candidates, even: Plan, moves: int, random: np.random.Generator
) -> Plan:
    """Return a constant plan that meets the goal with fewer mosquitoes, by moving its points."""
    best = even

    def adopt_if_cheaper(points: Placement) -> None:
        nonlocal best
        plan = replace(best, points=points)
        factor = frontier.factor(plan, highest=1)
        if factor and factor < 1:
            best = plan.times(factor)

    def evaluate(points: Placement) -> Evaluation:
        """The objective is the total that meets the goal. If it is no better, it is not sought."""
        if points is not best.points:
            adopt_if_cheaper(points)
        total = best.total if points is best.points else math.inf
        at_points = frontier.gradient(replace(best, points=points)).points
        assert at_points is not None
        return replace(at_points, objective=total)

    assert even.points is not None
    for points in candidates.compact(evaluate(even.points).best_place, random):
        adopt_if_cheaper(points)
    assert best.points is not None
    descend(candidates, best.points, moves, evaluate)
    return best

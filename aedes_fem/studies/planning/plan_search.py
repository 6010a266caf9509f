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
from aedes_fem.studies.goals import in_words
from aedes_fem.studies.planning.allocation import allocate
from aedes_fem.studies.planning.campaign import WEEK, Campaign, Plan
from aedes_fem.studies.planning.descent import Evaluation, descend
from aedes_fem.studies.planning.frontier import Frontier
from aedes_fem.studies.planning.placements import Candidates, Placement
from aedes_fem.studies.planning.scaling import best_factor, least_factor
from aedes_fem.studies.planning.trials import Trials

_WIDEST = 1e5  # times the first guess


@dataclass(frozen=True)
class Found:
    """A plan that meets the goal at the scenario's own resolution."""

    plan: Plan
    even: Plan | None  # the best constant and even one, unless that would pass the cap
    elasticity: float  # d margin / d ln(total)
    converged: bool


def search(trials: Trials, candidates: Candidates | None, gradients: int, seed: int) -> Found:
    """Return the cheapest plan that this many gradients find. One rank leads. Collective."""
    campaign, random = trials.campaign, np.random.default_rng(seed)

    def lead(ask: Callable[[str, Plan], Any]) -> Found:
        frontier = Frontier(partial(ask, "margin"), partial(ask, "slopes"))

        def out_of_reach(plan: Plan, remedy: str) -> RunError:
            return RunError(
                f"no plan was found that meets the goal '{trials.goal.text}'. Even "
                f"{figure(plan.total)} mosquitoes leave {in_words(ask('reached', plan))}. {remedy}"
            )

        # Each week as many as there are wild females, or one for each m² where there are none.
        wild = float(trials.untreated.females.max()) or trials.untreated.summary["mesh"]["area"]
        spread = candidates.spread(1.0, random) if candidates else None
        guess = campaign.constant(wild * campaign.scenario.days / WEEK, spread)
        even = _least(frontier, guess, _WIDEST) or _least_below_the_best(frontier, guess)
        if even is None:
            remedy = "Release over more of the map, run for longer, or ease the goal."
            raise out_of_reach(guess.times(_WIDEST), remedy)
        moves = gradients // 2 if len(campaign.starts) > 1 else gradients - gradients // 4
        plan = _placed(frontier, candidates, even, moves, random) if candidates else even
        plan, converged = allocate(campaign, frontier, plan, gradients - moves * bool(candidates))
        best, allowed = _within_cap(campaign, frontier, plan), campaign.load(even) <= 1
        if not (plans := [*[even] * allowed, *([best] if best else [])]):
            full = campaign.scaled(replace(even, points=plan.points), 1)
            raise out_of_reach(full, "Raise --weekly-cap, or ease the goal.")
        cheapest = min(plans, key=lambda each: each.total)
        return Found(cheapest, even if allowed else None, frontier.elasticity, converged)

    return root_driven(trials.runner.comm, lambda method, plan: getattr(trials, method)(plan), lead)


def _least(frontier: Frontier, plan: Plan, highest: float) -> Plan | None:
    factor = least_factor(lambda f: frontier.margin(plan.times(f)), highest=highest)
    return plan.times(factor) if factor else None


def _least_below_the_best(frontier: Frontier, plan: Plan) -> Plan | None:
    """A goal may also limit the release, as when a few females go out among the males."""
    best = plan.times(best_factor(lambda f: frontier.margin(plan.times(f)), _WIDEST))
    return _least(frontier, best, 1)


def _within_cap(campaign: Campaign, frontier: Frontier, plan: Plan) -> Plan | None:
    factor = least_factor(
        lambda f: frontier.margin(campaign.scaled(plan, f)), frontier.elasticity, highest=2
    )
    return campaign.scaled(plan, factor) if factor else None


def _placed(
    frontier: Frontier, candidates: Candidates, even: Plan, moves: int, random: np.random.Generator
) -> Plan:
    """Return a constant plan at better points."""
    best = even

    def improved(points: Placement) -> bool:
        nonlocal best
        factor = frontier.factor(plan := replace(best, points=points), highest=1)
        if factor and factor < 1:
            best = plan.times(factor)
        return best.points is points

    def evaluate(points: Placement) -> Evaluation:
        total = best.total if points is best.points or improved(points) else math.inf
        found = frontier.slopes(replace(best, points=points)).points
        assert found is not None
        return replace(found, objective=total)

    assert even.points is not None
    for points in candidates.compact(evaluate(even.points).best_place, random):
        improved(points)
    assert best.points is not None
    descend(candidates, best.points, moves, evaluate)
    return best

"""From the best constant and even plan to a cheaper one: first its places, and then its timing.

One rank leads each search, and all of them make its runs. Everything here is collective.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aedes_fem.base.display import figure
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import directed, on_root
from aedes_fem.studies.goals import in_words
from aedes_fem.studies.planning.allocation import Allocation, allocate
from aedes_fem.studies.planning.campaign import WEEK, Plan
from aedes_fem.studies.planning.descent import Evaluation, descend
from aedes_fem.studies.planning.placements import Candidates, Placement
from aedes_fem.studies.planning.scaling import least_factor
from aedes_fem.studies.planning.trials import Slopes, Trials

_ROUND = 6  # moves of the points, after which the plan is cut back to the goal
_ROUGH = 0.03  # the precision of that cut
_WIDEST = 1e6  # times the first guess


@dataclass(frozen=True)
class Found:
    """A plan that meets the goal at the scenario's own resolution."""

    plan: Plan
    even: Plan | None  # the best constant and even one, if any meets the goal
    elasticity: float
    converged: bool


def search(trials: Trials, candidates: Candidates | None, gradients: int, seed: int) -> Found:
    """Return the cheapest plan that about this many gradients find."""
    campaign, comm, random = trials.campaign, trials.runner.comm, np.random.default_rng(seed)
    spread = on_root(comm, partial(candidates.spread, 1.0, random)) if candidates else None
    # Each week as many as there are wild females, or one for each m² where there are none.
    wild = trials.untreated.females.max() or trials.untreated.summary["mesh"]["area"]
    guess = campaign.constant(float(wild) * campaign.scenario.days / WEEK, spread)
    largest = campaign.constant(_WIDEST * guess.total, spread)
    even = plan = _at_the_goal(trials, guess, highest=largest.total / guess.total)
    if candidates and (even or len(campaign.weekly)):  # better places may bring it under the cap
        moves = gradients // 2 if len(campaign.starts) > 1 else gradients - gradients // 4
        plan = _placed(trials, candidates, even or largest, moves, random)
        gradients -= moves
    if plan is None:
        reached = trials.figures(trials.run(campaign.scenario_of(largest)))
        raise RunError(
            f"no plan was found that meets the goal '{trials.goal.text}'. Even "
            f"{figure(largest.total)} mosquitoes leave {in_words(reached)}. Release over more of "
            "the map, run for longer, or ease the goal or the cap."
        )
    found = _allocated(trials, plan, gradients)
    best = _at_the_goal(trials, found.plan, elasticity=found.elasticity, highest=2)
    plans = (each for each in (best, plan, even) if each)
    return Found(min(plans, key=lambda each: each.total), even, found.elasticity, found.converged)


def _at_the_goal(trials: Trials, plan: Plan, **options: float) -> Plan | None:
    def margin(factor: float) -> float:
        return trials.margin(trials.campaign.scaled(plan, factor))

    factor = directed(trials.runner.comm, margin, lambda ask: least_factor(ask, **options))
    return trials.campaign.scaled(plan, factor) if factor else None


def _placed(
    trials: Trials, candidates: Candidates, plan: Plan, moves: int, random: np.random.Generator
) -> Plan | None:
    """Return a plan with better points, or None if it still misses the goal."""
    comm = trials.runner.comm

    def evaluate(points: Placement) -> Evaluation:
        found = trials.slopes(replace(plan, points=points)).points
        assert found is not None
        return found

    def descent(count: int) -> Placement:
        assert plan.points is not None
        return directed(comm, evaluate, partial(descend, candidates, plan.points, count))[0]

    assert plan.points is not None
    compact = on_root(comm, partial(candidates.compact, evaluate(plan.points).best_place, random))
    plan = max([plan, *(replace(plan, points=each) for each in compact)], key=trials.margin)
    for done in range(0, moves, _ROUND):
        plan = _at_the_goal(trials, plan, highest=1, precision=_ROUGH) or plan
        plan = replace(plan, points=descent(min(_ROUND, moves - done)))
    return _at_the_goal(trials, plan, highest=1.1, precision=_ROUGH)


def _allocated(trials: Trials, plan: Plan, iterations: int) -> Allocation:
    def answer(trial: Plan, slopes: bool) -> float | Slopes:
        return trials.slopes(trial) if slopes else trials.margin(trial)

    def work(ask: Any) -> Allocation:
        calls = (partial(ask, slopes=slopes) for slopes in (False, True))
        return allocate(trials.campaign, plan, iterations, *calls)

    return directed(trials.runner.comm, answer, work)

"""Warnings of places with hardly any people, where the rule for bites misleads. All is collective.

Females bite at one rate, and share their bites among the people present, however few those are.
"""

from collections import defaultdict

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.models import dengue
from aedes_fem.scenario.amounts import by_species
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.transport.smoother import smoother_of

# Both were set by hand. tests/dengue/test_dengue_runs.py has a park that they let pass, and empty
# land that they do not.
_HARDLY_ANYBODY = 0.01  # of the residents' mean density
_NOTABLE_SHARE = 0.1  # of the females, or of the visitors


def bite_warnings(problem: Problem, state: Floats) -> list[str]:
    """Return the warnings about a state of day 0, and about the releases of visitors."""
    if problem.scenario.solver.well_mixed:
        return []
    people = _present(problem, problem.reaction[dengue.N.name].at(0))
    return [*_remote_females(problem, state, people), *_stranded_visitors(problem, people)]


def _present(problem: Problem, at_home: float | Floats) -> Floats:
    """Return P u on day 0, as `dengue.present` defines it."""
    space = problem.space
    at_home = np.zeros(space.sites) + at_home
    away = problem.reaction[dengue.away.name].at(0)
    reach = float(problem.reaction[dengue.reach.name].at(0))
    if reach == 0 or not space.largest(np.max(away, initial=0)):
        return at_home
    return (1 - away) * at_home + away * smoother_of(space, reach)(at_home)


def _remote_females(problem: Problem, state: Floats, people: Floats) -> list[str]:
    space = problem.space
    layout = problem.layout
    females = np.sum([layout.on_sites(state, s.name, 0) for s in problem.model.biting], axis=0)
    is_remote = (people > 0) & (people < _HARDLY_ANYBODY * space.mean(people))
    share = space.mean(females * is_remote) / (space.mean(females) or 1)
    if share <= _NOTABLE_SHARE:
        return []
    return [
        f"dengue: {share:.0%} of the females start where hardly anybody is present, yet they bite "
        "people at the full rate, which may multiply the cases. Lower dengue.biting_rate there, or "
        "leave that land off the map."
    ]


def _stranded_visitors(problem: Problem, people: Floats) -> list[str]:
    space = problem.space
    warnings = []
    for key, released in _visitors_by_release(problem).items():
        visitors = _present(problem, released)
        share = space.mean(visitors * (visitors > people)) / (space.mean(visitors) or 1)
        if share > _NOTABLE_SHARE:
            warnings.append(
                f"{key}: {share:.0%} of its visitors are where they outnumber the residents "
                "present. There they infect far too many females, or none if no resident is "
                "present. Release them over a wider place, in which people live."
            )
    return warnings


def _visitors_by_release(problem: Problem) -> dict[str, Floats]:
    """Return the highest density of the visitors of each release, before any formula of the day."""
    space = problem.space
    schedule = problem.schedule
    # Per day, they add up to the arrivals of one infectious period.
    recovery = problem.reaction[dengue.gamma.name].mean(0)
    stay = 1 / max(recovery, 1 / schedule.days)
    arrivals = [(p.key, p.species, p.density, p.amount) for p in schedule.pulses]
    for effect in schedule.effects:
        if effect.kind == "source":
            arrivals.append((effect.key, effect.targets, effect.patch, stay * effect.strength))

    by_key: dict[str, Floats] = defaultdict(lambda: np.zeros(space.sites))
    for key, species, place, count in arrivals:
        if share := by_species(species).get(dengue.J.name):
            by_key[key] = np.maximum(by_key[key], share * count * place.dense(space))
    return by_key

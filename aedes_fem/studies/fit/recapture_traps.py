"""Mark-release-recapture as a fit of a scenario: how far the marked go, and how long they live.

A species is marked if one pulse releases it, nothing else adds to it, and it only diffuses and dies
at rates that are the same everywhere and always.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.scenario.amounts import by_species
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.fit.dispersal import dispersal_of
from aedes_fem.studies.fit.observed_runs import ObservedRuns
from aedes_fem.studies.fit.ranges import Range
from aedes_fem.studies.fit.records import Dispersal, Estimate
from aedes_fem.studies.runner import COMM_SELF

# From the logarithms of D and μ to those of D, μ and D/μ.
_FIGURES = np.array([[1, 0], [0, 1], [1, -1]])
_LEAST_RATE = 1e-300


def marked_dispersal(
    runs: ObservedRuns,
    ranges: Mapping[str, Range],
    parameters: Mapping[str, Estimate],
    covariance: Sequence[Sequence[float]],
) -> list[Dispersal]:
    """Return the dispersal of each marked species that a table counts. One rank may call alone.

    `ranges` are those of the scenario's keys, which come first in `parameters` and `covariance`.
    """
    last_days = {
        species: float(observed.table.days.max())
        for observed in runs.tables
        if observed.table.has_catch and len(observed.table.days)
        for species in observed.caught.species
    }
    scenario = runs.scenario
    if scenario.solver.well_mixed or not any(_is_pulsed(scenario, name) for name in last_days):
        return []
    best = {key: parameters[key]["value"] for key in ranges}

    def problem_with(changes: Mapping[str, float]) -> Problem:
        return runs.runner.problem(scenario.with_changes({**best, **changes}), COMM_SELF)

    fitted = problem_with({})
    marked = {name: rates for name in last_days if (rates := _rates_if_marked(fitted, name))}
    if not marked:
        return []

    # Each key is moved to the two ends of its interval, or of its range where the interval is open.
    at_ends = []
    is_open = []
    for key, span in ranges.items():
        low, high = parameters[key]["low"], parameters[key]["high"]
        ends = (span.low if low is None else low, span.high if high is None else high)
        at_ends.append([problem_with({key: end}) for end in ends])
        is_open.append([low is None, high is None])
    block = np.array(covariance)[: len(ranges), : len(ranges)]
    correlation = block / np.sqrt(np.outer(block.diagonal(), block.diagonal()))

    dispersals = []
    for name, rates in marked.items():
        moved = [[_rates_if_marked(problem, name) for problem in pair] for pair in at_ends]
        if any(None in pair for pair in moved):
            continue
        centre = _FIGURES @ np.log(np.maximum(rates, _LEAST_RATE))
        shifts = np.log(np.array(moved).clip(_LEAST_RATE)) @ _FIGURES.T - centre
        diffusion, mortality, ratio = (
            _estimate(centre[figure], shifts[..., figure], np.array(is_open), correlation)
            for figure in range(len(_FIGURES))
        )
        day = last_days[name] - float(_release_days(fitted, name)[0])
        if day > 0:
            dispersals.append(dispersal_of(name, day, diffusion, mortality, ratio))
    return dispersals


def _estimate(centre: float, shifts: Floats, is_open: Flags, correlation: Floats) -> Estimate:
    """Return a figure from its logarithm, and how that `shifts` at each [key, end of interval].

    The keys' shifts towards one side add up as correlated errors do. So a figure that follows one
    key has that key's interval. One that follows none was not fitted, and has no interval.
    """
    matters = np.abs(shifts) > 1e-9
    signs = np.sign(shifts[:, 1] - shifts[:, 0])
    ends: list[float | None] = []
    for side in (-1, 1):
        leads_there = (signs[:, None] * [-1, 1] == side) & matters.any(axis=1, keepdims=True)
        margins = signs * (np.abs(shifts) * leads_there).sum(axis=1)
        if not leads_there.any() or (leads_there & is_open).any():
            ends.append(None)
        else:
            ends.append(float(np.exp(centre + side * np.sqrt(margins @ correlation @ margins))))
    return Estimate(value=float(np.exp(centre)), low=ends[0], high=ends[1])


def _is_pulsed(scenario: Scenario, name: str) -> bool:
    releases = [release for release in scenario.release if name in release.shares]
    return bool(releases) and all(release.is_pulsed for release in releases)


def _release_days(problem: Problem, name: str) -> Floats:
    pulses = [pulse for pulse in problem.schedule.pulses if name in by_species(pulse.species)]
    return np.unique(np.concatenate([np.empty(0), *(pulse.days for pulse in pulses)]))


def _rates_if_marked(problem: Problem, name: str) -> tuple[float, float] | None:
    """Return a species' diffusion and its death rate, or None unless it is a marked one."""
    model = problem.model
    species = model.species[model.names.index(name)]
    if not _is_pulsed(problem.scenario, name) or len(_release_days(problem, name)) != 1:
        return None
    if species.diffusion is None or model.terms or name in _present_at_first(problem):
        return None
    diffusion = problem.diffusion[species.diffusion.name]
    if diffusion.varies or not diffusion.uniform:
        return None

    constants = {
        parameter: sympy.Float(field.mean(0)) if field.mean(0) else sympy.S.Zero
        for parameter in model.reaction_parameters
        if (field := problem.reaction[parameter.name]).uniform and not field.varies
    }
    rates = {other: sympy.sympify(rate).xreplace(constants) for other, rate in model.rates.items()}
    released = {kind for release in problem.scenario.release for kind in release.shares}
    given = released | _present_at_first(problem)
    absent = {other: sympy.S.Zero for other in model.species if other.name not in given}
    while arising := [other for other in absent if rates[other].xreplace(absent) != 0]:
        absent = {other: zero for other, zero in absent.items() if other not in arising}

    mortality = sympy.expand(-rates[species].xreplace(absent) / species)
    if not (mortality.is_number and mortality.is_nonnegative):
        return None
    return diffusion.mean(0), float(mortality)


def _present_at_first(problem: Problem) -> set[str]:
    """Return the species that may be there on day 0."""
    model = problem.model
    initial = problem.scenario.initial
    if initial.earlier:
        return set(model.names)
    present = {name for name, start in initial.species.items() if start != 0}
    present.update(initial.first_shares or ())
    if initial.state != "empty":
        present |= {species.name for species in model.species if species not in model.introduced}
    return present | {species.name for species in model.people}

"""From the densities of a start or a release to whole individuals.

A number that is not whole is rounded up or down at random, so that its mean is kept. Each
individual then draws its place by the density, on its own, so the result does not depend on the
cells. Residents do not: the scenario says where they live, and each site's number is rounded.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.chance.places import Places
from aedes_fem.chance.streams import Counts, Streams
from aedes_fem.simulation.interventions.effects import Pulse
from aedes_fem.simulation.problem import Problem

_WHOLE = 1e-7  # individuals: a number that is this close to a whole one is that one


def starting_counts(problem: Problem, places: Places, state: Floats, streams: Streams) -> Counts:
    """Return each replicate's individuals on day 0, given a run's `state` on that day."""
    model = problem.model
    expected = places.expected(state)
    refuse_too_many(float(expected.sum()), "on day 0")
    residents = [species.name for species in model.residents]
    groups = [
        [name, *model.parts_of.get(name, ())]
        for name in model.names
        if name not in model.whole_of and name not in residents
    ]

    counts = np.zeros((len(streams), places.size), np.int64)
    for names in groups:
        indices = [places.slices[name] for name in names]
        means = np.array([expected[index].sum() for index in indices])
        if not means.any():
            continue
        for own, generator in zip(counts, streams.generators, strict=True):
            for index, total in zip(indices, rounded(means, generator), strict=True):
                _scatter(own[index], total, expected[index], generator)

    if residents:
        homes = np.concatenate([np.arange(places.size)[places.slices[name]] for name in residents])
        for own, generator in zip(counts, streams.generators, strict=True):
            own[homes] = rounded(expected[homes], generator)
    return counts


def release(
    problem: Problem,
    places: Places,
    pulses: Sequence[Pulse],
    counts: Counts,
    streams: Streams,
    day: float,
) -> Counts:
    """Add the pulses of one instant, and return how many that were, as [replicate, pulse].

    A ratio is to the replicate's own individuals, before any is released. In a mix, each individual
    draws its species by the shares.
    """
    layout = problem.layout
    means = np.empty((len(counts), len(pulses)))
    has_ratios = any(pulse.of for pulse in pulses)
    for replicate, own in enumerate(counts):
        state = places.state(own) if has_ratios else np.empty(0)
        means[replicate] = [pulse.count(layout, state, day) for pulse in pulses]
    means *= places.magnification
    refuse_too_many(means.max(), f"released on day {day:g}")

    released = np.zeros(means.shape, np.int64)
    for number, pulse in enumerate(pulses):
        if not means[:, number].any():
            continue
        density = np.zeros(layout.size)
        pulse.add_to(layout, density, 1)
        weights = places.expected(density)
        for replicate, generator in enumerate(streams.generators):
            (total,) = rounded(means[replicate, [number]], generator)
            _scatter(counts[replicate], total, weights, generator)
            released[replicate, number] = total
    return released


def rounded(means: Floats, generator: Generator) -> Counts:
    """Return whole numbers with these means. Each of them, and their sum, is off by less than 1.

    This is systematic sampling: one random offset rounds every partial sum.
    """
    sums = means.cumsum()
    nearest = sums.round()
    sums = np.where(np.abs(sums - nearest) < _WHOLE, nearest, sums)
    whole = np.floor(sums)
    whole += sums - whole > generator.random()
    return np.diff(whole, prepend=0).astype(np.int64)


def refuse_too_many(individuals: float, when: str) -> None:
    """Refuse more individuals than can be counted one by one."""
    remedy = "Chance plays no part in such numbers, so remove [chance]."
    limits.refuse_above(limits.INDIVIDUALS, individuals, f"individuals {when}", remedy)


def _scatter(counts: Counts, total: int, weights: Floats, generator: Generator) -> None:
    """Add so many individuals, each at a place that is drawn by the weights."""
    if total:
        possible = np.flatnonzero(weights)
        counts[possible] += generator.multinomial(total, weights[possible] / weights.sum())

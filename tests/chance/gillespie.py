"""Gillespie's direct method, which is exact, and some models written out by hand as its events.

Nothing here comes from the package. Counts are by [compartment, replicate], and a model is a list
of the changes that its events make, with a function that gives their rates a day.
"""

from itertools import product

import numpy as np


def simulate(model, start, days, replicates, pulses=None, seed=0):
    """Return the counts on these days, as [replicate, day, compartment].

    `pulses` has the individuals that are added on some days, after that day's counts are taken.
    """
    changes, rates = model
    pulses = pulses or {}
    random = np.random.default_rng(seed)
    counts = np.tile(np.array(start, dtype=float)[:, None], replicates)
    rows = []
    today = 0
    for day in sorted({*days, *pulses}):
        _advance(counts, np.transpose(changes), rates, day - today, random)
        today = day
        if day in days:
            rows.append(counts.T.copy())
        if day in pulses:
            counts += np.array(pulses[day])[:, None]
    return np.stack(rows, axis=1)


def _advance(counts, changes, rates, length, random):
    """Take one event at a time in each replicate. Waits have no memory, so the last is dropped."""
    active = np.arange(counts.shape[1])
    own = counts.copy()
    left = np.full(len(active), float(length))
    while len(active):
        sums = np.cumsum(rates(own), axis=0)
        with np.errstate(divide="ignore"):
            left -= random.exponential(size=len(active)) / sums[-1]
        goes_on = left > 0
        if not goes_on.all():
            counts[:, active] = own
            active = active[goes_on]
            own = own[:, goes_on]
            left = left[goes_on]
            sums = sums[:, goes_on]
        events = (sums <= random.random(len(active)) * sums[-1]).sum(axis=0)
        own += changes[:, events]


def _changes(size, moves):
    """Return [event, compartment] for events that take one from a source to a target, or None."""
    changes = np.zeros((len(moves), size))
    for row, (source, target) in zip(changes, moves, strict=True):
        if source is not None:
            row[source] -= 1
        if target is not None:
            row[target] += 1
    return changes


def _share(part, whole):
    return part / np.where(whole > 0, whole, 1)


def sterile_males(eggs, capacity):
    """Larvae, females, males, and males whose mates lay nothing that hatches."""
    larva, female, male, sterile = range(4)
    moves = [(None, larva), (larva, female), (larva, male)]
    moves += [(larva, None), (female, None), (male, None), (sterile, None)]

    def rates(counts):
        larvae, females, males, steriles = counts
        emerging = 0.1 * capacity / (capacity + larvae) * larvae
        births = eggs * females * (1 - _share(steriles, males + steriles))
        deaths = [0.035 * larvae, 0.12 * females, 0.17 * males, 0.187 * steriles]
        return [births, emerging / 2, emerging / 2, *deaths]

    return _changes(4, moves), rates


def outbreak(females, people, bites, incubation):
    """Clean, three kinds of incubating and infectious females, then S, E, I and R people."""
    moves = [(None, 0)]
    moves += [(stage, None) for stage in range(5)]
    moves += [(stage, stage + 1) for stage in (0, 1, 2, 3, 5, 6, 7)]

    def rates(counts):
        clean, *_, infectious, susceptible, exposed, ill, _ = counts
        return [
            np.full_like(clean, 0.12 * females),
            *(0.12 * counts[:5]),
            bites * clean * ill / people,
            *(3 * incubation * counts[1:4]),
            bites * infectious * susceptible / people,
            exposed / 5.9,
            ill / 5,
        ]

    return _changes(9, moves), rates


def wolbachia_on_a_line(points, spacing, capacity, reach):
    """Wild mosquitoes at evenly spaced points, and then infected ones. The ends reflect.

    Each sees the others through the smoothing, and itself as one mosquito in four reaches.
    """
    lengths = np.full(points, float(spacing))
    lengths[[0, -1]] /= 2
    hops = [(a, b) for a, b in product(range(points), repeat=2) if abs(a - b) == 1]
    laplacian = np.zeros((points, points))
    for a, b in hops:
        laplacian[a, b] = 1 / (spacing * lengths[a])
        laplacian[a, a] -= laplacian[a, b]
    seen = np.linalg.inv(np.eye(points) - reach**2 * laplacian) / lengths  # densities, from counts

    itself = 1 / (4 * reach) - seen.diagonal()[:, None]

    hop_rates = np.array([111 * laplacian[a, b] for a, b in hops] * 2)[:, None]
    hops += [(points + a, points + b) for a, b in hops]
    sources = [a for a, _ in hops]
    moves = [(None, place) for place in range(2 * points)]
    moves += [(place, None) for place in range(2 * points)]

    def rates(counts):
        wild, infected = np.split(counts, 2)
        around = seen @ (wild + infected) + itself
        room = np.maximum(0, 1 - around / capacity)
        compatible = 1 - _share(seen @ infected, around)
        births = [0.5 * room * compatible * wild, 0.425 * room * infected]
        deaths = [0.1177 * wild, 1.1 * 0.1177 * infected]
        return np.concatenate([*births, *deaths, hop_rates * counts[sources]]).clip(0)

    return _changes(2 * points, moves + hops), rates


GENOTYPES = ("WW", "WH", "WR", "HH", "HR", "RR")


def homing_drive(eggs, capacity, homing):
    """Larvae of the `GENOTYPES`, then females, and then males."""
    copied = 0.95 * homing
    gametes = np.array(  # [W, H or R, genotype]
        [
            [1, 0.05 / 2, 0.5, 0, 0, 0],
            [0, (1 + copied) / 2, 0, 1, 0.5, 0],
            [0, (0.95 - copied) / 2, 0.5, 0, 0.5, 1],
        ]
    )
    fertility = np.array([1, 0.9, 1, 0, 0.9, 1])
    moves = [(None, kind) for kind in range(6)]
    moves += [(kind, 6 + kind) for kind in range(6)]
    moves += [(kind, 12 + kind) for kind in range(6)]
    moves += [(compartment, None) for compartment in range(18)]
    mortality = np.repeat([0.035, 0.12, 0.17], 6)[:, None]

    def rates(counts):
        larvae = counts[:6]
        W, H, R = eggs * (gametes * fertility) @ counts[6:12]
        w, h, r = _share(gametes @ counts[12:], counts[12:].sum(axis=0))
        births = [W * w, W * h + H * w, W * r + R * w, H * h, H * r + R * h, R * r]
        emerging = 0.05 * capacity / (capacity + larvae.sum(axis=0)) * larvae
        return np.concatenate([births, emerging, emerging, mortality * counts])

    return _changes(18, moves), rates

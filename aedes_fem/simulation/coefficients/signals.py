"""Finding the jumps, kinks and bends of functions of time, from samples of them."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers

type Signal = Callable[[Floats], Floats]  # from days to values, as [place, day]

_HALVINGS = 32  # of the interval around a jump

# The thresholds below were fitted by hand. If one is too lax, the formulas of
# tests/simulation/coefficients/test_forcing.py miss their integrals.
_STRAIGHT = 2e-3  # the total variation about the chord, relative to the coefficient
_BENT = 1e-2  # the distance from the chord, relative to the coefficient
_ONE_WAY = 1.2  # the total turning of a stretch that bends one way, over its net turning
_SMALLEST_SIZE = 0.1  # of a coefficient's mean: the least that an error is measured against
_STEEP = 2  # the change across a jump, over the change beside it
_SHARP = 20  # the turn at a kink, over the turns `_REACH` samples to either side
_REACH = 3


def find_jumps(signal: Signal, times: Floats) -> Floats:
    """Return the days just before and just after each discontinuity, as two rows.

    Each steep interval is bisected. A jump keeps its height under that, and a slope does not.
    """
    values = signal(times)[0]
    change = np.abs(np.diff(values))
    change_beside = np.minimum(np.append(change[1:], np.inf), np.append(np.inf, change[:-1]))
    above_rounding = change > 1e-6 * np.abs(values[1:])
    steep = np.flatnonzero((change > _STEEP * change_beside) & above_rounding)
    if not steep.size:
        return np.empty((2, 0))

    sides = times[[steep, steep + 1]]
    side_values = values[[steep, steep + 1]]
    intervals = np.arange(len(steep))
    for _ in range(_HALVINGS):
        middles = sides.mean(axis=0)
        middle_values = signal(middles)[0]
        nearer = np.abs(side_values - middle_values).argmin(axis=0)
        sides[nearer, intervals] = middles
        side_values[nearer, intervals] = middle_values
    heights = np.abs(side_values[1] - side_values[0])
    return sides[:, heights > change[steep] / 10]


def find_kinks(times: Floats, values: Floats) -> Floats:
    """Return the times at which the slope turns far more than it does a few samples away."""
    turns = np.abs(_turns(times, values))
    width = 2 * _REACH + 1
    if len(turns) < width:
        return np.empty(0)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(turns, _REACH, "edge"), width)
    is_peak = around.argmax(axis=1) == _REACH
    stands_out = turns > _SHARP * (around[:, 0] + around[:, -1])
    matters = turns > 0.01 * np.abs(values).mean()
    return times[1:-1][is_peak & stands_out & matters]


def stretch_ends(times: Floats, samples: list[Floats], fixed: Integers) -> Iterator[int]:
    """Yield the indices of the times that end stretches over which every signal is simple.

    `samples` has each signal as [place, time]. The stretches between the `fixed` indices are split
    where they are farthest from their chords, until each is straight or bends slightly one way.
    """
    values = np.vstack(samples)
    places = [len(sample) for sample in samples]
    # A product with this matrix gives each signal's mean over its places.
    mean = np.eye(len(samples)).repeat(places, axis=1) / np.array(places)[:, None]
    smallest_size = _SMALLEST_SIZE * mean @ np.abs(values).mean(axis=1) + 1e-300

    pending = list(pairwise(fixed.tolist()))
    while pending:
        first, last = pending.pop()
        if last - first <= 1:
            yield last
            continue
        stretch = slice(first, last + 1)
        elapsed = times[stretch] - times[first]
        is_simple, distance = _judge(elapsed, values[:, stretch], mean, smallest_size)
        if is_simple.all():
            yield last
            continue
        margin = max(1, (last - first) // 8)  # keeps the splitting from growing quadratic
        farthest = int(distance[~is_simple, margin:-margin].max(axis=0).argmax())
        split = first + margin + farthest
        pending += [(first, split), (split, last)]


def _judge(
    elapsed: Floats, values: Floats, mean: Floats, smallest_size: Floats
) -> tuple[Flags, Floats]:
    """Return which signals are simple over a stretch, and their relative distance from the chord.

    The distance is given as [signal, time].
    """
    at_start = values[:, :1]
    off_chord = values - at_start - (values[:, -1:] - at_start) * (elapsed / elapsed[-1])
    size = np.maximum(mean @ np.abs(values).mean(axis=1), smallest_size)
    distance = mean @ np.abs(off_chord) / size[:, None]

    is_straight = mean @ np.abs(np.diff(off_chord)).sum(axis=1) <= _STRAIGHT * size
    turns = _turns(elapsed, off_chord)
    total_turning = mean @ np.abs(turns).sum(axis=1)
    bends_one_way = total_turning <= _ONE_WAY * mean @ np.abs(turns.sum(axis=1))
    return is_straight | (bends_one_way & (distance.max(axis=1) <= _BENT)), distance


def _turns(times: Floats, values: Floats) -> Floats:
    """Return the change of slope at each inner sample. The two sides of a jump nearly coincide."""
    slopes = np.diff(values) / np.diff(times).clip(1e-6)
    return np.diff(slopes)

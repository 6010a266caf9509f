"""The profile u(x − ct) that joins two equilibria: D u″ + (c − drift) u′ + f(u) = 0."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from aedes_fem.analysis.reaction import Reaction, Values
from aedes_fem.base.arrays import Flags, Floats, transitive_closure

_CELLS = 60  # on each side of the front, in the coarsest grid
_FAR = 100  # widths of the front from its middle to either end
_TAIL = 30  # decay lengths ahead of a front that enters an unstable state
_AGREEMENT = 1e-3  # the largest relative error of the finer grid, before extrapolation
_LARGEST_CHANGE = 0.2  # of a species' range, in one pseudo-time step
_STEPS = 300


@dataclass(frozen=True)
class Wave:
    """A front that faces towards larger x. Each array has an entry for each species."""

    reaction: Reaction
    values: Values
    diffusion: Floats
    drift: Floats
    behind: Floats
    ahead: Floats
    invaders: Flags  # the species that are absent ahead


@dataclass(frozen=True)
class Edge:
    """The slowest solution of the rare invaders' equations, shape · exp(−(x − speed t)/decay)."""

    speed: float
    decay: float
    shape: Floats


@dataclass(frozen=True)
class _Profile:
    x: Floats
    u: Floats  # [node, species]
    speed: float

    def on(self, x: Floats) -> "_Profile":
        return _Profile(x, np.array([np.interp(x, self.x, u) for u in self.u.T]).T, self.speed)


def wave_speed(wave: Wave, width: float, edge: Edge | None) -> float | None:
    """Return the speed in metres a day, or None if no steady profile is found.

    `width` is a guess in metres. The `edge` is needed if the state ahead is unstable. The grid cuts
    it short, which slows a pulled front to just below its speed and leaves a pushed one as it is.
    """
    decay = edge.decay if edge else None
    x, lag = _grid(width, decay, _CELLS), np.zeros(len(wave.behind))
    if edge:  # adults may lag far behind their larvae, and x = 0 must be where the edge begins
        behind = wave.behind[wave.invaders]
        filled = np.divide(edge.shape, behind, out=0 * behind, where=behind > 0)
        lag[wave.invaders] = -np.log((filled / (filled.max() or 1)).clip(1e-9))
    share = np.exp(-np.logaddexp(0, 4 * x[:, None] / width + lag))
    start = _Profile(x, wave.ahead + share * (wave.behind - wave.ahead), edge.speed if edge else 0)
    natural = float(wave.diffusion.max()) / width  # a speed beside which errors are measured
    found = _steady_profile(wave, start, 0.01 * width / natural, decay)
    if found is None:
        return None
    speeds: list[float] = []
    for doublings in (0, 0, 1, 2, 3, 4, 5):
        cells = _CELLS * 2**doublings
        if cells == _CELLS:  # the coarse passes fit the grid to the front
            width, speeds = _width(wave, found), []
        start = found.on(_grid(width, decay, cells))
        found = _steady_profile(wave, start, 100 * width / natural, decay)
        # A profile that widens with every grid is plain mixing, as of a neutral gene.
        if found is None or _width(wave, found) > _FAR / 10 * width:
            return None
        speeds.append(found.speed)
        if len(speeds) > 1:
            error = (speeds[-1] - speeds[-2]) / 3  # Richardson, for a second-order scheme
            if abs(error) < _AGREEMENT * max(abs(speeds[-1]), natural):
                return speeds[-1] + error
    return None


def _grid(width: float, decay: float | None, cells: int) -> Floats:
    """Return nodes with 0 in the middle, which are closest at the front."""
    back = width / 2 * np.sinh(np.linspace(0, np.arcsinh(2 * _FAR), cells + 1))
    if decay is None:
        return np.concatenate([-back[:0:-1], back])
    # A growing edge sets the speed however thin it is, so its cells must stay small.
    edge = np.linspace(0, _TAIL * min(decay, width), 3 * cells + 1)
    return np.concatenate([-back[:0:-1], edge])


def _width(wave: Wave, profile: _Profile) -> float:
    """Return the metres over which the steepest species would cover its range."""
    steps = np.abs(np.diff(profile.u / _ranges(wave, profile.u), axis=0))
    return float(1 / (steps / np.diff(profile.x)[:, None]).max())


def _ranges(wave: Wave, u: Floats) -> Floats:
    """Return the size against which changes of each species are measured."""
    ends = np.maximum(wave.behind, wave.ahead)
    return np.maximum(np.where(ends > 0, ends, u.max(axis=0)), 1e-6 * ends.max())


def _steady_profile(
    wave: Wave, start: _Profile, step: float, decay: float | None
) -> _Profile | None:
    """Take implicit Euler steps, which lengthen into Newton's method, in the front's own frame.

    The speed is the unknown that keeps the mobile invaders at x = 0 as dense as they start.
    """
    x, u, speed = start.x, start.u.copy(), start.speed
    u[0], u[-1] = wave.behind, wave.ahead
    count, middle = u.shape[1], int(np.abs(x).argmin())
    rows = np.arange(-2, 3)[:, None] + np.arange(1, len(x) - 1)  # of each node's five neighbours
    offsets = np.pad(x, 1, mode="reflect", reflect_type="odd")[rows + 1] - x[1:-1]
    (backward, _), (central, second), (forward, _) = (_stencils(offsets, i) for i in range(3))
    spacing = (offsets[3] - offsets[1])[:, None] / 2
    pinned = wave.invaders & (wave.diffusion > 0) & (wave.behind > 0)
    phase = pinned / np.where(pinned, wave.behind, 1) / pinned.sum()
    edge = (decay is not None) & (x[1:-1, None] > 0) & pinned
    envelope = u[middle] * np.exp(-x[1:-1, None].clip(0) / (decay or np.inf))
    for _ in range(_STEPS):
        inner, neighbours = u[1:-1], u[rows.clip(0, len(x) - 1)]
        flow = speed - wave.drift
        # Central differences ripple where flow outweighs diffusion, so upwind ones take over.
        upwind = (flow * spacing) ** 2 / ((flow * spacing) ** 2 + 4 * wave.diffusion**2 + 1e-300)
        first = central + upwind * (np.where(flow > 0, forward, backward) - central)
        weights = wave.diffusion * second + flow * first
        residual = (weights * neighbours).sum(axis=0) + wave.reaction.rates(inner.T, wave.values).T
        slope = (first * neighbours).sum(axis=0)
        blocks = np.eye(count) / step - wave.reaction.jacobian(inner.T, wave.values)
        active = _active_species(u, residual, blocks)
        by_time, by_speed = solved = np.zeros((2, *residual.shape))
        try:
            sides = np.array([residual, slope])[..., active]
            solved[..., active] = _solve(
                blocks[:, active][..., active], -weights[..., active], sides
            )
        except (ValueError, linalg.LinAlgError):  # a rate is not finite
            return None
        faster = -(phase @ by_time[middle - 1]) / (phase @ by_speed[middle - 1])
        change = by_time + faster * by_speed
        # A change in a growing edge counts however thin the edge is.
        scale = np.where(edge, inner / _LARGEST_CHANGE + envelope, np.inf)
        size = np.abs(change / np.minimum(scale, _ranges(wave, u))).max()
        if not size < 2 * _LARGEST_CHANGE:
            step /= 4
            continue
        # Slower waves exist too, but their edges swing below 0.
        u[1:-1] = np.where(edge, np.maximum(inner + change, inner / 10), inner + change)
        speed += faster
        if size < 1e-7 and step * wave.diffusion.max() > 1e3 * (x[middle + 1] * _CELLS) ** 2:
            return _Profile(x, u, float(speed))
        step *= np.clip(_LARGEST_CHANGE / max(size, 1e-9), 0.5, 10 if size > 1e-3 else 1e3)
        step = min(step, 1e15)
    return None


def _active_species(u: Floats, residual: Floats, blocks: Floats) -> Flags:
    """Return the species that are present or arise in this step. The others stay at 0."""
    present = u.any(axis=0) | residual.any(axis=0)
    return present | transitive_closure(blocks.any(axis=0)) @ present


def _stencils(offsets: Floats, start: int) -> Floats:
    """Return the weights [derivative, neighbour, node, 1] of u′ and u″, from three neighbours."""
    weights = np.zeros((2, *offsets.shape, 1))
    for turn in range(3):
        own, one, other = np.roll(offsets[start : start + 3], -turn, axis=0)
        denominator = (own - one) * (own - other)
        weights[:, start + turn, :, 0] = -(one + other) / denominator, 2 / denominator
    return weights


def _solve(blocks: Floats, weights: Floats, sides: Floats) -> Floats:
    """Solve for each of `sides`, with a block at each node and weights on its five neighbours."""
    nodes, count, _ = blocks.shape
    bands = np.zeros((4 * count + 1, nodes, count))
    rows, columns = np.indices((count, count))
    bands[2 * count + rows - columns, :, columns] = blocks.transpose(1, 2, 0)
    for shift in range(-2, 3):  # what rolls round the ends lies outside the matrix, and is not read
        bands[(2 - shift) * count] += np.roll(weights[2 + shift], shift, axis=0)
    flat = sides.reshape(len(sides), -1).T
    solved = linalg.solve_banded((2 * count, 2 * count), bands.reshape(len(bands), -1), flat)
    return solved.T.reshape(sides.shape)

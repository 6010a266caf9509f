"""The profile u(x − ct) that joins two equilibria: D u″ + (c − drift) u′ + f(u) = 0.

It is found by finite differences, on finer and finer grids until the speed c has converged.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from aedes_fem.analysis.reaction import Reaction, Values
from aedes_fem.base.arrays import Flags, Floats, transitive_closure

# These, and the factors by which a pseudo-time step changes, are chosen by hand. The known
# speeds in tests/studies/analyze/test_front.py would show that they are wrong.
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
    diffusion: Floats  # m² per day
    drift: Floats  # metres per day
    behind: Floats  # the equilibrium that the front leaves behind it
    ahead: Floats  # the equilibrium into which it moves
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

    def interpolated(self, x: Floats) -> "_Profile":
        u = np.array([np.interp(x, self.x, densities) for densities in self.u.T]).T
        return _Profile(x, u, self.speed)


def wave_speed(wave: Wave, width: float, edge: Edge | None) -> float | None:
    """Return the speed in metres a day, or None if no steady profile is found.

    `width` is a guess in metres. The `edge` is needed if the state ahead is unstable. The grid cuts
    it short, which slows a pulled front to just below its speed and leaves a pushed one as it is.
    """
    decay = edge.decay if edge else None
    speed_scale = float(wave.diffusion.max()) / width  # beside which errors are measured
    guess = _first_guess(wave, width, edge)
    profile = _steady_profile(wave, guess, step=0.01 * width / speed_scale, decay=decay)
    if profile is None:
        return None

    # The two passes on the coarsest grid fit it to the front's width.
    for doublings in (0, 0, 1, 2, 3, 4, 5):
        if doublings == 0:
            width = _width(wave, profile)
        coarser_speed = profile.speed
        guess = profile.interpolated(_grid(width, decay, _CELLS * 2**doublings))
        profile = _steady_profile(wave, guess, step=100 * width / speed_scale, decay=decay)

        # A profile that widens with every grid is plain mixing, as of a neutral gene.
        if profile is None or _width(wave, profile) > _FAR / 10 * width:
            return None
        if doublings > 0:
            error = (profile.speed - coarser_speed) / 3  # Richardson, for a second-order scheme
            if abs(error) < _AGREEMENT * max(abs(profile.speed), speed_scale):
                return profile.speed + error
    return None


def _first_guess(wave: Wave, width: float, edge: Edge | None) -> _Profile:
    """Return a logistic step between the two equilibria, on the coarsest grid."""
    x = _grid(width, edge.decay if edge else None, _CELLS)
    lag = np.zeros(len(wave.behind))
    if edge:  # adults may lag far behind their larvae, and x = 0 must be where the edge begins
        behind = wave.behind[wave.invaders]
        filled = np.divide(edge.shape, behind, out=np.zeros_like(behind), where=behind > 0)
        lag[wave.invaders] = -np.log((filled / (filled.max() or 1)).clip(1e-9))
    share = np.exp(-np.logaddexp(0, 4 * x[:, None] / width + lag))
    u = wave.ahead + share * (wave.behind - wave.ahead)
    return _Profile(x, u, speed=edge.speed if edge else 0)


def _grid(width: float, decay: float | None, cells: int) -> Floats:
    """Return nodes with 0 in the middle, which are closest at the front."""
    graded = width / 2 * np.sinh(np.linspace(0, np.arcsinh(2 * _FAR), cells + 1))
    behind = -graded[:0:-1]
    if decay is None:
        return np.concatenate([behind, graded])
    # A growing edge sets the speed however thin it is, so its cells must stay small.
    even = np.linspace(0, _TAIL * min(decay, width), 3 * cells + 1)
    return np.concatenate([behind, even])


def _width(wave: Wave, profile: _Profile) -> float:
    """Return the metres over which the steepest species would cover its range."""
    rises = np.abs(np.diff(profile.u / _ranges(wave, profile.u), axis=0))
    return float(1 / (rises / np.diff(profile.x)[:, None]).max())


def _ranges(wave: Wave, u: Floats) -> Floats:
    """Return the size against which changes of each species are measured."""
    ends = np.maximum(wave.behind, wave.ahead)
    return np.maximum(np.where(ends > 0, ends, u.max(axis=0)), 1e-6 * ends.max())


class _Differences:
    """Finite differences at the inner nodes of a grid, as weights on five neighbours each."""

    def __init__(self, x: Floats) -> None:
        indices = np.arange(-2, 3)[:, None] + np.arange(1, len(x) - 1)
        extended = np.pad(x, 1, mode="reflect", reflect_type="odd")
        offsets = extended[indices + 1] - x[1:-1]

        self.neighbours = indices.clip(0, len(x) - 1)  # [neighbour, node]
        self._spacing = (offsets[3] - offsets[1])[:, None] / 2
        self._backward, _ = _stencils(offsets, first=0)
        self._central, self.second_derivative = _stencils(offsets, first=1)
        self._forward, _ = _stencils(offsets, first=2)

    def first_derivative(self, velocity: Floats, diffusion: Floats) -> Floats:
        """Return the weights [neighbour, node, species] of u′ in the term velocity · u′."""
        # Central differences ripple where flow outweighs diffusion, so upwind ones take over.
        advection = (velocity * self._spacing) ** 2
        upwind_share = advection / (advection + 4 * diffusion**2 + 1e-300)
        upwind = np.where(velocity > 0, self._forward, self._backward)
        return self._central + upwind_share * (upwind - self._central)


def _stencils(offsets: Floats, first: int) -> Floats:
    """Return the weights [derivative, neighbour, node, 1] of u′ and u″, from three neighbours.

    They are the derivatives of Lagrange's polynomials through the neighbours from the `first` on.
    """
    weights = np.zeros((2, *offsets.shape, 1))
    for turn in range(3):
        a, b, c = np.roll(offsets[first : first + 3], -turn, axis=0)
        denominator = (a - b) * (a - c)
        weights[0, first + turn, :, 0] = -(b + c) / denominator
        weights[1, first + turn, :, 0] = 2 / denominator
    return weights


def _steady_profile(
    wave: Wave, guess: _Profile, step: float, decay: float | None
) -> _Profile | None:
    """Take implicit Euler steps, which lengthen into Newton's method, in the front's own frame.

    The speed is the unknown that keeps the mobile invaders at x = 0 as dense as they start.
    """
    x = guess.x
    speed = guess.speed
    u = guess.u.copy()
    u[0] = wave.behind
    u[-1] = wave.ahead
    differences = _Differences(x)

    middle = int(np.abs(x).argmin())
    pinned = wave.invaders & (wave.diffusion > 0) & (wave.behind > 0)
    phase_weights = pinned / np.where(pinned, wave.behind, 1) / pinned.sum()
    in_edge = (decay is not None) & (x[1:-1, None] > 0) & pinned
    envelope = u[middle] * np.exp(-x[1:-1, None].clip(0) / (decay or np.inf))

    for _ in range(_STEPS):
        try:
            at_same_speed, per_unit_speed = _implicit_changes(wave, differences, u, speed, step)
        except (ValueError, linalg.LinAlgError):  # a rate is not finite
            return None
        shift = phase_weights @ at_same_speed[middle - 1]
        speed_change = -shift / (phase_weights @ per_unit_speed[middle - 1])
        change = at_same_speed + speed_change * per_unit_speed

        # A change in a growing edge counts however thin the edge is.
        inner = u[1:-1]
        edge_scale = np.where(in_edge, inner / _LARGEST_CHANGE + envelope, np.inf)
        size = np.abs(change / np.minimum(edge_scale, _ranges(wave, u))).max()
        if np.isnan(size) or size >= 2 * _LARGEST_CHANGE:
            step /= 4
            continue

        # Slower waves exist too, but their edges swing below 0.
        u[1:-1] = np.where(in_edge, np.maximum(inner + change, inner / 10), inner + change)
        speed += speed_change

        is_newton_step = step * wave.diffusion.max() > 1e3 * (x[middle + 1] * _CELLS) ** 2
        if size < 1e-7 and is_newton_step:
            return _Profile(x, u, float(speed))
        largest_factor = 10 if size > 1e-3 else 1e3
        step *= np.clip(_LARGEST_CHANGE / max(size, 1e-9), 0.5, largest_factor)
        step = min(step, 1e15)
    return None


def _implicit_changes(
    wave: Wave, differences: _Differences, u: Floats, speed: float, step: float
) -> Floats:
    """Return the change of the inner nodes in one step, and its derivative by the speed."""
    inner = u[1:-1].T
    neighbours = u[differences.neighbours]
    velocity = speed - wave.drift
    first_derivative = differences.first_derivative(velocity, wave.diffusion)
    transport = wave.diffusion * differences.second_derivative + velocity * first_derivative

    residual = (transport * neighbours).sum(axis=0) + wave.reaction.rates(inner, wave.values).T
    gradient = (first_derivative * neighbours).sum(axis=0)  # u′, which is ∂residual/∂speed
    blocks = np.eye(len(inner)) / step - wave.reaction.jacobian(inner, wave.values)

    active = _active_species(u, residual, blocks)
    changes = np.zeros((2, *residual.shape))
    changes[..., active] = _solve_banded(
        blocks=blocks[:, active][..., active],
        weights=-transport[..., active],
        right_sides=np.array([residual, gradient])[..., active],
    )
    return changes


def _active_species(u: Floats, residual: Floats, blocks: Floats) -> Flags:
    """Return the species that are present or arise in this step. The others stay at 0."""
    present = u.any(axis=0) | residual.any(axis=0)
    return present | transitive_closure(blocks.any(axis=0)) @ present


def _solve_banded(blocks: Floats, weights: Floats, right_sides: Floats) -> Floats:
    """Solve for each right side, with a block at each node and weights on its five neighbours."""
    nodes, count, _ = blocks.shape
    bands = np.zeros((4 * count + 1, nodes, count))
    rows, columns = np.indices((count, count))
    bands[2 * count + rows - columns, :, columns] = blocks.transpose(1, 2, 0)
    for shift in range(-2, 3):  # what rolls round the ends lies outside the matrix, and is not read
        bands[(2 - shift) * count] += np.roll(weights[2 + shift], shift, axis=0)

    flat = right_sides.reshape(len(right_sides), -1).T
    solved = linalg.solve_banded((2 * count, 2 * count), bands.reshape(len(bands), -1), flat)
    return solved.T.reshape(right_sides.shape)

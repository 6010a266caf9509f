"""Equilibria of the well-mixed equations, and their stability."""

from dataclasses import dataclass

import numpy as np

from aedes_fem.analysis.families import EXTINCT, NEUTRAL, families, newton
from aedes_fem.analysis.rare import rare_growth
from aedes_fem.analysis.reaction import RARE, Reaction, Values, reaction_of, undefined_rate
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.models import Model

_CROWDED = 1e3  # times the largest parameter: a start above any equilibrium
_ORDINARY = 0.0123  # a density at which any sound rate is finite
_LARGEST_CHANGE = 0.5  # of a density, in one pseudo-time step
_ITERATIONS = 1500
_LONGEST_STEP = 1e12  # days
_SAMPLE = 64


@dataclass(frozen=True)
class Equilibrium:
    """Densities per m² by species, and the largest real part of the Jacobian's eigenvalues.

    For a line or surface of equilibria, the densities are those of one member, and `family` has
    the lowest and the highest density of each species among the members that were found.
    """

    densities: dict[str, float]
    growth_rate: float
    family: dict[str, list[float]] | None = None

    @property
    def neutral(self) -> bool:
        """Whether the leading eigenvalue has a real part of 0."""
        return self.growth_rate == 0

    @property
    def stable(self) -> bool:
        """Whether every eigenvalue has a negative real part."""
        return self.growth_rate < 0


def wild_equilibrium(model: Model, values: Values) -> tuple[Floats, Flags]:
    """Return the equilibrium reached from a crowded wild start, and whether it converged.

    The parameters may be arrays, one entry per place. The result has a row per wild species.
    """
    reaction = reaction_of(model, model.wild)
    names = [parameter.name for parameter in model.reaction_parameters]
    columns = dict(
        zip(names, np.broadcast_arrays(*(np.atleast_1d(values[n]) for n in names)), strict=True)
    )
    rates = reaction.rates(np.full((len(model.wild), 1), _ORDINARY), columns)
    for index in np.flatnonzero(~np.isfinite(rates).all(axis=1)):
        raise undefined_rate(model, model.wild[index].name)
    places = max((len(column) for column in columns.values()), default=1)
    finite = [column[np.isfinite(column)].max(initial=1) for column in columns.values()]
    start = np.full((len(model.wild), 1), _CROWDED * max(finite, default=1))
    if places > _SAMPLE:  # a sample shows how high the start has to be, which saves most steps
        sample = {name: column[:: places // _SAMPLE + 1] for name, column in columns.items()}
        found, settled = wild_equilibrium(model, sample)
        if settled.all() and found.any():
            start = 10 * found.max(axis=1, keepdims=True)
    state, settled = settle(reaction, np.repeat(start, places, axis=1), columns)
    settled[settled] = (
        growth_rates(reaction, state[:, settled], {n: c[settled] for n, c in columns.items()})
        < 1e-9
    )
    return state, settled


def settle(
    reaction: Reaction, start: Floats, values: Values, source: Floats | None = None
) -> tuple[Floats, Flags]:
    """Solve f(u) + source = 0 from each column of `start`. Return u, and which have converged.

    This is pseudo-transient continuation: implicit Euler steps that track the trajectory while it
    moves, and grow into Newton's method as it slows.
    """
    state = start.astype(float)
    step = np.full(state.shape[1], 1e-6)
    moving = np.arange(state.shape[1])
    settled = np.zeros(state.shape[1], dtype=bool)
    identity = np.eye(len(state))
    columns = {name: np.ravel(v) for name, v in values.items() if np.size(v) != 1}
    shared = {name: np.ravel(v)[0] for name, v in values.items() if name not in columns}
    for _ in range(_ITERATIONS):
        here, h = state[:, moving], step[moving]
        local = shared | {name: column[moving] for name, column in columns.items()}
        rates = reaction.rates(here, local) + (0 if source is None else source[:, moving])
        jacobian = reaction.jacobian(here, local)
        # A step longer than the time of the fastest growth would run that growth backwards.
        matrix = np.nan_to_num(identity / h[:, None, None] - jacobian)
        with np.errstate(all="ignore"):
            forward = np.linalg.slogdet(matrix)[0] > 0
            matrix[~forward] = identity
            change = np.linalg.solve(matrix, rates.T[:, :, None])[:, :, 0].T
            floor = EXTINCT + np.where(change > 0, 1e-3 * here.max(axis=0), 0)
            size = np.nan_to_num(np.max(np.abs(change) / (here + floor), axis=0), nan=np.inf)
        taken = forward & (size <= 1.8 * _LARGEST_CHANGE)
        state[:, moving] = np.where(taken, np.maximum(here + change, 0), here)
        factor = np.clip(_LARGEST_CHANGE / np.maximum(size, 1e-3), 0.2, 4)
        step[moving] = np.minimum(h * np.where(taken, np.maximum(factor, 1.2), 0.25), _LONGEST_STEP)
        # Where growth is exactly 0, as in u′ = −u², a density only ever falls by a share.
        fading = taken & (h >= _LONGEST_STEP) & (change <= 1e-10 * here).all(axis=0)
        state[:, moving] *= ~(fading & (change < -1e-3 * here))
        settled[moving] = fading | (taken & (size < 1e-10) & (h > 1e6))
        moving = moving[~settled[moving] & (state[:, moving].max(axis=0) < 1e60)]
        if not moving.size:
            break
    return np.where(state > EXTINCT, state, 0.0), settled


def growth_rates(reaction: Reaction, state: Floats, values: Values) -> Floats:
    """Return the largest real part of the Jacobian's eigenvalues at each column of `state`."""
    # Shares such as M/(M + G) have no derivative at 0, so take it at a tiny density.
    jacobian = reaction.jacobian(np.maximum(state, RARE), values)
    return np.linalg.eigvals(np.nan_to_num(jacobian)).real.max(axis=-1)


def wild_equilibria(model: Model, values: Values) -> list[Equilibrium]:
    """Return the non-negative wild equilibria that Newton's method finds, largest first."""
    reaction = reaction_of(model, model.wild)
    top, settled = wild_equilibrium(model, values)
    scale = np.where(top > 0, top, top.max() or 1.0) if settled[0] else np.ones_like(top)
    random = np.random.default_rng(0)
    scatter = 10 ** random.uniform(-1, 1, (len(scale), 300)) * np.geomspace(1e-6, 10, 300)
    scatter[:, ::3] *= random.random(scatter[:, ::3].shape) < 0.7  # also try the axes
    state = np.hstack([top, 0 * top, scale * np.geomspace(1e-6, 1, 100), scale * scatter])
    state, converged = newton(
        reaction, np.hstack([state, scale.sum() * np.eye(len(scale))]), values
    )
    distinct: list[Floats] = []
    for candidate in sorted(state.T[converged], key=np.count_nonzero):
        near = 1e-8 * candidate.max()
        if not any(np.allclose(candidate, other, rtol=1e-5, atol=near) for other in distinct):
            distinct.append(candidate)
    distinct.sort(key=np.sum, reverse=True)
    rates = [_growth_rate(model, reaction, found, values) for found in distinct]
    names = [species.name for species in model.wild]
    equilibria = []
    for members in families(reaction, distinct, np.sign(rates).tolist(), values):
        states = np.array([distinct[member] for member in members])
        ranges = np.column_stack([states.min(axis=0), states.max(axis=0)]).tolist()
        shown = members[states[:, 0].argmax()]
        spread = np.ptp(states, axis=0).max() > 1e-3 * states.max()
        equilibria.append(
            Equilibrium(
                dict(zip(names, distinct[shown].tolist(), strict=True)),
                rates[shown],
                dict(zip(names, ranges, strict=True)) if spread else None,
            )
        )
    return equilibria


def _growth_rate(model: Model, reaction: Reaction, state: Floats, values: Values) -> float:
    """Return the real part of the leading eigenvalue, or 0 if that is within rounding error."""
    rare = [] if state.any() else rare_growth(model, values)
    rate = rare[0][0] if rare else float(growth_rates(reaction, state, values))
    jacobian = np.nan_to_num(reaction.jacobian(np.maximum(state, RARE), values))
    return 0.0 if abs(rate) <= NEUTRAL * np.abs(np.linalg.eigvals(jacobian)).max() else rate

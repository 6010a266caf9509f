"""Equilibria of the well-mixed equations, and their stability."""

from dataclasses import dataclass

import numpy as np

from aedes_fem.analysis.families import EXTINCT, NEUTRAL, UNBOUNDED, families, newton
from aedes_fem.analysis.rare import rare_growth
from aedes_fem.analysis.reaction import RARE, Reaction, Values, reaction_of, undefined_rate
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.models import Model

_ORDINARY = 0.0123  # per m²: a density at which any sound rate is finite
_LONGEST_STEP = 1e12  # days

# These, and the factors by which `settle` changes its step, are chosen by hand. Were they wrong,
# an equilibrium of tests/analysis/test_analyze.py or of `aedes-fem validate` would be missed.
_CROWDED = 1e3  # times the largest parameter: a start above any equilibrium
_LARGEST_CHANGE = 0.5  # of a density, in one pseudo-time step
_ITERATIONS = 1500
_SAMPLED_PLACES = 64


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
    arrays = np.broadcast_arrays(*[np.atleast_1d(values[name]) for name in names])
    by_place = dict(zip(names, arrays, strict=True))
    places = max((len(array) for array in arrays), default=1)

    rates = reaction.rates(np.full((len(model.wild), 1), _ORDINARY), by_place)
    undefined = np.flatnonzero(~np.isfinite(rates).all(axis=1))
    if undefined.size:
        raise undefined_rate(model, model.wild[undefined[0]].name)

    start = _crowded_start(model, by_place, places)
    state, settled = settle(reaction, np.repeat(start, places, axis=1), by_place)

    # Newton's method converges to an unstable equilibrium too, which no population would reach.
    where_settled = {name: array[settled] for name, array in by_place.items()}
    settled[settled] = growth_rates(reaction, state[:, settled], where_settled) < 1e-9
    return state, settled


def _crowded_start(model: Model, by_place: dict[str, Floats], places: int) -> Floats:
    """Return one column of wild densities that lie above the equilibrium of every place."""
    if places > _SAMPLED_PLACES:  # a sample shows how high that is, which saves most of the steps
        stride = places // _SAMPLED_PLACES + 1
        sample = {name: array[::stride] for name, array in by_place.items()}
        equilibria, settled = wild_equilibrium(model, sample)
        if settled.all() and equilibria.any():
            return 10 * equilibria.max(axis=1, keepdims=True)
    largest = [array[np.isfinite(array)].max(initial=1) for array in by_place.values()]
    return np.full((len(model.wild), 1), _CROWDED * max(largest, default=1))


def settle(
    reaction: Reaction, start: Floats, values: Values, source: Floats | None = None
) -> tuple[Floats, Flags]:
    """Solve f(u) + source = 0 from each column of `start`. Return u, and which have converged.

    This is pseudo-transient continuation: implicit Euler steps that track the trajectory while it
    moves, and grow into Newton's method as it slows.
    """
    state = start.astype(float)
    columns = state.shape[1]
    steps = np.full(columns, 1e-6)
    settled = np.zeros(columns, dtype=bool)
    active = np.arange(columns)
    varying = {name: np.ravel(value) for name, value in values.items() if np.size(value) != 1}
    uniform = {name: np.ravel(value)[0] for name, value in values.items() if name not in varying}

    for _ in range(_ITERATIONS):
        current = state[:, active]
        step = steps[active]
        parameters = uniform | {name: array[active] for name, array in varying.items()}
        rates = reaction.rates(current, parameters)
        if source is not None:
            rates = rates + source[:, active]

        change, size = _implicit_euler(current, rates, reaction.jacobian(current, parameters), step)
        accepted = size <= 1.8 * _LARGEST_CHANGE
        updated = np.where(accepted, np.maximum(current + change, 0), current)

        factor = np.clip(_LARGEST_CHANGE / np.maximum(size, 1e-3), 1.2, 4)
        steps[active] = np.minimum(step * np.where(accepted, factor, 0.25), _LONGEST_STEP)

        # Where growth is exactly 0, as in u′ = −u², a density only ever falls by a share.
        fading = accepted & (step >= _LONGEST_STEP) & (change <= 1e-10 * current).all(axis=0)
        updated[fading & (change < -1e-3 * current)] = 0
        state[:, active] = updated

        converged = accepted & (size < 1e-10) & (step > 1e6)
        settled[active] = fading | converged
        active = active[~settled[active] & (updated.max(axis=0) < UNBOUNDED)]
        if not active.size:
            break
    return np.where(state > EXTINCT, state, 0.0), settled


def _implicit_euler(
    state: Floats, rates: Floats, jacobian: Floats, step: Floats
) -> tuple[Floats, Floats]:
    """Return each column's change in a linearly implicit step, and its largest relative change.

    The relative change is infinite if the step is longer than the time of the fastest growth,
    since such a step would run that growth backwards.
    """
    identity = np.eye(len(state))
    matrix = np.nan_to_num(identity / step[:, None, None] - jacobian)
    with np.errstate(all="ignore"):
        runs_forward = np.linalg.slogdet(matrix)[0] > 0
        matrix[~runs_forward] = identity
        change = np.linalg.solve(matrix, rates.T[:, :, None])[:, :, 0].T

        # A species that rises from nothing is measured against the densest one.
        floor = EXTINCT + np.where(change > 0, 1e-3 * state.max(axis=0), 0)
        size = np.nan_to_num(np.max(np.abs(change) / (state + floor), axis=0), nan=np.inf)
    return change, np.where(runs_forward, size, np.inf)


def growth_rates(reaction: Reaction, state: Floats, values: Values) -> Floats:
    """Return the largest real part of the Jacobian's eigenvalues at each column of `state`."""
    # Shares such as M/(M + G) have no derivative at 0, so take it at a tiny density.
    jacobian = reaction.jacobian(np.maximum(state, RARE), values)
    return np.linalg.eigvals(np.nan_to_num(jacobian)).real.max(axis=-1)


def wild_equilibria(model: Model, values: Values) -> list[Equilibrium]:
    """Return the non-negative wild equilibria that Newton's method finds, largest first."""
    reaction = reaction_of(model, model.wild)
    ends, converged = newton(reaction, _newton_starts(model, values), values)
    states = _distinct(ends.T[converged])
    rates = [_growth_rate(model, reaction, state, values) for state in states]
    names = [species.name for species in model.wild]

    equilibria = []
    for members in families(reaction, states, np.sign(rates).tolist(), values):
        member_states = np.array([states[member] for member in members])
        family = None
        if np.ptp(member_states, axis=0).max() > 1e-3 * member_states.max():
            ranges = np.column_stack([member_states.min(axis=0), member_states.max(axis=0)])
            family = dict(zip(names, ranges.tolist(), strict=True))

        shown = members[member_states[:, 0].argmax()]
        densities = dict(zip(names, states[shown].tolist(), strict=True))
        equilibria.append(Equilibrium(densities, rates[shown], family))
    return equilibria


def _newton_starts(model: Model, values: Values) -> Floats:
    """Return states [species, start] that are spread from far below the equilibria to above."""
    count = len(model.wild)
    highest, settled = wild_equilibrium(model, values)
    scale = np.ones_like(highest)
    if settled[0] and highest.any():
        scale = np.where(highest > 0, highest, highest.max())

    random = np.random.default_rng(0)
    scattered = 10 ** random.uniform(-1, 1, (count, 300)) * np.geomspace(1e-6, 10, 300)
    scattered[:, ::3] *= random.random(scattered[:, ::3].shape) < 0.7  # some lack some species

    empty = np.zeros_like(highest)
    in_proportion = scale * np.geomspace(1e-6, 1, 100)
    each_alone = scale.sum() * np.eye(count)
    return np.hstack([highest, empty, in_proportion, scale * scattered, each_alone])


def _distinct(states: Floats) -> list[Floats]:
    """Return the distinct rows, largest first. Of near ones, that with the most zeros is kept."""
    distinct: list[Floats] = []
    for state in sorted(states, key=np.count_nonzero):
        negligible = 1e-8 * state.max()
        if not any(np.allclose(state, other, rtol=1e-5, atol=negligible) for other in distinct):
            distinct.append(state)
    return sorted(distinct, key=np.sum, reverse=True)


def _growth_rate(model: Model, reaction: Reaction, state: Floats, values: Values) -> float:
    """Return the real part of the leading eigenvalue, or 0 if that is within rounding error."""
    # In an empty place the rate may depend on the composition, and the highest one decides.
    by_composition = [] if state.any() else rare_growth(model, values)
    if by_composition:
        rate, _ = by_composition[0]
    else:
        rate = float(growth_rates(reaction, state, values))

    jacobian = np.nan_to_num(reaction.jacobian(np.maximum(state, RARE), values))
    if abs(rate) <= NEUTRAL * np.abs(np.linalg.eigvals(jacobian)).max():
        return 0.0
    return rate

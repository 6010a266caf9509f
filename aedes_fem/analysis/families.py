"""Newton's method for equilibria, and the lines and surfaces that they may form."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from aedes_fem.analysis.reaction import Reaction, Values
from aedes_fem.base.arrays import Flags, Floats

NEUTRAL = 1e-10  # of the largest eigenvalue: a smaller one counts as 0
EXTINCT = 1e-13  # per m²: a density that counts as none
UNBOUNDED = 1e60  # per m²: a density that counts as infinite

# Chosen by hand. The families of tests/analysis/test_births.py would show that they are too few.
_ITERATIONS = 80  # of Newton's method
_LINKS = 16  # of the chain between two members of a family


def newton(
    reaction: Reaction, start: Floats, values: Values, free: int = 0
) -> tuple[Floats, Flags]:
    """Return where Newton's method takes each column, and which of those are equilibria.

    It does not move along the `free` directions in which the Jacobian is nearest to singular.
    """
    state = start.astype(float)
    active = np.arange(start.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            current = state[:, active]
            change = _newton_step(reaction, current, values, free)
            # No density falls more than tenfold in a step, so none becomes negative.
            updated = np.nan_to_num(np.clip(current + change, current / 10, UNBOUNDED))
            state[:, active] = updated
            converged = (np.abs(change) <= 1e-14 * updated).all(axis=0)
            active = active[~converged]
            if not active.size:
                break
        state[state < EXTINCT] = 0
        return state, _are_equilibria(reaction, state, values)


def _newton_step(reaction: Reaction, state: Floats, values: Values, free: int) -> Floats:
    """Return −J⁺ f for each column, with the pseudo-inverse J⁺ of the Jacobian."""
    count = len(state)
    rates = reaction.rates(state, values)
    jacobian = np.nan_to_num(reaction.jacobian(state, values)).clip(-1e99, 1e99)
    left, singular_values, right = np.linalg.svd(jacobian)
    largest = singular_values[:, 0]

    inverted = (singular_values > 1e-15 * largest[:, None]) & (np.arange(count) < count - free)
    components = np.einsum("nij,in->nj", left, rates)
    change = -np.einsum("nji,nj->in", right, np.where(inverted, components / singular_values, 0))

    # A species that is absent and has no gain stays absent.
    has_no_rate = np.abs(rates) <= 1e-15 * largest * state.max(axis=0)
    change[(state == 0) & has_no_rate] = 0
    return change


def _are_equilibria(reaction: Reaction, state: Floats, values: Values) -> Flags:
    """Return the columns in which every rate is negligible beside that species' turnover."""
    turnover = np.einsum("nij,jn->in", np.abs(reaction.jacobian(state, values)), state)
    # An absent genotype has no turnover, yet a share such as 1 − q rounds to above 0.
    allowed = 1e-10 * turnover + np.where(state == 0, 1e-15 * turnover.max(axis=0), 0)
    return np.all(np.abs(reaction.rates(state, values)) <= allowed, axis=0)


def families(
    reaction: Reaction, states: Sequence[Floats], kinds: Sequence[float], values: Values
) -> list[list[int]]:
    """Return the indices of the equilibria, grouped where a path of equilibria joins them.

    Only those of the same kind are grouped. The groups come in the order of their first members.
    """
    nullities = [_nullity(reaction, state, values) for state in states]
    groups = [[index] for index, nullity in enumerate(nullities) if nullity == 0]
    ungrouped = [index for index, nullity in enumerate(nullities) if nullity > 0]

    # Each group grows by the candidate that is nearest to one of its members.
    while ungrouped:
        first = ungrouped.pop(0)
        group = [first]
        candidates = [index for index in ungrouped if kinds[index] == kinds[first]]
        while candidates:
            _, member, candidate = min(
                (float(np.linalg.norm(states[a] - states[b])), a, b)
                for a, b in product(group, candidates)
            )
            candidates.remove(candidate)
            free = min(nullities[member], nullities[candidate])
            if _joined(reaction, states[member], states[candidate], values, free):
                ungrouped.remove(candidate)
                group.append(candidate)
        groups.append(group)
    return sorted(groups, key=min)


def _nullity(reaction: Reaction, state: Floats, values: Values) -> int:
    """Return how many eigenvalues of the Jacobian count as 0."""
    jacobian = np.nan_to_num(reaction.jacobian(state, values))
    sizes = np.abs(np.linalg.eigvals(jacobian))
    return int(np.count_nonzero(sizes <= NEUTRAL * sizes.max()))


def _joined(reaction: Reaction, first: Floats, last: Floats, values: Values, free: int) -> bool:
    """Return whether Newton's method maps the chord of two equilibria to a path of equilibria."""
    distance = np.linalg.norm(last - first)
    if distance <= 1e-4 * np.linalg.norm(first):
        return True
    chord = np.linspace(first, last, _LINKS + 1).T
    chain, converged = newton(reaction, chord, values, free)
    longest_link = np.linalg.norm(np.diff(chain), axis=0).max()
    return bool(converged.all() and longest_link < distance / 3)

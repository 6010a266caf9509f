"""Newton's method for equilibria, and the lines and surfaces that they may form."""

from collections.abc import Sequence

import numpy as np

from aedes_fem.analysis.reaction import Reaction, Values
from aedes_fem.base.arrays import Flags, Floats

NEUTRAL = 1e-10  # of the largest eigenvalue: a smaller one counts as 0
EXTINCT = 1e-13  # density that counts as none
_LINKS = 16  # of the chain between two members of a family


def newton(
    reaction: Reaction, start: Floats, values: Values, free: int = 0
) -> tuple[Floats, Flags]:
    """Return where Newton's method takes each column, and which of those are equilibria.

    It does not move along the `free` directions in which the Jacobian is nearest to singular.
    """
    state, moving = start.astype(float), np.arange(start.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(80):
            here = state[:, moving]
            jacobian = np.nan_to_num(reaction.jacobian(here, values)).clip(-1e99, 1e99)
            left, sizes, right = np.linalg.svd(jacobian)
            kept = (sizes > 1e-15 * sizes[:, :1]) & (np.arange(len(here)) < len(here) - free)
            rates = reaction.rates(here, values)
            along = np.einsum("nij,in->nj", left, rates)
            change = -np.einsum("nji,nj->in", right, np.where(kept, along / sizes, 0))
            # A species that is absent and has no gain stays absent.
            change[(here == 0) & (np.abs(rates) <= 1e-15 * sizes[:, 0] * here.max(axis=0))] = 0
            state[:, moving] = here = np.nan_to_num(np.clip(here + change, here / 10, 1e60))
            moving = moving[~(np.abs(change) <= 1e-14 * here).all(axis=0)]
            if not moving.size:
                break
        state[state < EXTINCT] = 0
        turnover = np.einsum("nij,jn->in", np.abs(reaction.jacobian(state, values)), state)
        # An absent genotype has no turnover, yet a share such as 1 − q rounds to above 0.
        allowed = 1e-10 * turnover + 1e-15 * turnover.max(axis=0) * (state == 0)
        return state, np.all(np.abs(reaction.rates(state, values)) <= allowed, axis=0)


def families(
    reaction: Reaction, states: Sequence[Floats], kinds: Sequence[float], values: Values
) -> list[list[int]]:
    """Return the indices of the equilibria, grouped where a path of equilibria joins them.

    Only those of the same kind are grouped. The groups come in the order of their first members.
    """
    free = [_nullity(reaction, state, values) for state in states]
    groups = [[index] for index in range(len(states)) if not free[index]]
    left = [index for index in range(len(states)) if free[index]]
    while left:
        group, refused = [left.pop(0)], set[int]()
        while links := [
            (float(np.linalg.norm(states[a] - states[b])), a, b)
            for a in group
            for b in left
            if b not in refused and kinds[a] == kinds[b]
        ]:
            _, a, b = min(links)
            if _joined(reaction, states[a], states[b], values, min(free[a], free[b])):
                left.remove(b)
                group.append(b)
            else:
                refused.add(b)
        groups.append(group)
    return sorted(groups, key=min)


def _nullity(reaction: Reaction, state: Floats, values: Values) -> int:
    jacobian = np.nan_to_num(reaction.jacobian(state, values))
    sizes = np.abs(np.linalg.eigvals(jacobian))
    return int(np.count_nonzero(sizes <= NEUTRAL * sizes.max()))


def _joined(reaction: Reaction, first: Floats, last: Floats, values: Values, free: int) -> bool:
    """Return whether Newton's method maps the chord of two equilibria to a path of equilibria."""
    distance = np.linalg.norm(last - first)
    if distance <= 1e-4 * np.linalg.norm(first):
        return True
    chain, converged = newton(reaction, np.linspace(first, last, _LINKS + 1).T, values, free)
    return bool(converged.all() and np.linalg.norm(np.diff(chain), axis=0).max() < distance / 3)

"""Which terms of a model's rates may be births, where the model does not say.

A gain is either a birth or a transition from another stage. The rates alone do not always tell
which, so every decomposition that obeys these rules is returned, whatever the order of the species.

- A gain that is a share of a loss of its source is a transition.
- A gain of a species from itself, or beyond all that its source loses, is a birth. So is another
  gain from that source with the same fecundity, a parameter that is in no loss.
- Transitions take no more from a species than it loses.
- Every parent lies on a life cycle that has exactly one birth.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import compress, product

import numpy as np
import sympy

from aedes_fem.analysis.flows import Flow, flows
from aedes_fem.analysis.reaction import Values
from aedes_fem.base.arrays import Flags, transitive_closure
from aedes_fem.models import Model

type Births = tuple[sympy.Expr, ...]  # by wild species

_MOST_AMBIGUOUS = 8  # groups of gains; each doubles the decompositions
_ROUNDING = 1 + 1e-9


def possible_births(model: Model, values: Values) -> list[Births]:
    """Return the births of each decomposition that the rules allow. There may be none."""
    count = len(model.wild)
    decompositions: dict[Births, Births] = {}
    # A difference such as (b − m) u may be births less deaths, or a single coefficient.
    for differences in (True, False):
        found = flows(model, values, differences)
        for births in _decompositions(found, count) if found is not None else ():
            by_row = tuple(sympy.Add(*(f.term for f in births if f.row == i)) for i in range(count))
            decompositions.setdefault(_expanded(by_row), by_row)
    return list(decompositions.values())


@cache
def _expanded(births: Births) -> Births:
    return tuple(sympy.expand_mul(term) for term in births)


def _decompositions(found: Sequence[Flow], count: int) -> Iterator[list[Flow]]:
    losses = [flow for flow in found if not flow.gain]
    reach = _reachable([flow for flow in found if flow.gain], count)
    # A gain that leads back to none of its sources, as that of males may, leaves Q₀ as it is.
    gains = [f for f in found if f.gain and any(reach[f.row, source] for source in f.sources)]
    if not gains:
        yield []
        return
    if any(_corrects(gain, loss) for gain in gains for loss in losses):
        return
    transitions = _transitions(gains, losses)
    rest = [gain for gain in gains if gain not in transitions]
    sure = [gain for gain in rest if gain.row in gain.sources or not _can_supply([gain], losses)]
    in_losses = {factor for loss in losses for factor in loss.factors}
    ambiguous = defaultdict(list)
    births = []
    for gain in rest:
        fecundity = gain.factors.keys() - in_losses
        if gain in sure or any(
            gain.sources & birth.sources and fecundity & birth.factors.keys() for birth in sure
        ):
            births.append(gain)
        else:
            ambiguous[frozenset(gain.factors) or (gain.row, gain.sources)].append(gain)
    if len(ambiguous) > _MOST_AMBIGUOUS:
        return
    for choice in product((True, False), repeat=len(ambiguous)):
        born = births + [gain for group in compress(ambiguous.values(), choice) for gain in group]
        moved = [gain for gain in gains if gain not in born]
        grows = _reachable(moved, count)
        parents = {source for b in born for source in b.sources if grows[b.row, source]}
        if (
            born
            and _can_supply(moved, losses)
            and all(birth.sources & parents for birth in born)
            and all(any(reach[g.row, p] and reach[p, g.row] for p in parents) for g in rest)
        ):
            yield born


def _transitions(gains: Sequence[Flow], losses: Sequence[Flow]) -> list[Flow]:
    """Return the gains that are the whole of a loss, or shares of one that add up to no more."""
    whole: list[Flow] = []
    shares: list[Flow] = []
    for loss in losses:
        fed = [
            gain
            for gain in gains
            if loss.row != gain.row and loss.row in gain.sources and gain.is_share_of(loss)
        ]
        fed = [gain for gain in fed if (gain.size <= _ROUNDING * loss.size).all()]
        same = [gain for gain in fed if gain.factors.keys() == loss.factors.keys()]
        if same and np.allclose(sum(gain.size for gain in same), loss.size, rtol=1e-9, atol=0):
            whole += same
        elif np.all(sum(gain.size for gain in fed) <= _ROUNDING * loss.size):
            shares += fed
    # A share that enters a stage of the newborn could also be a small clutch, laid on the way.
    newborn = {gain.row for gain in gains if gain not in whole and gain not in shares}
    return whole + [gain for gain in shares if gain.row not in newborn]


def _corrects(gain: Flow, loss: Flow) -> bool:
    """Return whether one term only lessens the other, as in b u − s b u."""
    own = gain.row == loss.row and gain.row in gain.sources
    return own and (gain.is_share_of(loss) or loss.is_share_of(gain))


def _can_supply(transitions: Sequence[Flow], losses: Sequence[Flow]) -> bool:
    """Return whether the sources lose enough to supply these gains."""
    return all(
        np.all(
            sum(gain.size for gain in transitions if gain.sources <= sources)
            <= _ROUNDING * sum(loss.size for loss in losses if loss.row in sources)
        )
        for sources in {gain.sources for gain in transitions}
    )


def _reachable(gains: Sequence[Flow], count: int) -> Flags:
    """Return [i, j]: whether species i is j, or leads to it through these gains."""
    reach = np.eye(count, dtype=bool)
    for gain in gains:
        reach[list(gain.sources), gain.row] = True
    return transitive_closure(reach)

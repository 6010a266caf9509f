"""A model's flows, each as the count of one species, its head, times a rate per head.

The head of a passage or a death is its source, and that of a birth is the mother. A head is a
disjoint compartment. In a rate, though, a species that has parts still stands for the whole.
"""

from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass
from functools import cache

import sympy

from aedes_fem.analysis.flows import Flow, flows_of
from aedes_fem.base.errors import InputError
from aedes_fem.models import Model, Species, dengue
from aedes_fem.models.smoothings import Localiser, Smoothing
from aedes_fem.models.terms import EMPTY, as_written, reciprocal, smoothed

type ByHead = dict[Species | None, sympy.Expr]


@dataclass(frozen=True)
class Channel:
    """What each `head` adds to a `target` in a day. With no head, the rate is per m²."""

    head: Species | None
    target: Species
    rate: sympy.Expr
    is_birth: bool  # or else the head itself passes to the target
    tally: Species | None = None  # a species that only counts those who pass


@dataclass(frozen=True)
class PerHead:
    """The guarded rates of individuals. What the passages leave of a species' `losses` is death."""

    channels: tuple[Channel, ...]
    losses: dict[Species, sympy.Expr]
    smoothings: tuple[Smoothing, ...]  # the model's own


@cache
def per_head(model: Model) -> PerHead:
    """Return a model's rates per head, or raise an `InputError` that says what to declare."""
    if model.terms is not None:
        raise InputError(
            f"chance: {model.name} has `terms`, and a weak form does not say what happens to "
            "individuals. Write them as rates, or remove [chance]."
        )
    localised = Localiser(model.species)
    try:
        if isinstance(model, dengue.DengueModel):
            channels, losses = _with_virus(model, localised)
        else:
            channels, losses = _read(model, localised)
    except InputError as error:
        raise InputError(f"chance: {error}") from None
    return PerHead(tuple(channels), losses, localised.smoothings)


def _read(model: Model, localised: Localiser) -> tuple[list[Channel], dict[Species, sympy.Expr]]:
    channels = []
    outflows = dict.fromkeys(model.species, sympy.S.Zero)
    for flow in flows_of(model):
        if flow.source is not None:
            outflows[flow.source] += flow.rate
        if flow.target is None:
            continue
        rate = localised(flow.rate, flow.target)
        _refuse_jumps(model, flow, rate)
        if flow.source is not None:
            channels.append(Channel(flow.source, flow.target, _over(rate, flow.source), False))
        else:
            by_mother = _by_mother(model, flow.target, rate)
            channels += [Channel(head, flow.target, each, True) for head, each in by_mother.items()]
    losses = {source: _over(localised(rate, source), source) for source, rate in outflows.items()}
    return channels, losses


def _refuse_jumps(model: Model, flow: Flow, rate: sympy.Expr) -> None:
    """Refuse a gain that may be of individuals who come from elsewhere, by a `smoothed`."""
    if not any(call.has(Species) for call in flow.rate.atoms(smoothed)):
        return
    if flow.source is None:
        is_clear = bool(model.births)
    else:
        is_clear = _cancelled(rate, flow.source) is not None
    if not is_clear:
        raise InputError(
            f"{model.name}: '{flow.target}' gains {as_written(flow.rate)}, which may move "
            "individuals from one place to another, and they cannot jump by a smoothed(). If "
            "it is births, name them, as in Model(..., births={E: b * smoothed(F, 50)})."
        )


def _with_virus(
    model: dengue.DengueModel, localised: Localiser
) -> tuple[list[Channel], dict[Species, sympy.Expr]]:
    """Return the mosquitoes' rates, which the infected share, and those of the virus."""
    channels, losses = _read(model.mosquitoes, localised)
    parts = model.infected_parts
    for channel in list(channels):
        if channel.head is None or channel.head not in parts:
            continue
        for stage, part in enumerate(parts[channel.head]):
            keeps_virus = not channel.is_birth and channel.target in parts
            target = parts[channel.target][stage] if keeps_virus else channel.target
            channels.append(Channel(part, target, channel.rate, channel.is_birth))
    for species in model.species:
        losses.setdefault(species, losses.get(model.parts.get(species, species), sympy.S.Zero))

    for (source, later), written in model.transitions.items():
        rate = localised(written, later)
        losses[source] += rate
        if later is not None and rate != 0:
            tally = dengue.C if source == dengue.S else None
            channels.append(Channel(source, later, rate, False, tally))
    visits = dengue.m / dengue.population
    channels += [Channel(resident, dengue.J, visits, True) for resident in model.residents]
    return channels, losses


def _over(rate: sympy.Expr, head: Species) -> sympy.Expr:
    """Return a rate over a species, which is cancelled wherever it is a factor."""
    quotient = _cancelled(rate, head)
    return rate * reciprocal(head, EMPTY) if quotient is None else quotient


def _cancelled(rate: sympy.Expr, head: Species) -> sympy.Expr | None:
    if rate == 0:
        return rate
    if rate.is_Add or isinstance(rate, sympy.Max | sympy.Min):
        quotients = [_cancelled(term, head) for term in rate.args]
        return None if None in quotients else rate.func(*quotients)
    factors = sympy.Mul.make_args(rate)
    for factor in factors:
        base, exponent = factor.as_base_exp()
        if base == head and exponent.is_number and exponent >= 1:
            return rate / head
    for index, factor in enumerate(factors):
        quotient = _cancelled(factor, head) if factor != rate else None
        if quotient is not None:
            return sympy.Mul(*factors[:index], quotient, *factors[index + 1 :])
    return None


def _by_mother(model: Model, target: Species, births: sympy.Expr) -> ByHead:
    """Return the births of a species as a rate for each mother."""
    by_head: ByHead = defaultdict(lambda: sympy.S.Zero)
    for term in sympy.Add.make_args(births):
        shares = {s for divisor in term.atoms(reciprocal) for s in divisor.atoms(Species)}
        rates = _proportional(model, target, term, shares) or _not_proportional(model, target, term)
        for head, rate in rates.items():
            by_head[head] += rate
    return by_head


def _proportional(
    model: Model, target: Species, term: sympy.Expr, shares: Set[Species]
) -> ByHead | None:
    """Return a term as Σ head × rate, if it is written so. `shares` are in its denominators."""
    if isinstance(term, Species):
        return {term: sympy.S.One}
    if term.is_Add:
        by_head: ByHead = defaultdict(lambda: sympy.S.Zero)
        for summand in term.args:
            rates = _proportional(model, target, summand, shares)
            if rates is None:
                return None
            for head, rate in rates.items():
                by_head[head] += rate
        return by_head

    readings = {}
    for factor in sympy.Mul.make_args(term):
        base, exponent = factor.as_base_exp()
        if base != term and exponent.is_number and exponent >= 1:
            rates = _proportional(model, target, base, shares)
            if rates is not None:
                readings[frozenset(rates)] = {h: r * (term / base) for h, r in rates.items()}
    if not readings:
        return None
    return readings[_mothers_among(model, target, list(readings), shares)]


def _not_proportional(model: Model, target: Species, term: sympy.Expr) -> ByHead:
    """Return the rates of a term such as b √F. One that needs no species nearby has no head."""
    needed = [
        frozenset([species])
        for species in model.species
        if term.has(species) and term.xreplace({species: sympy.S.Zero}) == 0
    ]
    heads = frozenset(term.atoms(Species))
    if needed:
        heads = _mothers_among(model, target, needed, frozenset())
    elif not heads or term.xreplace(dict.fromkeys(heads, sympy.S.Zero)) != 0:
        return {None: term}
    else:
        heads = heads & set(model.females) or heads
    rate = term * reciprocal(sympy.Add(*heads), EMPTY)
    return {species: rate for species in model.species if species in heads}


def _mothers_among(
    model: Model, target: Species, choices: list[frozenset], shares: Set[Species]
) -> frozenset:
    """Return the one set of species that are the mothers, of those to which births are due."""
    clues = (
        lambda heads: not heads.isdisjoint(model.females),
        lambda heads: heads.isdisjoint(model.males),
        lambda heads: heads.isdisjoint(shares),  # a share of all the males is a father's
        lambda heads: target in heads,
    )
    for clue in clues:
        choices = list(filter(clue, choices)) or choices
    if len(choices) > 1:
        names = sorted(" + ".join(sorted(map(str, heads))) for heads in choices)
        raise InputError(
            f"{model.name}: the mothers of '{target}' could be {' or '.join(names)}. Say which, "
            "as in Model(..., females=[F]), and name the others in males=[M]."
        )
    return choices[0]

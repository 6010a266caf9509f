"""Every flow of a model: its births, the species that supplies each other gain, and its deaths.

A gain that is no birth comes from the loss whose factors it has: ν η A in one rate is the share ν
of η A in the rate of A. Failing that, in a model that declares its births, it comes from the one
other species that it depends on. What no passage takes of a species' losses is its deaths.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy

from aedes_fem.analysis.flows.births import Births, possible_births
from aedes_fem.analysis.flows.terms import SignedTerm, gains_and_losses
from aedes_fem.analysis.rare import sample_compositions
from aedes_fem.analysis.reaction import evaluator
from aedes_fem.analysis.trials import typical_values
from aedes_fem.base.errors import InputError
from aedes_fem.models import Model, Parameter, Species
from aedes_fem.models.terms import as_written, guarded

_UNCROWDED = 1e-8  # per m²: the density at which the signs of the flows are checked
_ROUNDING = 1e-9
_DECLARE = "Name the terms of the rates that are births, as in Model(..., births={E: b * F})."


@dataclass(frozen=True)
class Flow:
    """Individuals that leave one species and join another, at a `rate` per m² per day.

    A birth has no `source`, and a death no `target`. The rate is in the model's own terms, so it
    needs `guarded` before it is computed, and is negative where a `vacancy` in it is.
    """

    source: Species | None
    target: Species | None
    rate: sympy.Expr


@cache
def flows_of(model: Model) -> tuple[Flow, ...]:
    """Return the births, the passages and the deaths, with at most one flow for each pair.

    A species' rate is the sum of the flows into it, less those out of it. If the rates can be read
    in several ways, or in none, an `InputError` says what to declare.
    """
    births = _births(model)
    terms = []
    for species, rate in model.rates.items():
        terms += gains_and_losses(species, rate, births.get(species, sympy.S.Zero))
    gains = [term for term in terms if not term.is_loss]
    losses = [term for term in terms if term.is_loss]

    summands: dict[tuple[Species | None, Species | None], list[sympy.Expr]] = defaultdict(list)
    for species, rate in births.items():
        summands[None, species].append(rate)

    # Each other gain is taken from one loss, or else from its source's losses as a whole.
    taken_from: dict[SignedTerm, list[sympy.Expr]] = defaultdict(list)
    for gain in gains:
        loss = _matching_loss(model, gain, losses)
        if loss is None:
            source = _only_source(model, gain)
            summands[source, gain.species].append(gain.size)
            if source is not None:
                summands[source, None].append(-gain.size)
        else:
            taken_from[loss].append(gain.size)
            if loss.species != gain.species:  # or else it only lessens the loss, as in p μ u − μ u
                summands[loss.species, gain.species].append(gain.size)

    for loss in losses:
        summands[loss.species, None].append(_left_of(loss.size, taken_from.pop(loss, [])))

    flows = [Flow(*ends, rate=sympy.Add(*parts)) for ends, parts in summands.items()]
    flows = [flow for flow in flows if flow.rate != 0]
    _check_outflows(model, [flow for flow in flows if flow.source is not None])
    return tuple(flows)


def _births(model: Model) -> dict[Species, sympy.Expr]:
    """Return the declared births, or else those of the only reading at typical parameters."""
    if model.births:
        return dict(model.births)
    for values in typical_values(model):
        readings = possible_births(model, values)
        if len(readings) > 1:
            readings = [births for births in readings if _leaves_losses(model, births)]
        if len(readings) > 1:
            raise InputError(f"{model.name}: the births can be read in several ways. {_DECLARE}")
        if readings and any(births != 0 for births in readings[0]):
            return dict(zip(model.wild, readings[0], strict=True))
    return {}


def _leaves_losses(model: Model, births: Births) -> bool:
    """Return whether a reading leaves each species some loss, and is not its net rate."""
    pairs = zip(model.wild, births, strict=True)
    return all(sympy.expand_mul(model.rates[species] - born) != 0 for species, born in pairs)


def _matching_loss(
    model: Model, gain: SignedTerm, losses: Sequence[SignedTerm]
) -> SignedTerm | None:
    """Return the loss that has the most of a gain's factors and no others, if there is one."""
    matches = [loss for loss in losses if _is_share(model, gain, loss)]
    if not matches:
        return None
    most = max(len(loss.factors) for loss in matches)
    closest = [loss for loss in matches if len(loss.factors) == most]

    sources = sorted({loss.species.name for loss in closest})
    if len(sources) > 1:
        raise InputError(
            f"{model.name}: {_described(gain)} could come from {' or '.join(sources)}. If it is a "
            "birth, name it in births. If not, give it a parameter that only its source's loss has."
        )
    return closest[0]


def _is_share(model: Model, gain: SignedTerm, loss: SignedTerm) -> bool:
    """Return whether a gain can be taken for a share of a loss."""
    if not loss.factors <= gain.factors:
        return False
    shares_a_parameter = loss.size.has(Parameter)
    if loss.species == gain.species:
        return shares_a_parameter
    is_whole = loss.factors == gain.factors and math.isclose(loss.coefficient, gain.coefficient)
    if is_whole or model.births:
        return True
    # A gain in proportion to the species itself may be its births, as a predator's from its prey.
    return shares_a_parameter and gain.species not in gain.factors


def _only_source(model: Model, gain: SignedTerm) -> Species | None:
    """Return the source of a gain that matches no loss, or None if it depends on no species."""
    species = gain.size.atoms(Species)
    if not species:
        return None
    sources = (species & gain.factors) or (species - {gain.species})
    if model.births and len(sources) == 1 and gain.species not in sources:
        return sources.pop()
    raise InputError(
        f"{model.name}: {_described(gain)} is not known to be a birth, and is no share of another "
        f"species' loss. {_DECLARE} Write a passage with the same factors in both rates."
    )


def _left_of(loss: sympy.Expr, taken: Sequence[sympy.Expr]) -> sympy.Expr:
    """Return a loss less the passages that it supplies. Shares ν and 1 − ν leave exactly 0."""
    share_taken = sympy.expand(sympy.Add(*[gain / loss for gain in taken]))
    if share_taken.is_number and math.isclose(share_taken, 1):
        return sympy.S.Zero
    return loss - sympy.Add(*taken)


def _check_outflows(model: Model, outflows: Sequence[Flow]) -> None:
    """Refuse passages and deaths that are negative, or that take what is not there.

    They are tried at the default parameters, in an uncrowded place.
    """
    count = len(model.species)
    terms = [guarded(flow.rate, set(model.species)) for flow in outflows]
    evaluate = evaluator(model, model.species, terms)
    values = typical_values(model)[0]
    states = _UNCROWDED * sample_compositions(count).T  # [species, sample]
    each_absent = states[:, None] * (1 - np.eye(count))[:, :, None]  # [species, absent, sample]
    rates = evaluate(states, values)
    rates_without = evaluate(each_absent, values)

    for index, flow in enumerate(outflows):
        siblings = [other.source == flow.source for other in outflows]
        noise = _ROUNDING * np.abs(rates[siblings]).sum(axis=0)
        if (np.abs(rates_without[index, model.species.index(flow.source)]) > noise).any():
            raise InputError(
                f"{model.name}: '{flow.source}' loses {as_written(flow.rate)} even where there is "
                "none. If a term only lessens a gain, write the two as one, as in b * (1 - s) * F."
            )
        if (rates[index] < -noise).any():
            raise InputError(
                f"{model.name}: '{flow.source}' passes more to other species than it loses, or "
                f"passes a negative number. {_DECLARE}"
            )


def _described(gain: SignedTerm) -> str:
    return f"the term {as_written(gain.size)} in the rate of '{gain.species}'"

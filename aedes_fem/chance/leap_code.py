"""The C of a model's leap: its rates per head, in terms of the sums that an individual sees.

A *pool* is a sum of species with numbers for weights, such as all larvae. Its members share one
habitat, and it is smoothed as one field. In the generated code, q are the pools, p the parameters,
w the model's own smoothed fields, and u the densities at the site itself.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import sympy

from aedes_fem.base.cache import digest
from aedes_fem.chance.heads import Channel, per_head
from aedes_fem.models import Model, Species
from aedes_fem.models.smoothings import Smoothing
from aedes_fem.models.terms import EMPTY, SmoothedField, reciprocal
from aedes_fem.solver.backend.compiler import ffi, load_library, template
from aedes_fem.solver.reaction.codegen import printed

_DECLARATIONS = """
typedef struct {
    const void *factor; /* NULL where smoothing changes nothing */
    void *solve_pair;
} Smoothing;

/* How the species that are spread alike are seen. */
typedef struct {
    int by_zone;         /* whether each sees only those in its own zone */
    const double *ratio; /* by site: the habitat over its smoothing, or 0 where there is none */
} Habitat;

typedef struct {
    int64_t vertices, sites, zones;
    const int32_t *vertex, *zone; /* of each site */
    const int32_t *further;       /* where each vertex's further sites begin */
    const double *area;           /* of each site */
    const double **share;         /* by mobile species: of a vertex's individuals, at each site */
    const int32_t *is_held;       /* by index of the counts: whether an edge holds it as it is */
    const double **parameters;    /* each by site, or one value */
    const int32_t *varies;        /* by parameter: whether it has a value for each site */
    const double **sources;       /* by species: NULL, or per m² per day at each site */
    const double **deaths;        /* by species: NULL, or per day at each site */
    Smoothing within_reach;
    const Smoothing *smoothings; /* the model's own */
    const Habitat *habitats;
    const double *at_origin; /* by vertex: the smoothed density of one individual who is there */
    double neighbourhood;    /* m² */
    double magnification;    /* of every area, which the smoothings' matrices lack */
} LeapInputs;

int leap(const LeapInputs *, const void *streams, int64_t replicates, int64_t *counts, double days);
"""
ffi.cdef(_DECLARATIONS)

_NEIGHBOURHOOD = sympy.Symbol("neighbourhood", positive=True)

type Pool = tuple[tuple[int, sympy.Expr], ...]  # the index of each member, and its weight


@cache
def leap_library(model: Model, order: tuple[Species, ...], habitats: tuple[int, ...]) -> Any:
    """Return leap.c, compiled for the species in this order, with the number of each's habitat."""
    parts = _Generator(model, order, habitats).parts()
    source = template(Path(__file__).with_name("leap.c")).substitute(parts)
    return load_library(digest(source), lambda: source)


@dataclass(frozen=True)
class _Output:
    """A value that the C stores in `place`, as the `viewer` sees the pools."""

    place: str
    value: sympy.Expr
    viewer: int = -1  # which is in no pool


class _Generator:
    def __init__(self, model: Model, order: Sequence[Species], habitats: Sequence[int]) -> None:
        self._model = model
        self._order = order
        self._habitats = habitats
        self._index: dict[Species | None, int] = {
            species: index for index, species in enumerate(order)
        }
        self._rates = per_head(model)
        self._channels = sorted(self._rates.channels, key=lambda each: self._number(each.head))
        self._pools: dict[Pool, sympy.Symbol] = {}
        self._pooled: dict[sympy.Basic, sympy.Expr] = {}
        fields = [smoothing.field for smoothing in self._rates.smoothings]
        self._inputs = _in_array("p", model.reaction_parameters) | _in_array("w", fields)

    def parts(self) -> dict[str, object]:
        """Return what leap.c leaves open."""
        channels = self._channels
        rates = [self._seen(_needing_company(each.rate, each.head)) for each in channels]
        losses = [self._seen(_needing_company(self._rates.losses[s], s)) for s in self._order]
        outputs = [
            _Output(f"rates[{i}]", rate, self._number(channel.head))
            for i, (channel, rate) in enumerate(zip(channels, rates, strict=True))
        ]
        for i, species in enumerate(self._order):
            outputs.append(_Output(f"losses[{i}]", losses[i], i))
            outputs.append(_Output(f"crowding[{i}]", self._crowding(species), i))
        arguments = [
            _Output(f"y[{i}]", self._argument(smoothing.argument))
            for i, smoothing in enumerate(self._rates.smoothings)
        ]

        heads = [self._number(channel.head) for channel in channels]
        weights = [[dict(pool).get(i, 0) for i in range(len(self._order))] for pool in self._pools]
        rounds, fixed_rounds = _rounds(self._rates.smoothings)
        return {
            "DECLARATIONS": _DECLARATIONS,
            "SPECIES": len(self._order),
            "MOBILE": len(self._model.mobile),
            "PARAMETERS": len(self._model.reaction_parameters),
            "FIELDS": len(arguments),
            "ROUNDS": max(rounds, default=-1) + 1,
            "FIXED_ROUNDS": fixed_rounds,
            "FIELD_ROUNDS": _listed(rounds),
            "POOLS": len(self._pools),
            "CHANNELS": len(channels),
            "CHANNEL_TABLE": "".join(map(self._row, channels)),
            "FIRST_CHANNELS": _listed(
                sum(head < i for head in heads) for i in range(len(self._order) + 2)
            ),
            "POOL_WEIGHTS": "".join(f"{{{_listed(map(float, row))}}}, " for row in weights),
            "POOL_HABITATS": _listed(self._habitats[pool[0][0]] for pool in self._pools),
            "RATES": self._body(outputs),
            "ARGUMENTS": self._body(arguments),
            "FEEDBACK": self._body(self._feedback(rates, losses)),
        }

    def _number(self, head: Species | None) -> int:
        """Return a head's index. No head comes after all the species."""
        return self._index.get(head, len(self._order))

    def _row(self, channel: Channel) -> str:
        flags = (int(channel.is_birth), int(_may_be_negative(channel.rate)))
        tally = self._index.get(channel.tally, -1)
        return f"{{{_listed([self._index[channel.target], tally, *flags])}}}, "

    def _members(self, species: Species) -> list[int]:
        """Return the compartments of a species: its own, and those of its parts."""
        parts = [part for part, whole in self._model.parts.items() if whole == species]
        return [self._index[member] for member in (species, *parts)]

    def _seen(self, term: sympy.Expr) -> sympy.Expr:
        """Return a term with pools in the place of its species."""
        if term not in self._pooled:
            self._pooled[term] = self._with_pools(term)
        return self._pooled[term]

    def _with_pools(self, term: sympy.Expr) -> sympy.Expr:
        if not term.has(Species):
            return term
        if not (term.is_Add or isinstance(term, Species)):
            return term.func(*map(self._seen, term.args))

        summands = []
        groups: dict[tuple[int, int], dict[int, sympy.Expr]] = defaultdict(dict)
        for summand in sympy.Add.make_args(term):
            weight, species = summand.as_coeff_Mul()
            if isinstance(species, Species):
                sign = 1 if weight > 0 else -1
                for member in self._members(species):
                    groups[self._habitats[member], sign][member] = abs(weight)
            else:
                summands.append(self._seen(summand))
        for (_, sign), weights in groups.items():
            symbol = sympy.Symbol(f"q[{len(self._pools)}]", real=True)
            summands.append(sign * self._pools.setdefault(tuple(sorted(weights.items())), symbol))
        return sympy.Add(*summands)

    def _crowding(self, species: Species) -> sympy.Expr:
        """Return the deaths per head that stand for the negative gains of a species."""
        whole = self._model.parts.get(species, species)
        deaths = sympy.S.Zero
        for channel in self._channels:
            is_own = channel.target == whole and channel.head not in self._model.parts
            if is_own and _may_be_negative(channel.rate):
                deficit = sympy.Max(
                    0, -_needing_company(channel.rate, channel.head), evaluate=False
                )
                if channel.head != whole:
                    deficit *= (channel.head or 1) * reciprocal(whole, EMPTY)
                deaths += deficit
        return self._seen(deaths)

    def _argument(self, argument: sympy.Expr) -> sympy.Expr:
        """Return what the model smooths. If that is linear, it reads the counts as they lie."""
        present = argument.atoms(Species)
        if any(argument.diff(species).has(Species) for species in present):
            return self._seen(_needing_company(argument, None))
        densities = {
            species: sum(sympy.Symbol(f"u[{i}]", real=True) for i in self._members(species))
            for species in present
        }
        return argument.xreplace(densities)

    def _feedback(self, rates: list[sympy.Expr], losses: list[sympy.Expr]) -> list[_Output]:
        """Return how fast each pool's own density slows its growth, given the counts n."""
        counts = [sympy.Symbol(f"n[{i}]", real=True) for i in range(len(self._order) + 1)]
        outputs = []
        for i, (pool, symbol) in enumerate(self._pools.items()):
            weights = dict(pool)
            terms = [weight * counts[member] * losses[member] for member, weight in pool]
            for channel, rate in zip(self._channels, rates, strict=True):
                weight = weights.get(self._index[channel.target], 0)
                terms.append(-weight * counts[self._number(channel.head)] * rate)
            slopes = [term.diff(symbol) for term in terms if term.has(symbol)]
            outputs.append(_Output(f"y[{i}]", sympy.Add(*slopes)))
        return outputs

    def _body(self, outputs: Sequence[_Output]) -> str:
        """Return the statements that store the outputs."""
        views: dict[str, sympy.Symbol] = {}  # the C for a pool that holds the viewer
        values = []
        for output in outputs:
            replacements = dict(self._inputs)
            for i, (pool, symbol) in enumerate(self._pools.items()):
                weight = dict(pool).get(output.viewer)
                if weight is not None:
                    view = f"seen_by_member(q[{i}], {float(weight)}, own[{i}])"
                    replacements[symbol] = views.setdefault(view, sympy.Symbol(view, real=True))
            with sympy.evaluate(False):
                values.append(output.value.xreplace(replacements))

        common, reduced = sympy.cse(values, sympy.numbered_symbols("c", real=True))
        results = sympy.symbols(f"y:{len(outputs)}")
        lines = printed(self._model, [*common, *zip(results, reduced, strict=True)])
        lines += [f"{output.place} = {y};" for output, y in zip(outputs, results, strict=True)]
        return "\n    ".join(lines)


def _rounds(smoothings: Sequence[Smoothing]) -> tuple[list[int], int]:
    """Return the round in which each field is solved for, and how many rounds need no species."""
    fixed: dict[sympy.Symbol, int] = {}
    for each in smoothings:
        inner = each.argument.atoms(SmoothedField)
        if not each.argument.has(Species) and inner <= fixed.keys():
            fixed[each.field] = max((fixed[field] + 1 for field in inner), default=0)
    fixed_rounds = max(fixed.values(), default=-1) + 1

    rounds = dict(fixed)
    for each in smoothings:
        after = [rounds[field] + 1 for field in each.argument.atoms(SmoothedField)]
        rounds.setdefault(each.field, max([fixed_rounds, *after]))
    return [rounds[each.field] for each in smoothings], fixed_rounds


def _needing_company(rate: sympy.Expr, head: Species | None) -> sympy.Expr:
    """Return a rate in which a share, such as M/ΣM, counts only as far as somebody is near.

    With less than one individual in the neighbourhood, it falls in proportion.
    """

    def with_company(divisor: sympy.Expr, floor: sympy.Expr) -> sympy.Expr:
        others = divisor.atoms(Species)
        inverse = reciprocal(divisor, floor)
        if not others or head in others or divisor.xreplace(dict.fromkeys(others, 0)) != 0:
            return inverse
        return inverse * sympy.Min(1, _NEIGHBOURHOOD * sympy.Add(*others))

    return rate.replace(reciprocal, with_company)


def _may_be_negative(rate: sympy.Expr) -> bool:
    """Return whether densities might make a rate negative, as far as its form shows."""
    if rate.is_Atom or not rate.has(Species, SmoothedField) or isinstance(rate, sympy.exp):
        return False
    if rate.is_Pow:
        return not rate.exp.is_even and _may_be_negative(rate.base)
    if isinstance(rate, sympy.Max):
        return all(_may_be_negative(each) or each.could_extract_minus_sign() for each in rate.args)
    if rate.is_Add or rate.is_Mul or isinstance(rate, reciprocal | sympy.Min):
        has_minus = any(term.as_coeff_Mul()[0] < 0 for term in sympy.Add.make_args(rate))
        return has_minus or any(map(_may_be_negative, rate.args))
    return True


def _in_array(name: str, symbols: Sequence[sympy.Symbol]) -> dict[sympy.Symbol, sympy.Symbol]:
    return {symbol: sympy.Symbol(f"{name}[{i}]", real=True) for i, symbol in enumerate(symbols)}


def _listed(numbers: Iterable[float]) -> str:
    return "".join(f"{number}, " for number in numbers)

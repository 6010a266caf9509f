"""The arguments of a model's smoothings, and the derivatives through them, as NumPy functions."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
import sympy

from aedes_fem.analysis.reaction import numpy_function
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model, Parameter, Species
from aedes_fem.models.terms import reciprocal

type ValueOf = Callable[[sympy.Symbol], float | Floats]  # a species, a parameter or a field
type Evaluate = Callable[["Term"], Floats]  # gives the value of a term


class Term:
    """An expression that asks only for the values that it uses. It is compiled when first used."""

    def __init__(self, expression: sympy.Expr) -> None:
        self.expression = expression
        self.symbol_set = expression.free_symbols
        self.symbols = sorted(self.symbol_set, key=str)
        self._derivatives: dict[sympy.Symbol, Term] = {}

    def __call__(self, value_of: ValueOf) -> Floats:
        """Return its value, which has no axes if none of its symbols has."""
        arguments = [np.asarray(value_of(symbol), dtype=float) for symbol in self.symbols]
        with np.errstate(all="ignore"):
            return np.asarray(self._function(*arguments)[0], dtype=float)

    def by(self, symbol: sympy.Symbol) -> "Term":
        """Return its partial derivative."""
        if symbol not in self._derivatives:
            self._derivatives[symbol] = Term(self.expression.diff(symbol))
        return self._derivatives[symbol]

    @cached_property
    def _function(self) -> Callable[..., list[Floats]]:
        # As in the kernel, M/(M + G) must stay bounded if a stage leaves a density below 0.
        magnitudes = {s: abs(s) for s in self.symbols if isinstance(s, Species)}
        bounded = self.expression.replace(
            reciprocal, lambda x, floor: reciprocal(x.xreplace(magnitudes), floor)
        )
        return numpy_function(self.symbols, [bounded])


class SmoothedTerms:
    """The `arguments` of a model's smoothings by field, and the `rates` that read any field."""

    def __init__(self, model: Model) -> None:
        self._form = model.local_form
        self.arguments = {each.field: Term(each.argument) for each in self._form.smoothings}
        self._reaches = {
            each.field: Term(sympy.sympify(each.reach)) for each in self._form.smoothings
        }
        self.rates = {
            species: Term(rate)
            for species, rate in zip(model.species, self._form.rates, strict=True)
            if self.arguments and rate.has(*self.arguments)
        }

    def switches(self, field: sympy.Symbol) -> list[Parameter]:
        """Return the parameters of which any one, at 0, leaves no use for a field."""
        terms = [*self.rates.values(), *self.arguments.values(), Term(self._form.cases)]
        users = [term for term in terms if field in term.symbols]
        shared = [s for s in users[0].symbols if isinstance(s, Parameter)] if users else []
        return [
            parameter
            for parameter in shared
            if not any(term.expression.xreplace({parameter: 0}).has(field) for term in users)
        ]

    def coupling(
        self, species: Sequence[Species], evaluate: Evaluate, squared_wavenumbers: float | Floats
    ) -> Floats:
        """Return the part of the Jacobian that passes through smoothings, for waves of this k².

        Each place is treated as if the whole map were like it, so that a smoothing multiplies a
        wave by 1/(1 + reach² k²). The two species axes are last.
        """
        entries = self._coupling_entries(evaluate, squared_wavenumbers)
        shape = np.broadcast_shapes(np.shape(squared_wavenumbers), *map(np.shape, entries.values()))
        matrix = np.zeros((*shape, len(species), len(species)))
        index = {each: place for place, each in enumerate(species)}
        for (row, column), entry in entries.items():
            matrix[..., index[row], index[column]] = np.where(np.isfinite(entry), entry, 0)
        return matrix

    def self_coupling(self, value_of: ValueOf) -> list[Floats]:
        """Return the entries on the diagonal of the `coupling` of a level disturbance."""
        evaluate = cache(lambda term: term(value_of))
        return list(self._coupling_entries(evaluate, 0, only_diagonal=True).values())

    @cached_property
    def has_self_coupling(self) -> bool:
        """Whether any species' rate holds a smoothing of that very species."""
        return any(
            species in self._sources.get(symbol, [])
            for species, rate in self.rates.items()
            for symbol in rate.symbols
        )

    @cached_property
    def _sources(self) -> dict[sympy.Symbol, list[Species]]:
        """By field, the species on which it depends."""
        sources: dict[sympy.Symbol, list[Species]] = {}
        for field, argument in self.arguments.items():
            direct = [symbol for symbol in argument.symbols if isinstance(symbol, Species)]
            inner = [species for symbol in argument.symbols for species in sources.get(symbol, [])]
            sources[field] = list(dict.fromkeys(direct + inner))
        return sources

    @cached_property
    def _fields_of(self) -> dict[Species, list[sympy.Symbol]]:
        """By species, the fields that depend on it."""
        fields: dict[Species, list[sympy.Symbol]] = {}
        for field, sources in self._sources.items():
            for species in sources:
                fields.setdefault(species, []).append(field)
        return fields

    def _coupling_entries(
        self, evaluate: Evaluate, squared_wavenumbers: float | Floats, only_diagonal: bool = False
    ) -> dict[tuple[Species, Species], Floats]:
        def through_fields(term: Term, species: Species) -> list[Floats]:
            fields = [s for s in self._fields_of.get(species, []) if s in term.symbol_set]
            return [evaluate(term.by(field)) * response(field, species) for field in fields]

        @cache
        def response(field: sympy.Symbol, species: Species) -> Floats:
            argument = self.arguments[field]
            metres = evaluate(self._reaches[field])
            change = evaluate(argument.by(species)) + sum(through_fields(argument, species))
            return change / (1 + metres**2 * squared_wavenumbers)

        entries = {}
        with np.errstate(all="ignore"):
            for row, rate in self.rates.items():
                for column in [row] if only_diagonal else self._fields_of:
                    parts = through_fields(rate, column)
                    if parts:
                        entries[row, column] = np.asarray(sum(parts))
        return entries


def smooths_among(model: Model, present: Sequence[Species]) -> bool:
    """Return whether the rates of these species hold a smoothing, with the others absent."""
    return bool(_fields_in_use(model, present, present))


def smooths_while_rare(model: Model, rare: Sequence[Species]) -> bool:
    """Return whether smoothings alter the linearised equations of some rare species.

    The other wild species are common, and the rest absent. Crowding by a smoothed density of the
    rare alters nothing, since it is of second order.
    """
    in_use = _fields_in_use(model, rare, (*model.wild, *rare))
    vanishing = dict.fromkeys(set(model.species) - set(model.wild) | set(rare), sympy.S.Zero)

    def vanishes(term: sympy.Expr) -> bool:
        is_share = any(part.has(*vanishing) for part in term.atoms(reciprocal))
        return not is_share and term.xreplace(vanishing) == 0

    for smoothing in model.local_form.smoothings:
        if vanishes(smoothing.argument):
            vanishing[smoothing.field] = sympy.S.Zero
    return not all(field in vanishing and vanishes(rate.diff(field)) for rate, field in in_use)


def _fields_in_use(
    model: Model, owners: Sequence[Species], present: Sequence[Species]
) -> list[tuple[sympy.Expr, sympy.Symbol]]:
    """Return each owner's rate with each field in it, where only some species are `present`."""
    terms = smoothed_terms(model)
    absent = dict.fromkeys(set(model.species) - set(present), sympy.S.Zero)
    for field, argument in terms.arguments.items():
        if argument.expression.xreplace(absent) == 0:
            absent[field] = sympy.S.Zero
    rates = [terms.rates[s].expression.xreplace(absent) for s in owners if s in terms.rates]
    return [(rate, field) for rate in rates for field in terms.arguments if rate.has(field)]


@cache
def smoothed_terms(model: Model) -> SmoothedTerms:
    """Return the `SmoothedTerms` of a model, built once."""
    return SmoothedTerms(model)

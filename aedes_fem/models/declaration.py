"""What a model is: species, parameters and rates, as symbols."""

import keyword
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import sympy

from aedes_fem.base.errors import InputError
from aedes_fem.models.functions import computable
from aedes_fem.models.terms import WEATHER, guarded

_RESERVED = {"day", "zone", "state", "probe", "x", "y", "t", *map(str, WEATHER)}


class _Named(sympy.Dummy):
    """A symbol that prints as its name, and is not confused with its namesake in another model."""

    def __new__(cls, name: str, *_: Any, **__: Any) -> Self:
        usable = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not usable or name in _RESERVED:
            raise InputError(
                f"{name!r} cannot name a {cls.__name__.lower()}. Use letters, digits and _, "
                f"and none of {', '.join(sorted(_RESERVED))}."
            )
        return super().__new__(cls, name, real=True)

    def _sympystr(self, _: object) -> str:
        return self.name


class Parameter(_Named):
    """A coefficient that scenarios may set by zone or by formula, between `minimum` and `maximum`.

    The `default` is a number, or an expression of `temperature`, `rain` and `recent_rain`.
    """

    def __init__(
        self,
        name: str,
        default: float | sympy.Expr,
        unit: str = "",
        *,
        minimum: float = 0,
        maximum: float = math.inf,
    ) -> None:
        self.default = expression_of(default, f"the default of '{name}'")
        self.unit = unit
        self.minimum = minimum
        # Only a parameter whose default is infinite, meaning no limit, may be set so.
        self.maximum = maximum if self.default == sympy.oo else min(maximum, sys.float_info.max)
        if self.default.free_symbols - set(WEATHER):
            raise InputError(f"the default of '{name}' may depend on temperature and rain only")


class Species(_Named):
    """A density, per m². With a `diffusion` parameter it moves; without, it stays in place.

    A genotype has `alleles`, each with its share of its locus, as in `{"W": 0.5, "H": 0.5}`. Pages
    add up the species that have the same `stage`.
    """

    def __init__(
        self,
        name: str,
        diffusion: Parameter | None = None,
        *,
        stage: str | None = None,
        alleles: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(diffusion, Parameter | None):
            raise InputError(
                f"the diffusion of '{name}' must be a parameter, such as "
                'Parameter("diffusion", 111). It cannot depend on a species.'
            )
        if not isinstance(alleles, Mapping | None) or not all(
            isinstance(share, int | float) and 0 <= share <= 1 for share in (alleles or {}).values()
        ):
            raise InputError(f"the alleles of '{name}' must be a dictionary of shares from 0 to 1")
        self.diffusion, self.stage = diffusion, str(stage or name)
        self.alleles = {str(allele): float(share) for allele, share in (alleles or {}).items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Species and their reaction `rates`, per day.

    Diffusion, releases and sprays are added by the scenario. The other fields tell interventions,
    analysis and studies which species is what.
    """

    name: str
    rates: Mapping[Species, sympy.Expr]
    births: Mapping[Species, sympy.Expr] = field(default_factory=dict)  # terms of the rates, for Q₀
    summary: str = ""
    source: str = ""
    females: Sequence[Species] = ()  # what studies count; by default, the wild adults
    males: Sequence[Species] = ()  # what a release ratio refers to; by default, the wild adults
    larvae: Sequence[Species] = ()  # what larvicide kills
    introduced: Sequence[Species] = ()  # absent from the wild equilibrium
    people: Sequence[Species] = ()  # outside the equilibrium, and absent from water
    cases: sympy.Expr | None = None  # new human infections per m² per day
    thresholds: Mapping[str, sympy.Expr] = field(default_factory=dict)  # published, by name
    temperatures: tuple[float, float] | None = None  # °C over which the defaults were measured

    def __post_init__(self) -> None:
        if not isinstance(self.rates, Mapping) or not self.rates:
            raise InputError("rates must be a dictionary with a rate for each species")
        for species in self.rates:
            if not isinstance(species, Species):
                raise InputError(f"rates: the key {species!r} is not a Species")
        rates = {s: expression_of(rate, f"the rate of '{s}'") for s, rate in self.rates.items()}
        object.__setattr__(self, "rates", rates)
        for species, rate in rates.items():
            self._check_symbols(rate, f"the rate of '{species}'")
        self._check_births()
        if self.cases is not None:
            object.__setattr__(self, "cases", expression_of(self.cases, "cases"))
            self._check_symbols(self.cases, "cases")
        thresholds = {name: expression_of(term, name) for name, term in self.thresholds.items()}
        object.__setattr__(self, "thresholds", thresholds)
        for name, term in thresholds.items():
            self._check_symbols(term, name)
        for group in ("females", "males", "larvae", "introduced", "people"):
            members = getattr(self, group)
            if not isinstance(members, list | tuple) or not set(members) <= set(rates):
                raise InputError(f"{group} must be a list of species that have a rate")
        names = [symbol.name for symbol in (*self.species, *self.parameters)]
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    f"the name '{name}' is declared twice. Declare each species and parameter "
                    "once, outside any function that is called more than once."
                )
        loci = {round(sum(s.alleles.values()), 9) for s in self.species if s.alleles}
        if len(loci) > 1 or any(count % 1 or not count for count in loci):
            raise InputError("alleles: in every species, the shares must add up to 1 at each locus")
        for stage, own in self.stages.items():
            if len({species.diffusion is None for species in own}) > 1:
                raise InputError(f"the species of the stage '{stage}' must all move, or none")

    def _check_births(self) -> None:
        if not isinstance(self.births, Mapping) or not set(self.births) <= set(self.rates):
            raise InputError(
                "births must be a dictionary from species to the terms of their rates that are "
                "births, such as births={E: b * F}"
            )
        births = {s: expression_of(term, f"the births of '{s}'") for s, term in self.births.items()}
        object.__setattr__(self, "births", births)
        for species, term in births.items():
            if not _is_part(term, self.rates[species], species):
                raise InputError(
                    f"births: {term} is not among the terms of the rate of '{species}', which is "
                    f"{self.rates[species]}. Give whole terms, with all their factors."
                )

    def _check_symbols(self, expression: sympy.Expr, owner: str) -> None:
        for symbol in expression.free_symbols:
            if isinstance(symbol, Species) and symbol not in self.rates:
                raise InputError(f"{owner} uses the species '{symbol}', which has no rate")
            if symbol in WEATHER:
                raise InputError(f"{owner} uses {symbol}: put that in the default of a Parameter")
            if not isinstance(symbol, Species | Parameter):
                raise InputError(
                    f"{owner} uses '{symbol}', which is no Species or Parameter. For time or "
                    "position, use a Parameter, and give it a formula in the scenario."
                )

    @cached_property
    def species(self) -> tuple[Species, ...]:
        """The species, in the order of `rates`."""
        return tuple(self.rates)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the species."""
        return tuple(species.name for species in self.species)

    @cached_property
    def stages(self) -> dict[str, list[Species]]:
        """The species of each stage. One that was given no stage is its own."""
        return {s.stage: [o for o in self.species if o.stage == s.stage] for s in self.species}

    def members(self, name: str) -> list[str]:
        """Return the species that a name stands for: itself, or else those of its stage."""
        if name in self.names or name not in self.stages:
            return [name]
        return [species.name for species in self.stages[name]]

    @cached_property
    def alleles(self) -> dict[str, dict[str, float]]:
        """For each allele, its share of its locus in the species that carry it, by their names."""
        found: dict[str, dict[str, float]] = {}
        for species in self.species:
            for allele, share in species.alleles.items():
                found.setdefault(allele, {}).update({species.name: share} if share else {})
        return found

    @cached_property
    def mobile(self) -> tuple[Species, ...]:
        """The species that diffuse. Sprays and wind take these for the adults."""
        return tuple(species for species in self.species if species.diffusion is not None)

    @cached_property
    def wild(self) -> tuple[Species, ...]:
        """The mosquitoes of the undisturbed population."""
        return tuple(s for s in self.species if s not in (*self.introduced, *self.people))

    @cached_property
    def wild_adults(self) -> tuple[Species, ...]:
        """The wild species that move, or all wild species if none does."""
        return tuple(species for species in self.wild if species in self.mobile) or self.wild

    @cached_property
    def counted(self) -> tuple[Species, ...]:
        """The species that studies count as females."""
        return tuple(self.females) or self.wild_adults

    @cached_property
    def infected(self) -> tuple[Species, ...]:
        """The introduced species without which there are no `cases`, and those that become them."""
        cases = guarded(sympy.sympify(self.cases or 0), set(self.species))
        if _without(cases, self.introduced) != 0:
            return ()
        infected = [s for s in self.introduced if _without(cases, {*self.introduced} - {s}) != 0]
        for later in infected:  # the list grows, by one stage of incubation at a time
            rate = self.guarded_rates[self.species.index(later)]
            for earlier in self.introduced:
                others = {*self.species} - {earlier}
                if earlier not in infected and _without(rate, others).has(earlier):
                    infected.append(earlier)
        return tuple(species for species in self.species if species in infected)

    @cached_property
    def imported(self) -> frozenset[str]:
        """The names of the species whose arrival is no intervention: people, and the infected."""
        return frozenset(species.name for species in (*self.people, *self.infected))

    @cached_property
    def reaction_parameters(self) -> tuple[Parameter, ...]:
        """The parameters that appear in rates, by name."""
        terms = [*self.rates.values(), self.cases or 0, *self.thresholds.values()]
        found = {p for term in terms for p in sympy.sympify(term).atoms(Parameter)}
        return tuple(sorted(found, key=str))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Every parameter, by name."""
        diffusion = {s.diffusion for s in self.species if s.diffusion is not None}
        return tuple(sorted({*self.reaction_parameters, *diffusion}, key=str))

    @cached_property
    def guarded_rates(self) -> tuple[sympy.Expr, ...]:
        """The rates in the form that is computed: finite where a place is empty."""
        return tuple(guarded(rate, set(self.species), s) for s, rate in self.rates.items())


def _without(term: sympy.Expr, absent: Iterable[Species]) -> sympy.Expr:
    return term.xreplace(dict.fromkeys(absent, sympy.S.Zero))


def _is_part(part: sympy.Expr, rate: sympy.Expr, species: Species) -> bool:
    """Return whether the terms of `part` are terms of the rate of a species."""
    if set(sympy.Add.make_args(part)) <= set(sympy.Add.make_args(rate)):
        return True
    whole = sympy.expand(rate).as_coefficients_dict()
    # SymPy joins 0.5 u − 0.1 u into one term, so a plain multiple of the species may differ.
    return all(
        term in whole
        and (math.isclose(number, whole[term]) or (term == species and number > whole[term]))
        for term, number in sympy.expand(part).as_coefficients_dict().items()
        if number
    )


def expression_of(value: object, owner: str) -> sympy.Expr:
    try:
        expression = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr) or expression.has(sympy.I, sympy.nan, sympy.zoo):
        raise InputError(f"{owner} must be a real number or expression, not {value!r}")
    return computable(expression, owner)

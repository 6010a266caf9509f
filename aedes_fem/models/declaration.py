"""What a model is: a rate for each species, and the role that each species plays."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy

from aedes_fem.base.errors import InputError
from aedes_fem.models.smoothings import LocalForm, check_reaches, local_form
from aedes_fem.models.symbols import Parameter, Species, expression_of
from aedes_fem.models.terms import WEATHER, guarded, smoothed

# The fields that list species.
ROLES = ("females", "biting", "males", "larvae", "introduced", "people")


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Species and their reaction `rates`, per day.

    Diffusion, releases and sprays are added by the scenario. The other fields tell interventions,
    analysis and studies which species is what.

    `terms(sim, u, v)` returns a UFL form that is added to d/dt ∫ u v, as for a `Simulation`. In it,
    `sim.parameter` reads the parameters of the rates, and the `term_parameters`.
    """

    name: str
    rates: Mapping[Species, sympy.Expr]
    births: Mapping[Species, sympy.Expr] = field(default_factory=dict)  # terms of the rates, for Q₀
    summary: str = ""
    source: str = ""
    females: Sequence[Species] = ()  # what studies count; by default, the wild adults
    biting: Sequence[Species] = ()  # what carries dengue; by default, the females
    males: Sequence[Species] = ()  # what a release ratio refers to; by default, the wild adults
    larvae: Sequence[Species] = ()  # what larvicide kills
    introduced: Sequence[Species] = ()  # absent from the wild equilibrium
    people: Sequence[Species] = ()  # outside the equilibrium, and absent from water
    cases: sympy.Expr | None = None  # new human infections per m² per day
    thresholds: Mapping[str, sympy.Expr] = field(default_factory=dict)  # published, by name
    temperatures: tuple[float, float] | None = None  # °C over which the defaults were measured
    capacity: Parameter | None = None  # of the breeding sites; by default, the one of that name
    terms: Callable[[Any, Any, Any], Any] | None = None  # a weak form, beside the rates
    term_parameters: Sequence[Parameter] = ()  # those that the terms use and the rates do not

    # Not public. What the introduced species carry, as a run's page calls it.
    trait: str = ""

    # Not public. Some of a species, such as its infected females, to the whole that counts them.
    parts: Mapping[Species, Species] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._accept_rates()
        self._accept_births()
        self._accept_cases_and_thresholds()
        self._check_terms()
        self._check_roles()
        self._check_parts()
        self._check_names()
        self._check_genotypes()

    def _accept_rates(self) -> None:
        if not isinstance(self.rates, Mapping) or not self.rates:
            raise InputError("rates must be a dictionary with a rate for each species")
        for species in self.rates:
            if not isinstance(species, Species):
                raise InputError(f"rates: the key {species!r} is not a Species")
        rates = {
            species: self._checked_expression(rate, f"the rate of '{species}'")
            for species, rate in self.rates.items()
        }
        object.__setattr__(self, "rates", rates)

    def _accept_births(self) -> None:
        if not isinstance(self.births, Mapping) or not set(self.births) <= set(self.rates):
            raise InputError(
                "births must be a dictionary from species to the terms of their rates that are "
                "births, such as births={E: b * F}"
            )
        births = {
            species: expression_of(term, f"the births of '{species}'")
            for species, term in self.births.items()
        }
        object.__setattr__(self, "births", births)
        for species, term in births.items():
            if not _is_among_terms(term, self.rates[species], species):
                raise InputError(
                    f"births: {term} is not among the terms of the rate of '{species}', which is "
                    f"{self.rates[species]}. Give whole terms, with all their factors."
                )

    def _accept_cases_and_thresholds(self) -> None:
        if self.cases is not None:
            object.__setattr__(self, "cases", self._checked_expression(self.cases, "cases"))
        thresholds = {
            name: self._checked_expression(formula, name)
            for name, formula in self.thresholds.items()
        }
        object.__setattr__(self, "thresholds", thresholds)

    def _checked_expression(self, value: object, owner: str) -> sympy.Expr:
        """Return a value as an expression, if its symbols are parameters and species with rates."""
        expression = expression_of(value, owner)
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
        check_reaches(expression, owner)
        return expression

    def _check_terms(self) -> None:
        if self.terms is not None and not callable(self.terms):
            raise InputError(
                "terms must be a function terms(sim, u, v) that returns a UFL form; found "
                f"{self.terms!r:.80}"
            )
        listed = self.term_parameters
        if not (isinstance(listed, list | tuple) and all(isinstance(p, Parameter) for p in listed)):
            raise InputError(f"term_parameters must be a list of parameters; found {listed!r:.80}")
        if listed and self.terms is None:
            raise InputError("term_parameters are for the terms to read, and there are no terms")

    def _check_roles(self) -> None:
        for role in ROLES:
            members = getattr(self, role)
            if not isinstance(members, list | tuple) or not set(members) <= set(self.rates):
                raise InputError(f"{role} must be a list of species that have a rate")
        if self.capacity is not None and self.capacity not in self.reaction_parameters:
            raise InputError(
                f"capacity must be a Parameter that the rates use; found {self.capacity!r}"
            )

    def _check_parts(self) -> None:
        for part, whole in self.parts.items():
            if part not in self.rates or whole not in self.rates or whole in self.parts:
                raise InputError(
                    f"parts: '{part}' and '{whole}' must have rates, and '{whole}' be no part"
                )
            if part.diffusion != whole.diffusion:
                raise InputError(f"parts: '{part}' must have the diffusion of '{whole}'")

    def _check_names(self) -> None:
        names = [symbol.name for symbol in (*self.species, *self.parameters)]
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    f"the name '{name}' is declared twice. Declare each species and parameter "
                    "once, outside any function that is called more than once."
                )

    def _check_genotypes(self) -> None:
        # The shares add up to 1 at each locus, so their sum is the number of loci.
        locus_counts = {round(sum(s.alleles.values()), 9) for s in self.species if s.alleles}
        if len(locus_counts) > 1 or any(count % 1 != 0 or count == 0 for count in locus_counts):
            raise InputError("alleles: in every species, the shares must add up to 1 at each locus")
        for stage, members in self.stages.items():
            if len({species.diffusion is None for species in members}) > 1:
                raise InputError(f"the species of the stage '{stage}' must all move, or none")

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
        """The species of each stage. A species that was given no stage is a stage by itself."""
        stages: dict[str, list[Species]] = {}
        for species in self.species:
            stages.setdefault(species.stage, []).append(species)
        return stages

    def members(self, name: str) -> list[str]:
        """Return the species that a name stands for: itself, or else those of its stage."""
        if name in self.names or name not in self.stages:
            return [name]
        return [species.name for species in self.stages[name]]

    @cached_property
    def whole_of(self) -> dict[str, str]:
        """The `parts`, by their names."""
        return {part.name: whole.name for part, whole in self.parts.items()}

    @cached_property
    def parts_of(self) -> dict[str, list[str]]:
        """The names of the parts of each species that has some."""
        parts_of: dict[str, list[str]] = {}
        for part, whole in self.whole_of.items():
            parts_of.setdefault(whole, []).append(part)
        return parts_of

    def with_parts[Entry](self, by_species: Mapping[str, Entry]) -> dict[str, Entry]:
        """Return a table in which each part has the entry of its whole, or none if that has none.

        Whatever moves or removes individuals goes through this, and so treats them all alike.
        """
        table = dict(by_species)
        for part, whole in self.whole_of.items():
            if whole in table:
                table[part] = table[whole]
            else:
                table.pop(part, None)
        return table

    def without_parts[Entry](self, by_species: Mapping[str, Entry]) -> dict[str, Entry]:
        """Return the entries of the species that can be added up, with nobody counted twice."""
        return {name: entry for name, entry in by_species.items() if name not in self.whole_of}

    @cached_property
    def alleles(self) -> dict[str, dict[str, float]]:
        """For each allele, its share of its locus in the species that carry it, by their names."""
        alleles: dict[str, dict[str, float]] = {}
        for species in self.species:
            for allele, share in species.alleles.items():
                carriers = alleles.setdefault(allele, {})
                if share > 0:
                    carriers[species.name] = share
        return alleles

    @cached_property
    def mobile(self) -> tuple[Species, ...]:
        """The species that diffuse. Sprays and wind take these for the adults."""
        return tuple(species for species in self.species if species.diffusion is not None)

    @cached_property
    def wild(self) -> tuple[Species, ...]:
        """The mosquitoes of the undisturbed population."""
        others = (*self.introduced, *self.people, *self.parts)
        return tuple(species for species in self.species if species not in others)

    @cached_property
    def wild_adults(self) -> tuple[Species, ...]:
        """The wild species that move, or all wild species if none does."""
        return tuple(species for species in self.wild if species in self.mobile) or self.wild

    @cached_property
    def counted(self) -> tuple[Species, ...]:
        """The species that studies count as females."""
        return tuple(self.females) or self.wild_adults

    def key_of(self, parameter: str) -> str:
        """Return the dotted key by which a scenario sets the parameter of this name."""
        return f"parameters.{parameter}"

    @cached_property
    def infected(self) -> tuple[Species, ...]:
        """The introduced species without which there are no `cases`, and those that become them."""
        cases = guarded(sympy.sympify(self.cases or 0), set(self.species))
        if _without(cases, self.introduced) != 0:
            return ()
        introduced = set(self.introduced)
        infected = [s for s in self.introduced if _without(cases, introduced - {s}) != 0]

        # The list grows as it is read, by one stage of incubation at a time.
        for later in infected:
            rate = self.guarded_rates[self.species.index(later)]
            for earlier in self.introduced:
                others = set(self.species) - {earlier}
                if earlier not in infected and _without(rate, others).has(earlier):
                    infected.append(earlier)
        return tuple(species for species in self.species if species in infected)

    @cached_property
    def imported(self) -> frozenset[str]:
        """The names of the species whose arrival is no intervention: people, and the infected."""
        return frozenset(species.name for species in (*self.people, *self.infected))

    @cached_property
    def residents(self) -> tuple[Species, ...]:
        """The people who can become cases, if a species `cases` counts those in each place."""
        return ()

    @cached_property
    def reaction_parameters(self) -> tuple[Parameter, ...]:
        """The parameters of the rates, the terms, the cases or the thresholds, sorted by name."""
        parameters = set(self.term_parameters)
        for term in (*self.rates.values(), self.cases or 0, *self.thresholds.values()):
            parameters |= sympy.sympify(term).atoms(Parameter)
        return tuple(sorted(parameters, key=str))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Every parameter, the diffusions too, sorted by name."""
        diffusions = {s.diffusion for s in self.species if s.diffusion is not None}
        return tuple(sorted({*self.reaction_parameters, *diffusions}, key=str))

    @cached_property
    def capacity_name(self) -> str | None:
        """The name of the parameter that is 0 in water and that source reduction cuts, if any."""
        if self.capacity is not None:
            return self.capacity.name
        if any(parameter.name == "capacity" for parameter in self.reaction_parameters):
            return "capacity"
        return None

    @cached_property
    def dry_parameters(self) -> frozenset[str]:
        """The names of the parameters that are 0 on water, unless a scenario names that zone."""
        return frozenset([self.capacity_name] if self.capacity_name else [])

    @cached_property
    def guarded_rates(self) -> tuple[sympy.Expr, ...]:
        """The rates of a well-mixed place, in the form that is computed: finite if it is empty."""
        return tuple(guarded(rate, set(self.species), s) for s, rate in self.rates.items())

    @cached_property
    def local_form(self) -> LocalForm:
        """The rates and the cases in the form that is computed on a map."""
        cases = sympy.sympify(self.cases or 0)
        if any(term.has(smoothed) for term in (*self.rates.values(), cases)):
            return local_form(self.rates, cases)
        return LocalForm(self.guarded_rates, guarded(cases, set(self.species)), smoothings=())

    @cached_property
    def site_parameters(self) -> tuple[sympy.Symbol, ...]:
        """What the `local_form` reads beside the species: the parameters, and then its fields."""
        return (*self.reaction_parameters, *self.local_form.fields)

    @cached_property
    def reaches(self) -> frozenset[str]:
        """The names of the parameters that are the reach of a `smoothed`."""
        reaches = [smoothing.reach for smoothing in self.local_form.smoothings]
        return frozenset(reach.name for reach in reaches if isinstance(reach, Parameter))


def _without(term: sympy.Expr, absent: Iterable[Species]) -> sympy.Expr:
    return term.xreplace(dict.fromkeys(absent, sympy.S.Zero))


def _is_among_terms(births: sympy.Expr, rate: sympy.Expr, species: Species) -> bool:
    """Return whether each term of a species' births is a term of its rate."""
    if set(sympy.Add.make_args(births)) <= set(sympy.Add.make_args(rate)):
        return True

    in_rate = sympy.expand(rate).as_coefficients_dict()
    for term, coefficient in sympy.expand(births).as_coefficients_dict().items():
        if coefficient == 0:
            continue
        if term not in in_rate:
            return False
        # SymPy joins 0.5 u − 0.1 u into one term, so the births may exceed a multiple of u.
        joined_with_deaths = term == species and coefficient > in_rate[term]
        if not (math.isclose(coefficient, in_rate[term]) or joined_with_deaths):
            return False
    return True

"""Dengue, written once for the females of any model.

F is a species of females. Of them, E₁, E₂ and E₃ incubate the virus and V are infectious. These
move, die and pass to other species as F does. Of the N residents, S are susceptible, X exposed, I
infectious and R immune. J are infectious visitors, and C counts the cases.

E₁' = a c (P(I + J) / H) (F − E₁ − E₂ − E₃ − V) − 3σ E₁
E₂' = 3σ (E₁ − E₂),    E₃' = 3σ (E₂ − E₃),    V' = 3σ E₃
S'  = ω R − λ S,    X' = λ S − ν X,    I' = ν X − γ I,    R' = γ I − ω R,    C' = λ S
J'  = m N / ∫N − γ J
λ   = P(a b Σ (1 − blocking) V / H),    H = P N,    P u = (1 − away) u + away smoothed(u, reach)
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import sympy

from aedes_fem.models.declaration import Model
from aedes_fem.models.symbols import Parameter, Species
from aedes_fem.models.terms import briere, smoothed, temperature

PREFIX = "dengue_"  # of each parameter's name, before its key in [dengue]

# Mordecai et al. (2017), PLOS Neglected Tropical Diseases 11(4), for Aedes aegypti.
a = Parameter("dengue_biting_rate", briere(temperature, 2.02e-4, 13.35, 40.08), "1/day")
b = Parameter("dengue_to_people", briere(temperature, 8.49e-4, 17.05, 35.83), maximum=1)
c = Parameter("dengue_to_mosquitoes", briere(temperature, 4.91e-4, 12.22, 37.46), maximum=1)
sigma = Parameter("dengue_incubation_rate", briere(temperature, 6.65e-5, 10.68, 45.90), "1/day")

# Chan and Johansson (2012), PLOS ONE 7(11): people incubate the virus for 5.9 days on average.
nu = Parameter("dengue_onset_rate", 1 / 5.9, "1/day")
gamma = Parameter("dengue_recovery_rate", 1 / 5, "1/day")  # illustrative
omega = Parameter("dengue_waning_rate", 0, "1/day")
away = Parameter("dengue_away", 0, maximum=1)
reach = Parameter("dengue_reach", 300, "m")  # illustrative

N = Parameter("dengue_people", 0, "1/m²")
immune = Parameter("dengue_immune", 0, maximum=1)
infectious = Parameter("dengue_infectious", 0, maximum=1)
m = Parameter("dengue_imports", 0, "1/day")
# ∫N. A run finds it from the people, so a scenario cannot set it.
population = Parameter("dengue_population", 1)

S = Species("susceptible_people")
X = Species("exposed_people")
I = Species("infectious_people")  # noqa: E741
R = Species("immune_people")
J = Species("infectious_visitors")
C = Species("cases")

RESIDENTS = (S, X, I, R)
COUNTED = (*RESIDENTS, C)  # which nothing but the virus may change
STARTS = {S: N * (1 - immune - infectious), X: sympy.S.Zero, I: N * infectious, R: N * immune}
_STAGES = ("incubating_1", "incubating_2", "incubating_3", "infectious")

# Per head and day, from a species to another that carries the virus on, or to None.
type Passages = Mapping[tuple[Species, Species | None], sympy.Expr]


@dataclass(frozen=True, eq=False, kw_only=True)
class DengueModel(Model):
    """A model of `mosquitoes`, with the virus and the people beside them."""

    mosquitoes: Model
    infected_parts: Mapping[Species, tuple[Species, ...]]  # E₁, E₂, E₃ and V, by their whole
    blocking: Mapping[Species, sympy.Expr]  # by each species that bites
    # Per head and day, between the virus's own species. A whole stands for its uninfected.
    transitions: Passages
    keys: Mapping[str, str]  # the dotted key of each parameter of the virus, by its name

    @cached_property
    def reaction_parameters(self) -> tuple[Parameter, ...]:
        """The parameters of the rates and of the people's start, sorted by name."""
        return tuple(sorted({*super().reaction_parameters, immune, infectious}, key=str))

    @cached_property
    def imported(self) -> frozenset[str]:
        """The names of the species whose arrival is no intervention: the visitors."""
        return frozenset([J.name])

    @cached_property
    def residents(self) -> tuple[Species, ...]:
        """The people who live on the map."""
        return RESIDENTS

    @cached_property
    def dry_parameters(self) -> frozenset[str]:
        """The names of the capacity and of the people."""
        return super().dry_parameters | {N.name}

    @cached_property
    def carriers(self) -> tuple[Species, ...]:
        """The people and the females that have the virus in them."""
        females = [part for parts in self.infected_parts.values() for part in parts]
        return (*females, X, I, J)

    def key_of(self, parameter: str) -> str:
        """Return the dotted key by which a scenario sets the parameter of this name."""
        return self.keys.get(parameter) or super().key_of(parameter)


def present(u: sympy.Expr) -> sympy.Expr:
    """Return P u: where those who live at the density u are when they are bitten."""
    return (1 - away) * u + away * smoothed(u, reach)


def dengue_model(
    model: Model,
    blocking: Mapping[Species, sympy.Expr],
    passages: Passages,
    blocking_keys: Mapping[str, str],
) -> DengueModel:
    """Return a model with dengue. The species in `blocking` bite.

    The sources of the `passages` carry the virus. `blocking_keys` has the dotted key of each
    parameter in `blocking`, by its name.
    """
    carriers = [species for species in model.species if (species, None) in passages]
    parts = {F: _parts_of(F) for F in carriers}
    H = present(N)

    rates = dict(model.rates)
    transitions: dict[tuple[Species, Species | None], sympy.Expr] = {}
    for F, (E_1, E_2, E_3, V) in parts.items():
        uninfected = F - E_1 - E_2 - E_3 - V
        infection_rate = a * c * present(I + J) / H if F in blocking else sympy.S.Zero
        transitions[F, E_1] = infection_rate
        transitions |= dict.fromkeys(pairwise(parts[F]), 3 * sigma)
        rates[E_1] = infection_rate * uninfected - 3 * sigma * E_1
        rates[E_2] = 3 * sigma * (E_1 - E_2)
        rates[E_3] = 3 * sigma * (E_2 - E_3)
        rates[V] = 3 * sigma * E_3
    for (source, target), per_head in passages.items():
        for stage, part in enumerate(parts[source]):
            rates[part] -= per_head * part
            if target is not None:
                rates[parts[target][stage]] += per_head * part

    transmitting = sum((1 - blocked) * parts[F][-1] for F, blocked in blocking.items())
    force = present(a * b * transmitting / H)  # λ
    rates[S] = omega * R - force * S
    rates[X] = force * S - nu * X
    rates[I] = nu * X - gamma * I
    rates[R] = gamma * I - omega * R
    # The residents stand for N, so that no visitor comes while a start for the mosquitoes is found.
    rates[J] = m * sum(RESIDENTS) / population - gamma * J
    rates[C] = force * S
    transitions |= {(S, X): force, (X, I): nu, (I, R): gamma, (R, S): omega, (J, None): gamma}

    own = (a, b, c, sigma, nu, gamma, omega, away, reach, N, immune, infectious, m, population)
    keys = {parameter.name: parameter.name.replace(PREFIX, "dengue.") for parameter in own}
    declared = {field.name: getattr(model, field.name) for field in fields(Model)}
    declared["rates"] = rates
    declared["people"] = [*RESIDENTS, J, C]
    declared["parts"] = {**model.parts, **{part: F for F in carriers for part in parts[F]}}
    declared["biting"] = list(blocking)
    return DengueModel(
        **declared,
        mosquitoes=model,
        infected_parts=parts,
        blocking=blocking,
        transitions=transitions,
        keys={**keys, **blocking_keys},
    )


def _parts_of(F: Species) -> tuple[Species, ...]:
    """Return E₁, E₂, E₃ and V. The three that incubate are one stage."""
    return tuple(
        Species(f"{F.name}_{name}", F.diffusion, stage=f"{F.stage}_{name.partition('_')[0]}")
        for name in _STAGES
    )

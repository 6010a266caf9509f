"""The life cycle of `wolbachia-stages`, with its defaults, for the genotypes of any system.

Aᵢ' = births of i − (g + μₐ) Aᵢ,    g = γ k / (k + ΣA)
Fᵢ' = ∇·(D ∇Fᵢ) + emergence g Aᵢ/2 − mortality μ_f Fᵢ
Mᵢ' = ∇·(D ∇Mᵢ) + emergence g Aᵢ/2 − mortality μ_m Mᵢ

Mothers lay fertility b Fᵢ eggs, and fathers mate in proportion to fertility Mᵢ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from aedes_fem.base.errors import InputError, require_known
from aedes_fem.models.declaration import Model, Parameter
from aedes_fem.models.genetics import Genetics
from aedes_fem.models.genotypes import Genotype, Share, bounded, require_rule

D = Parameter("diffusion", 450, "m²/day")
k = Parameter("capacity", 0.05, "1/m²")
b = Parameter("oviposition", 6.9, "1/day")
gamma = Parameter("maturation", 0.1, "1/day")
mu_a = Parameter("immature_mortality", 0.035, "1/day")
mu_f = Parameter("female_mortality", 0.12, "1/day")
mu_m = Parameter("male_mortality", 0.17, "1/day")


@dataclass(frozen=True, kw_only=True)
class Fitness:
    """Factors on the life of one sex of one genotype. Each is a number or holds parameters.

    `emergence` is the share that survive as pupae, after they have competed as larvae. `fertility`
    scales a female's eggs, or a male's success in mating. `mortality` scales adult deaths.
    """

    emergence: Share = 1
    fertility: Share = 1
    mortality: Share = 1

    def __post_init__(self) -> None:
        for name, highest in (("emergence", 1), ("fertility", math.inf), ("mortality", math.inf)):
            bounded(getattr(self, name), f"fitness: {name}", highest)


def genetic_model(
    genetics: Genetics,
    *,
    name: str,
    fitness: Callable[[Genotype, bool], Fitness | None] | None = None,
    released: str | None = None,
    summary: str = "",
    source: str = "",
) -> Model:
    """Return a model with `immature`, `females` and `males` of every genotype.

    `fitness(genotype, female)` returns a `Fitness`, or None where there is no cost. `released`
    names the species that studies release unless told otherwise, such as `"males_HH"`.
    """
    require_rule(fitness, "fitness", "adult, female")

    def fitness_of(genotype: Genotype, female: bool) -> Fitness:
        found = fitness(genotype, female) if fitness else None
        if not isinstance(found, Fitness | None):
            raise InputError(
                f"fitness must return None, or one such as Fitness(fertility=0.9); found {found!r}"
            )
        return found or Fitness()

    A = genetics.species("immature")
    F, M = genetics.species("females", D), genetics.species("males", D)
    births = genetics.births(
        mothers={i: fitness_of(i, True).fertility * F[i] for i in F},
        fathers={i: fitness_of(i, False).fertility * M[i] for i in M},
    )
    development = gamma * k / (k + sum(A.values()))
    rates = {A[i]: b * births[i] - development * A[i] - mu_a * A[i] for i in A}
    for adults, female, mu in ((F, True, mu_f), (M, False, mu_m)):
        for i, adult in adults.items():
            own = fitness_of(i, female)
            rates[adult] = own.emergence * development * A[i] / 2 - own.mortality * mu * adult

    wild, *others = genetics.genotypes
    introduced = [stage[i] for stage in (M, F, A) for i in others]
    if released is not None:
        require_known(released, list(map(str, introduced)), "introduced species", "released")
    return Model(
        name=name,
        summary=summary,
        source=source,
        rates=rates,
        births={A[i]: b * births[i] for i in A if births[i] != 0},
        females=list(F.values()),
        males=[M[wild]],
        larvae=list(A.values()),
        introduced=sorted(introduced, key=lambda species: species.name != released),
    )

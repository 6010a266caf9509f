"""Released males carry Wolbachia, so their matings with uninfected females fail.

Mothers pass on the infected cytoplasm I, and the wild one is U. An infected egg hatches whoever its
father is. If sexing lets a few females out with the males, the infection may therefore take over,
and the releases then stop working. The defaults are illustrative.
"""

from sympy import Expr

from aedes_fem.models import Fitness, Genetics, Genotype, Parameter, genetic_model

s_h = Parameter("incompatibility", 1, maximum=1)
tau = Parameter("transmission", 1, maximum=1)
s_f = Parameter("fecundity_cost", 0.18, maximum=1)
c = Parameter("competitiveness", 0.7)  # of infected males
delta = Parameter("mortality_factor", 1.1)


def germ_line(parent: Genotype, female: bool) -> dict:
    return {"I": {"U": 1 - tau}}


def hatching(embryo: Genotype, mother: Genotype, father: Genotype) -> Expr | None:
    if "I" in father and "U" in embryo:
        return 1 - s_h
    return None


def fitness(adult: Genotype, female: bool) -> Fitness | None:
    if "I" not in adult:
        return None
    if female:
        return Fitness(fertility=1 - s_f, mortality=delta)
    return Fitness(fertility=c, mortality=delta)


model = genetic_model(
    Genetics(cytoplasm="UI", germ_line=germ_line, hatching=hatching),
    fitness=fitness,
    released="males_I",
    name="wolbachia-males",
    summary="Suppression by Wolbachia males, with the risk of released females",
    source="The incompatible insect technique, as in Crawford et al. (2020)",
)

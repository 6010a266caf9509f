"""Released males carry a dominant allele L that kills their daughters (fsRIDL).

The daughters die as pupae, so they still compete as larvae. The sons live, and pass L to half of
their own offspring. It therefore lingers for some generations after the releases, and then fades.
The defaults are illustrative.
"""

from aedes_fem.models import Fitness, Genetics, Genotype, Parameter, genetic_model

p = Parameter("lethality", 1, maximum=1)  # the share of females with L that die
c = Parameter("competitiveness", 0.5)  # of males with two copies, which come from the factory


def fitness(adult: Genotype, female: bool) -> Fitness | None:
    if female and "L" in adult:
        return Fitness(emergence=1 - p)
    if not female and adult.count("L") == 2:
        return Fitness(fertility=c)
    return None


model = genetic_model(
    Genetics(["WL"]),
    fitness=fitness,
    released="males_LL",
    name="female-killing",
    summary="Suppression by males whose daughters die (fsRIDL)",
    source="Mendel's rules, with a dominant allele that is lethal to females",
)

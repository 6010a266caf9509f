"""An allele R protects against a spray, and costs its carriers something where there is none.

The susceptible allele is S. The protection is in the scenario, whose spray has a kill rate for each
genotype. The cost is here, as a lower share of pupae that become adults. The defaults are
illustrative.
"""

from aedes_fem.models import Fitness, Genetics, Genotype, Parameter, genetic_model

s = Parameter("resistance_cost", 0.15, maximum=1)  # with two copies
d = Parameter("dominance", 0.5, maximum=1)  # the share of that cost with one


def fitness(adult: Genotype, female: bool) -> Fitness | None:
    if adult.count("R") == 1:
        return Fitness(emergence=1 - d * s)
    if adult.count("R") == 2:
        return Fitness(emergence=1 - s)
    return None


model = genetic_model(
    Genetics(["SR"]),
    fitness=fitness,
    released="males_RR",
    name="spray-resistance",
    summary="Resistance that sprays select for, and that fades without them",
    source="Mendel's rules, with selection at one locus",
)

"""A homing drive in a gene that females need to lay eggs, and the resistance that it breeds.

In the germ line of a carrier of the drive H, the wild allele W is cut. Repair copies H into the
gap, or else leaves an allele R that works but can no longer be cut. Females with two H are sterile.
So the drive cuts egg-laying as it spreads, until R overtakes it. The defaults are illustrative.
"""

from aedes_fem.models import Fitness, Genetics, Genotype, Parameter, genetic_model

c = Parameter("cutting", 0.95, maximum=1)
h = Parameter("homing", 0.9, maximum=1)  # of the alleles that are cut
s = Parameter("sterility", 1, maximum=1)  # of females with two copies
d = Parameter("dominance", 0.1, maximum=1)  # the share of that cost in females with one


def germ_line(parent: Genotype, female: bool) -> dict | None:
    if "H" in parent:
        return {"W": {"H": c * h, "R": c * (1 - h)}}
    return None


def fitness(adult: Genotype, female: bool) -> Fitness | None:
    if female and adult.count("H") == 1:
        return Fitness(fertility=1 - d * s)
    if female and adult.count("H") == 2:
        return Fitness(fertility=1 - s)
    return None


model = genetic_model(
    Genetics(["WHR"], germ_line=germ_line),
    fitness=fitness,
    released="males_HH",
    name="homing-drive",
    summary="A gene drive against female fertility, with resistance",
    source="Inheritance as in the homing drive of MGDrivE (Sánchez et al. 2020)",
)

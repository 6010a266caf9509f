"""A split drive: the drive H homes only in mosquitoes that also have the nuclease C.

Repair that does not copy H leaves an allele that cannot be cut again. It either works (R) or is
broken (B). The values are illustrative.
"""

from aedes_fem.models import Fitness, Genetics, Parameter, genetic_model

c_f = Parameter("female_cutting", 0.95, maximum=1)
c_m = Parameter("male_cutting", 0.9, maximum=1)
h_f = Parameter("female_homing", 0.9, maximum=1)
h_m = Parameter("male_homing", 0.8, maximum=1)
r = Parameter("working_share", 0.25, maximum=1)
s = Parameter("cost", 0.1, maximum=1)  # to fertility, of each copy of C or B


def germ_line(parent, female):
    if "C" in parent and "H" in parent:
        c, h = (c_f, h_f) if female else (c_m, h_m)
        return {"W": {"H": c * h, "R": c * (1 - h) * r, "B": c * (1 - h) * (1 - r)}}
    return None


def fitness(adult, female):
    return Fitness(fertility=(1 - s) ** (adult.count("C") + adult.count("B")))


genetics = Genetics(["NC", "WHRB"], germ_line=germ_line)
model = genetic_model(genetics, name="split-drive", fitness=fitness, released="males_CCHH")

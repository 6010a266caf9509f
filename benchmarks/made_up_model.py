"""Females that emerge at a fixed rate, their eggs, and carriers of a trait that spreads.

F' = ∇·(D ∇F) + s − μ F,    E' = r F − e E,    C' = g C
"""

from aedes_fem.models import Model, Parameter, Species

s = Parameter("source", 0, "1/(m² day)")
mu = Parameter("mortality", 0, "1/day")
r = Parameter("oviposition", 0, "1/day")
e = Parameter("hatching", 0, "1/day")
g = Parameter("growth", 0, "1/day")

F = Species("females", Parameter("diffusion", 100, "m²/day"))
E = Species("eggs")
C = Species("carriers")

model = Model(
    name="made-up",
    rates={F: s - mu * F, E: r * F - e * E, C: g * C},
    births={F: s, E: r * F, C: g * C},
    females=[F],
)

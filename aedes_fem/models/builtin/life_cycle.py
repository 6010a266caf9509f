"""Eggs, an aquatic stage and flying females.

E' = r F − e E
A' = e (1 − A/k) E − (μ₂ + γ) A
F' = ∇·(D ∇F) + γ A − μ₁ F
"""

from aedes_fem.models import Model, Parameter, Species, vacancy

D = Parameter("diffusion", 18969, "m²/day")
mu_1 = Parameter("female_mortality", 0.1177, "1/day")
mu_2 = Parameter("aquatic_mortality", 0.025, "1/day")
# The text of the thesis derives 0.0625, but its table and its capacity use 0.05.
gamma = Parameter("maturation", 0.05, "1/day")
r = Parameter("oviposition", 34, "1/day")
e = Parameter("hatching", 0.24, "1/day")
k = Parameter("capacity", 0.059, "1/m²")

E = Species("eggs")
A = Species("aquatic")
F = Species("females", diffusion=D)

model = Model(
    name="life-cycle",
    summary="Eggs, aquatic stage and females, for spraying",
    source="Silva (2022), doctoral thesis, Universidade Federal de Juiz de Fora, chapter 2",
    rates={
        E: r * F - e * E,
        A: e * vacancy(A, k) * E - (mu_2 + gamma) * A,
        F: gamma * A - mu_1 * F,
    },
    births={E: r * F},
    females=[F],
    larvae=[A],
)

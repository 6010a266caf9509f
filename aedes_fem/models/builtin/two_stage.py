"""Immature stages and females, with rates measured at three temperatures and no capacity.

A' = r F − (μ₂ + γ) A
F' = ∇·(D ∇F) + γ A − μ₁ F
"""

from sympy import Expr

from aedes_fem.models import Model, Parameter, Species, interpolate, temperature


def measured(at_18: float, at_26: float, at_34: float) -> Expr:
    """Return the broken line through the values that were measured at 18, 26 and 34 °C."""
    return interpolate(temperature, [18, 26, 34], [at_18, at_26, at_34])


r = Parameter("oviposition", measured(2.14155, 23.982, 7.262), "1/day")
gamma = Parameter("maturation", measured(0.031046, 0.067249, 0.106269), "1/day")
D = Parameter("diffusion", measured(16900, 111, 594), "m²/day")
mu_1 = Parameter("female_mortality", measured(0.0435, 0.0345, 0.0741), "1/day")
mu_2 = Parameter("immature_mortality", measured(0.2249, 0.05876, 0.1652), "1/day")

A = Species("immature")
F = Species("females", diffusion=D)

model = Model(
    name="two-stage",
    summary="Early growth and spread at a given temperature",
    source="Silva (2022), doctoral thesis, Universidade Federal de Juiz de Fora, chapter 4",
    rates={
        A: r * F - (mu_2 + gamma) * A,
        F: gamma * A - mu_1 * F,
    },
    births={A: r * F},
    females=[F],
    larvae=[A],
    temperatures=(18, 34),
)

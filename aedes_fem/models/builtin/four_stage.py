"""Eggs, larvae, pupae and females, with rates that follow the temperature T.

E' = f φ F − (α₁ + μ_E) E
L' = α₁ (1 − L/C) E − (α₂ + μ_L + η_L) L
P' = α₂ L − (α₃ + μ_P) P
F' = ∇·(D ∇F) + γ α₃ P − (μ_F + η_F) F

The paper has no space and gives no μ_E. The terms of its polynomials nearly cancel, so their
coefficients must never be rounded.
"""

from sympy import Max, exp

from aedes_fem.models import Model, Parameter, Species, polynomial, vacancy
from aedes_fem.models import temperature as T

laying = polynomial(T, [-5.400, 1.800, -0.2124, 0.01015, -1.515e-4])
pupating = polynomial(
    T, [-1.847, 0.8291, -0.1457, 0.01304, -6.461e-4, 1.796e-5, -2.617e-7, 1.551e-9]
)
larval_deaths = polynomial(T, [2.315, -0.4191, 0.02735, -7.538e-4, 7.503e-6])
pupal_deaths = polynomial(T, [0.4256, -0.03248, 7.060e-4, 4.395e-7])
female_deaths = polynomial(T, [0.8692, -0.1590, 0.01116, -3.408e-4, 3.809e-6])

phi = Parameter("oviposition", Max(0, laying), "1/day")
alpha_1 = Parameter("hatching", 0.5070 * exp(-(((T - 30.85) / 12.82) ** 2)), "1/day")
alpha_2 = Parameter("pupation", Max(0, pupating), "1/day")
alpha_3 = Parameter("emergence", 0.6020 * exp(-(((T - 34.29) / 15.07) ** 2)), "1/day")
mu_E = Parameter("egg_mortality", 0, "1/day")
mu_L = Parameter("larval_mortality", larval_deaths, "1/day")
mu_P = Parameter("pupal_mortality", pupal_deaths, "1/day")
mu_F = Parameter("female_mortality", female_deaths, "1/day")
eta_L = Parameter("larval_control", 0, "1/day")
eta_F = Parameter("adult_control", 0, "1/day")
f = Parameter("viable_fraction", 0.5, maximum=1)
gamma = Parameter("female_fraction", 0.5, maximum=1)
C = Parameter("capacity", 1, "1/m²")
D = Parameter("diffusion", 111, "m²/day")

E = Species("eggs")
L = Species("larvae")
P = Species("pupae")
F = Species("females", diffusion=D)

model = Model(
    name="four-stage",
    summary="The full life cycle through the seasons",
    source="Proceedings of CNMAC (2018), doi:10.5540/03.2018.006.02.0429",
    rates={
        E: f * phi * F - (alpha_1 + mu_E) * E,
        L: alpha_1 * vacancy(L, C) * E - (alpha_2 + mu_L + eta_L) * L,
        P: alpha_2 * L - (alpha_3 + mu_P) * P,
        F: gamma * alpha_3 * P - (mu_F + eta_F) * F,
    },
    births={E: f * phi * F},
    females=[F],
    larvae=[L],
    temperatures=(10, 40),
)

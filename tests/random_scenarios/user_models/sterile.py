"""Sterile males, with births that are linear in the females: any remnant can rebound."""

from aedes_fem.models import Model, Parameter, Species, vacancy

D = Parameter("diffusion", 100)
b = Parameter("oviposition", 8)
k = Parameter("capacity", 1)
gamma = Parameter("maturation", 0.1)
mu_a = Parameter("aquatic_mortality", 0.05)
mu_m = Parameter("male_mortality", 0.15)
mu_f = Parameter("female_mortality", 0.1)
mu_s = Parameter("sterile_mortality", 0.25)

A = Species("aquatic")
M = Species("males", diffusion=D)
F = Species("females", diffusion=D)
S = Species("sterile_males", diffusion=D)

model = Model(
    name="sterile",
    rates={
        A: b * F * vacancy(A, k) - (gamma + mu_a) * A,
        M: gamma * A / 2 - mu_m * M,
        F: gamma * A / 2 * M / (M + S) - mu_f * F,
        S: -mu_s * S,
    },
    females=[F],
    males=[M],
    larvae=[A],
    introduced=[S],
)

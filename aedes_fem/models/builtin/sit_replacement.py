"""Sterile males, a replacement gene whose carriers die when they meet the virus, and dengue.

Wild females mate once: with a wild male (F), a sterile male (G) or a carrier (X). The subscripts
S and I mark healthy and infected females, and E the carriers. The paper has no space, and omits
β*, μ_ME and K_H. Every adult mosquito also diffuses, by ∇·(D ∇u).

A'   = φ ℓ (F_S + F_I) − (γ + μ_A) A
M'   = γ (1 − r) A − μ_M M
H'   = γ r A − (β M + β_N N + β* M_E) H/T − μ_H H
F_S' = β M H/T − (μ_F + α i) F_S,          F_I' = α i F_S − μ_F F_I
G_S' = β_N N H/T − (μ_G + α i) G_S,        G_I' = α i G_S − μ_G G_I
X_S' = β* M_E H/T − (μ_X + α i) X_S,       X_I' = α i X_S − μ_X X_I
N'   = −μ_N N
A_E' = φ_E ℓ (F_E + X_S + X_I) − (γ_E + μ_AE) A_E
M_E' = γ_E (1 − r) A_E − μ_ME M_E
H_E' = γ_E r A_E − (β_E + μ_HE) H_E
F_E' = β_E H_E − (μ_FE + α i) F_E
S'   = φ_H (1 − P/K_H) P − σ_S (F_I + G_I + X_I) S/P − μ_S S
I'   = σ_S (F_I + G_I + X_I) S/P − (μ_I + σ_I) I
R'   = σ_I I − μ_R R

T = M + N + M_E,    P = S + I + R,    i = I/P,    ℓ = max(0, 1 − (A + A_E)/K)
"""

from math import inf

from sympy import Max

from aedes_fem.models import Model, Parameter, Species, vacancy

D = Parameter("diffusion", 111, "m²/day")
K = Parameter("capacity", 10, "1/m²")
phi = Parameter("oviposition", 4.0479, "1/day")
phi_E = Parameter("carrier_oviposition", 4.0479, "1/day")
gamma = Parameter("maturation", 0.3706, "1/day")
gamma_E = Parameter("carrier_maturation", 0.3706, "1/day")
r = Parameter("female_fraction", 0.5, maximum=1)
beta = Parameter("mating", 0.7, "1/day")
beta_N = Parameter("sterile_mating", 0.5, "1/day")
beta_star = Parameter("cross_mating", 0.7, "1/day")
beta_E = Parameter("carrier_mating", 0.7, "1/day")
mu_A = Parameter("aquatic_mortality", 0.1201, "1/day")
mu_M = Parameter("male_mortality", 0.0373, "1/day")
mu_H = Parameter("unmated_mortality", 0.0373, "1/day")
mu_F = Parameter("female_mortality", 0.04, "1/day")
mu_G = Parameter("sterile_mated_mortality", 0.04, "1/day")
mu_X = Parameter("cross_mated_mortality", 0.04, "1/day")
mu_N = Parameter("sterile_mortality", 0.04, "1/day")
mu_AE = Parameter("carrier_aquatic_mortality", 0.1201, "1/day")
mu_ME = Parameter("carrier_male_mortality", 0.0373, "1/day")
mu_HE = Parameter("carrier_unmated_mortality", 0.0373, "1/day")
mu_FE = Parameter("carrier_female_mortality", 0.04, "1/day")
alpha = Parameter("mosquito_infection", 0.75, "1/day")
sigma_S = Parameter("human_infection", 0.375, "1/day")
sigma_I = Parameter("recovery", 0.3288, "1/day")  # the paper's table 3 needs 0.03288
phi_H = Parameter("human_birth_rate", 0.000457, "1/day")
mu_S = Parameter("susceptible_mortality", 0.000457, "1/day")
mu_I = Parameter("infected_mortality", 0.000548, "1/day")
mu_R = Parameter("recovered_mortality", 0.000457, "1/day")
K_H = Parameter("human_capacity", inf, "1/m²")

A = Species("aquatic")
M = Species("males", diffusion=D)
H = Species("unmated_females", diffusion=D)
F_S = Species("mated_females", diffusion=D)
F_I = Species("infected_mated_females", diffusion=D)
G_S = Species("sterile_mated_females", diffusion=D)
G_I = Species("infected_sterile_mated_females", diffusion=D)
X_S = Species("cross_mated_females", diffusion=D)
X_I = Species("infected_cross_mated_females", diffusion=D)
N = Species("sterile_males", diffusion=D)
A_E = Species("carrier_aquatic")
M_E = Species("carrier_males", diffusion=D)
H_E = Species("carrier_unmated_females", diffusion=D)
F_E = Species("carrier_mated_females", diffusion=D)
S = Species("susceptible_humans")
I = Species("infected_humans")  # noqa: E741 (the paper's letter)
R = Species("recovered_humans")

T = M + N + M_E  # all males
P = S + I + R  # all people
i = I / P  # the share of people who are infected
room = Max(0, vacancy(A + A_E, K))
wild_births = phi * room * (F_S + F_I)
carrier_births = phi_E * room * (F_E + X_S + X_I)
human_births = phi_H * (1 - P / K_H) * P
infections = sigma_S * (F_I + G_I + X_I) * S / P

model = Model(
    name="sit-replacement",
    summary="Sterile males, a replacement gene, and dengue in people",
    source="Veloso, Braga, Kanashiro, Ferrari, Salles Neto, Lodwick and Capurro, on Aedes aegypti "
    "under SIT control and a replacement strategy",
    rates={
        A: wild_births - (gamma + mu_A) * A,
        M: gamma * (1 - r) * A - mu_M * M,
        H: gamma * r * A - (beta * M + beta_N * N + beta_star * M_E) * H / T - mu_H * H,
        F_S: beta * M * H / T - (mu_F + alpha * i) * F_S,
        F_I: alpha * i * F_S - mu_F * F_I,
        G_S: beta_N * N * H / T - (mu_G + alpha * i) * G_S,
        G_I: alpha * i * G_S - mu_G * G_I,
        X_S: beta_star * M_E * H / T - (mu_X + alpha * i) * X_S,
        X_I: alpha * i * X_S - mu_X * X_I,
        N: -mu_N * N,
        A_E: carrier_births - (gamma_E + mu_AE) * A_E,
        M_E: gamma_E * (1 - r) * A_E - mu_ME * M_E,
        H_E: gamma_E * r * A_E - beta_E * H_E - mu_HE * H_E,
        F_E: beta_E * H_E - (mu_FE + alpha * i) * F_E,
        S: human_births - infections - mu_S * S,
        I: infections - (mu_I + sigma_I) * I,
        R: sigma_I * I - mu_R * R,
    },
    births={A: wild_births, A_E: carrier_births, S: human_births},
    females=[H, F_S, F_I, G_S, G_I, X_S, X_I],  # the wild ones, which can carry dengue
    males=[M],
    larvae=[A, A_E],
    introduced=[N, A_E, M_E, H_E, F_E, F_I, G_S, G_I, X_S, X_I],
    people=[S, I, R],
    cases=infections,
)

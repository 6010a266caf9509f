"""Wolbachia in a population whose larvae wait for food, so that a generation takes five weeks.

A'  = b F (1 − s_h Mᵢ/(M + Mᵢ)) + (1 − τ) b (1 − s_f) Fᵢ − (g + μₐ) A
Aᵢ' = τ b (1 − s_f) Fᵢ − (g + μₐ) Aᵢ,    g = γ k / (k + A + Aᵢ)
F'  = ∇·(D ∇F) + g A/2 − μ_f F,          Fᵢ' = ∇·(D ∇Fᵢ) + g Aᵢ/2 − δ μ_f Fᵢ
M'  = ∇·(D ∇M) + g A/2 − μ_m M,          Mᵢ' = ∇·(D ∇Mᵢ) + g Aᵢ/2 − δ μ_m Mᵢ

Crowding delays development, as Hancock et al. (2016) found in field cages. It halves the rate g at
the density k, so at most γ k adults emerge per m² a day. A share 1 − τ of an infected mother's
offspring grow up uninfected, whoever their father is. Nothing here follows the weather.
Cells of 50 m slow the default front by 1%, and cells of 100 m by 5%.

The defaults are for the strain wMel. "Cairns" below is the release at Parramatta Park (Schmidt et
al. 2017), with its traps up to September 2013. Its plane front moved 100 to 200 m a year.
The diffusion does not carry over to other cities: Yogyakarta's districts fit under a tenth of it.
"""

from sympy import sqrt

from aedes_fem.models import Model, Parameter, Species

# Cairns: the front's speed, with spread from 0.52 km² but not from 0.11 km², sets these two.
D = Parameter("diffusion", 450, "m²/day")
s_f = Parameter("fecundity_cost", 0.18, maximum=1)  # stands for every cost but a shorter life
# Cairns: fitted to the infected share in the traps. It gives 200 females a hectare.
k = Parameter("capacity", 0.05, "1/m²")
# Cairns: 93% were infected in August and September, and this leaves 94% at rest.
tau = Parameter("transmission", 0.95, maximum=1)
# Walker et al. (2011): incompatibility is complete, and adult life is about a tenth shorter.
s_h = Parameter("incompatibility", 1, maximum=1)
delta = Parameter("mortality_factor", 1.1)
# Ritchie et al. (2013): 70 to 90% of released females survive each day. This is 89%.
mu_f = Parameter("female_mortality", 0.12, "1/day")
mu_m = Parameter("male_mortality", 0.17, "1/day")  # Cairns: 7 males to 10 females before release
# Mordecai et al. (2017) at 25 °C: ten days from egg to adult, and 6.9 eggs a day in the laboratory.
gamma = Parameter("maturation", 0.1, "1/day")
b = Parameter("oviposition", 6.9, "1/day")
# Not measured: chosen to give the ten generations a year of Schmidt et al. (2017).
mu_a = Parameter("immature_mortality", 0.035, "1/day")

A = Species("immature")
F = Species("females", diffusion=D)
M = Species("males", diffusion=D)
A_i = Species("infected_immature")
F_i = Species("infected_females", diffusion=D)
M_i = Species("infected_males", diffusion=D)

development = gamma * k / (k + A + A_i)  # g
infected_eggs = b * (1 - s_f) * F_i
wild_births = b * F * (1 - s_h * M_i / (M + M_i)) + (1 - tau) * infected_eggs

# The infected share p of adults is at rest where s_h p² − linear p + deficit = 0.
deficit = 1 - tau * (1 - s_f) / delta
linear = s_h + deficit - (1 - tau) * (1 - s_f)
lower_root = 2 * deficit / (linear + sqrt(linear**2 - 4 * s_h * deficit))

model = Model(
    name="wolbachia-stages",
    summary="Replacement by Wolbachia, with crowded larvae and defaults from the field",
    source="Crowding after Hancock et al. (2016); defaults set against Schmidt et al. (2017)",
    rates={
        A: wild_births - development * A - mu_a * A,
        F: development * A / 2 - mu_f * F,
        M: development * A / 2 - mu_m * M,
        A_i: tau * infected_eggs - development * A_i - mu_a * A_i,
        F_i: development * A_i / 2 - delta * mu_f * F_i,
        M_i: development * A_i / 2 - delta * mu_m * M_i,
    },
    births={A: wild_births, A_i: tau * infected_eggs},
    females=[F],
    biting=[F, F_i],
    males=[M],
    larvae=[A, A_i],
    introduced=[F_i, M_i, A_i],
    trait="Wolbachia",
    thresholds={"invasion frequency": lower_root},
)

"""A transgene that spreads by Mendel's rules and costs nothing.

uᵢ' = ∇·(D ∇uᵢ) + max(0, ε − r N/k) N pᵢ − (δ₁ + δ₂) uᵢ,    p = ((1 − q)², 2q(1 − q), q²)
N = Σuᵢ,    q = (u₂/2 + u₃)/N,    r = ε − δ₁

The paper has no max, without which a large release gives negative births. It does not print its
rates either, so those below are illustrative.
"""

from sympy import Max

from aedes_fem.models import Model, Parameter, Species, vacancy

D = Parameter("diffusion", 5000 / 30, "m²/day")
epsilon = Parameter("recruitment", 0.17, "1/day")
delta_1 = Parameter("natural_mortality", 0.02, "1/day")
delta_2 = Parameter("extra_mortality", 0.03, "1/day")
k = Parameter("capacity", 100, "1/m²")

u1 = Species("wild", diffusion=D, alleles={"wild": 1})
u2 = Species("heterozygous", diffusion=D, alleles={"wild": 0.5, "transgene": 0.5})
u3 = Species("homozygous", diffusion=D, alleles={"transgene": 1})

N = u1 + u2 + u3
q = (u2 / 2 + u3) / N  # the frequency of the transgene
r = epsilon - delta_1
# ε (1 − r N/(ε k)) is the paper's ε − r N/k, in a form that has a limit where k is 0.
births = Max(0, epsilon * vacancy(r * N, epsilon * k)) * N

model = Model(
    name="mendelian",
    summary="Wild, heterozygous and homozygous adults",
    source="Proceedings of CNMAC, on transgenic mosquitoes and zygosity; Wyse et al. (2018)",
    rates={
        u1: births * (1 - q) ** 2 - (delta_1 + delta_2) * u1,
        u2: births * 2 * q * (1 - q) - (delta_1 + delta_2) * u2,
        u3: births * q**2 - (delta_1 + delta_2) * u3,
    },
    births={u1: births * (1 - q) ** 2, u2: births * 2 * q * (1 - q), u3: births * q**2},
    introduced=[u3, u2],
)

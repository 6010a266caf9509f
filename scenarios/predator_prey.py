"""A model of your own: mosquitoes, and a predator that feeds on them."""

from aedes_fem.models import Model, Parameter, Species, vacancy

r = Parameter("growth", 0.3, "1/day")
k = Parameter("capacity", 0.25, "1/m²")
a = Parameter("attack", 4, "m²/day")
c = Parameter("conversion", 0.2, maximum=1)
m = Parameter("predator_mortality", 0.1, "1/day")

N = Species("prey", diffusion=Parameter("diffusion", 111, "m²/day"))
P = Species("predators", diffusion=Parameter("predator_diffusion", 30, "m²/day"))

model = Model(
    name="predator-prey",
    rates={N: r * N * vacancy(N, k) - a * N * P, P: c * a * N * P - m * P},
    births={N: r * N * vacancy(N, k), P: c * a * N * P},
    introduced=[P],
)

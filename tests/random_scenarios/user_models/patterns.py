"""Adults that recruit one another from a store that moves faster: they gather in spots."""

from aedes_fem.models import Model, Parameter, Species

d = Parameter("mortality", 0.5)
a = Parameter("immigration", 0.1)
b = Parameter("supply", 0.9)

U = Species("adults", diffusion=Parameter("diffusion", 100))
V = Species("store", diffusion=Parameter("store_diffusion", 4000))

model = Model(name="patterns", rates={U: d * (a - U + U**2 * V), V: d * (b - U**2 * V)})

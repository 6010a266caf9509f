"""Adults that die out below a threshold, and fill the land above it."""

from aedes_fem.models import Model, Parameter, Species

d = Parameter("mortality", 0.5)
a = Parameter("threshold", 0.3)

U = Species("adults", diffusion=Parameter("diffusion", 100))

model = Model(name="allee", rates={U: d * U * (1 - U) * (U / a - 1)})

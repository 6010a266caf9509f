"""Adults and a predator that can be sated, after Rosenzweig and MacArthur. Rich land cycles."""

from aedes_fem.models import Model, Parameter, Species

D = Parameter("diffusion", 100)
d = Parameter("mortality", 0.5)
k = Parameter("richness", 6)

U = Species("adults", diffusion=D)
P = Species("predators", diffusion=D)

eaten = 2 * U * P / (1 + U)
model = Model(name="cycles", rates={U: d * (2 * U * (1 - U / k) - eaten), P: d * (eaten - P)})

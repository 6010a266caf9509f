"""Adults alone, with logistic growth: its fronts are pulled."""

from aedes_fem.models import Model, Parameter, Species, vacancy

b = Parameter("birth_rate", 0.4)
d = Parameter("mortality", 0.1)
k = Parameter("capacity", 1)

U = Species("adults", diffusion=Parameter("diffusion", 100))

model = Model(name="logistic", rates={U: b * U * vacancy(U, k) - d * U})

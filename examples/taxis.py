# %% [markdown]
# # A term of your own
#
# Females fly towards the smell of people. This example adds that movement to a model as a weak
# form in UFL, and checks the result against an exact answer.

# %%
import matplotlib.pyplot as plt
import numpy as np
import ufl

import aedes_fem
from aedes_fem.models import Model, Parameter, Species

# %% [markdown]
# ## The model
#
# To see the new term alone, take females that only spread at random, and are neither born nor
# die. They start evenly over a square of 100 m. The same term works with any built-in model.

# %%
DIFFUSION = 100  # m² a day
females = Species("females", diffusion=Parameter("diffusion", DIFFUSION, "m²/day"))
scenario = aedes_fem.Scenario.from_dict(
    {
        "model": Model(name="wandering", rates={females: 0}),
        "days": 40,
        "domain": {"rectangle": [100, 100], "cell_size": 2.5},
        "initial": {"females": 0.1},
    }
)

# %% [markdown]
# ## The term
#
# The smell $s$ is strongest at a house in the middle. Females $F$ drift up its gradient with the
# velocity $\chi \nabla s$, which is called *taxis*:
#
# $$
# \frac{\partial F}{\partial t} = \nabla \cdot (D \nabla F) - \nabla \cdot (\chi F \nabla s) .
# $$
#
# The model already has the first term. Multiply the second by a test function $v$ and integrate
# by parts. Since no female leaves the square, that gives
# $\int \chi F \, \nabla s \cdot \nabla v \, dx$, which UFL writes almost as it stands.

# %%
ATTRACTION = 200  # χ, in m² a day


def smell(x, y, exp=ufl.exp):
    return exp(-((x - 50) ** 2 + (y - 50) ** 2) / (2 * 15**2))


def taxis(sim, u, v):
    velocity = ATTRACTION * ufl.grad(smell(*ufl.SpatialCoordinate(sim.mesh)))
    return u["females"] * ufl.dot(velocity, ufl.grad(v["females"])) * sim.dx()


with aedes_fem.Simulation(scenario, terms=taxis) as sim:
    sim.advance(40)
    total = sim.totals["females"]
    density = sim.function("females")

# %% [markdown]
# ## The check
#
# Once drift and spreading balance, the density is proportional to $e^{\chi s / D}$. It should
# then be $e^2 = 7.39$ times as high at the house as far from it, with all 1,000 females still
# there. Under `mpirun`, each rank holds only its part of a function, so the parts are gathered.

# %%
space = density.function_space
local_rows = np.column_stack([space.tabulate_dof_coordinates()[:, :2], density.x.array])
x, y, values = np.vstack(space.mesh.comm.allgather(local_rows)).T
contrast = values.max() / values.min()
print(f"{total:.0f} females, {contrast:.2f} times as dense at the house")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
figure.colorbar(left.tricontourf(x, y, values, 12), label="Females per m²")
left.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
distance = np.linspace(0, 70)
exact = values.min() * np.exp(ATTRACTION / DIFFUSION * smell(50 + distance, 50, np.exp))
right.plot(np.hypot(x - 50, y - 50), values, ".", label="computed")
right.plot(distance, exact, label="exact shape")
right.set(xlabel="Distance from the house (m)", ylabel="Females per m²")
right.legend()
figure.savefig("taxis.png")

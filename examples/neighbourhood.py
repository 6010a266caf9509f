# %% [markdown]
# # A neighbourhood from map to plan
#
# This example meshes a map, compares three ways to release the same number of GM males, and saves
# the best as a scenario. The map is synthetic, and the values are illustrative.

# %%
import matplotlib.pyplot as plt
import pandas

import aedes_fem

# %% [markdown]
# ## The map
#
# `init` writes a map of 1 km² and a scenario for it. We keep a square of 400 m, so that each run
# takes seconds. For a real place, set `domain.map` to your own file, and give the centre in
# longitude and latitude.

# %%
path = aedes_fem.init("out/neighbourhood", overwrite=True)
crop = {"domain.centre": [300, 700], "domain.size": 400}
capacity = {"house": 0.1402, "default": 0.028}  # larvae per m²
untreated = aedes_fem.Scenario.load(
    path, crop | {"parameters.capacity": capacity, "release": None, "output.report": False}
)
print(aedes_fem.check(untreated))

# %% [markdown]
# ## Three plans
#
# The scenario starts from the steady wild population. Each plan releases 500,000 males a day on
# average, for 100 days.

# %%
streets = {"zone": "street"}
releases = {
    "all streets, daily": {"per_day": 500_000, "where": streets},
    "all streets, weekly": {"count": 50_000_000 / 15, "every": 7, "where": streets},
    "one spot, daily": {"per_day": 500_000, "where": {"circle": [300, 700, 50]}},
}
plans = {"no control": untreated}
for name, release in releases.items():
    plans[name] = untreated.with_changes({"release": [{"species": "gm_males", **release}]})
results = {
    name: aedes_fem.run(plan, f"out/neighbourhood/plan-{number}", overwrite=True)
    for number, (name, plan) in enumerate(plans.items())
}

# %% [markdown]
# ## Which does best?
#
# *Suppression* is the share by which a plan lowers the mean number of females.

# %%
females = pandas.DataFrame(
    {name: result.females for name, result in results.items()}, index=results["no control"].days
)
suppression = 1 - females.mean() / females["no control"].mean()
print(suppression.round(2))

axes = females.plot(xlabel="Day", ylabel="Wild females", ylim=0, figsize=(7, 3.5))
axes.figure.savefig("neighbourhood_curves.png", bbox_inches="tight")

# %% [markdown]
# ## Where are the females left?

# %%
figure, panels = plt.subplots(1, 4, figsize=(10, 2.7), layout="constrained")
highest = results["no control"].field("females").max()
for panel, (name, result) in zip(panels, results.items(), strict=True):
    mesh = result.mesh()
    density = result.field("females")
    colours = panel.tripcolor(*mesh.points.T, mesh.cells, density, vmin=0, vmax=highest)
    panel.set(title=name, aspect="equal", xticks=[], yticks=[])
figure.colorbar(colours, label="Females per m² on day 100")
figure.savefig("neighbourhood_maps.png")

# %% [markdown]
# ## Keep the plan
#
# The saved file is an ordinary scenario, which `aedes-fem run` and every study accept.

# %%
best = suppression.idxmax()
plans[best].with_changes({"output.report": True}).save("out/neighbourhood/plan.toml")
print(f"The best plan is: {best}")

# %% Every third day, release 50 GM males for every wild female that is left.
import matplotlib.pyplot as plt

import aedes_fem

town = {"model": "gm-males", "days": 90, "domain": {"rectangle": [200, 200]}}
scenario = aedes_fem.Scenario.from_dict(town | {"initial": {"state": "steady"}})
releases = {}
with aedes_fem.Simulation(scenario) as sim:
    for day in range(0, 90, 3):
        releases[day] = 50 * sim.totals["females"]
        sim.release("gm_males", releases[day])
        sim.advance(day + 3)
    result = sim.result()

# %% Draw the females and the releases.
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(result.days, result.females)
top.set(ylabel="Wild females", ylim=0)
bottom.bar(list(releases), list(releases.values()), width=2)
bottom.set(xlabel="Day", ylabel="GM males released")
figure.savefig("feedback.png")

"""The power of a trial of source reduction in 6 areas of 12, by the number of traps and weeks."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas
from scipy import stats

import aedes_fem

AREAS = 12  # squares in three rows of four
SIDE = 400  # m
MOST_TRAPS = 16  # in each area
MOST_WEEKS = 12  # before the treatment begins, and as many after
TRIALS = 2000

random = np.random.default_rng(0)
corners = SIDE * np.column_stack(np.divmod(np.arange(AREAS), 3))
is_treated = random.permutation(AREAS) < AREAS / 2


def write_traps(path, points, counts):
    """Write a row for each trap and week, from counts as [trap, week]."""
    trap, week = np.indices(counts.shape).reshape(2, -1)
    x, y = points[trap].round().T
    rows = {"x": x, "y": y, "since": 7 * week, "day": 7 * week + 7, "count": counts.ravel()}
    pandas.DataFrame(rows).to_csv(path, index=False)


# A made-up pilot survey of 40 traps for 20 weeks. Put your own in its place.
means = 4 * random.lognormal(0, 0.7, (40, 1)) * random.lognormal(0, 0.2, 20)
counts = random.negative_binomial(2, 2 / (2 + means))
write_traps("pilot.csv", random.uniform(0, [4 * SIDE, 3 * SIDE], (40, 2)), counts)
town = {
    "model": "life-cycle",
    "days": 2 * 7 * MOST_WEEKS,
    "domain": {"rectangle": [4 * SIDE, 3 * SIDE], "cell_size": 40},
    "parameters": {"diffusion": 111},
    "initial": {"state": "equilibrium"},
    "solver": {"well_mixed": True},
    "observations": {"file": "pilot.csv", "catch": 20},
    "fit": {"vary": {"parameters.capacity": [0.005, 0.5]}, "starts": 1},
}
aedes_fem.fit(aedes_fem.Scenario.from_dict(town), "out/pilot", overwrite=True)

# The largest design, with its traps in the middle of each area. Its counts are not used.
points = corners[:, None] + random.uniform(0.2 * SIDE, 0.8 * SIDE, (AREAS, MOST_TRAPS, 2))
write_traps(
    "design.csv", points.reshape(-1, 2), np.zeros((AREAS * MOST_TRAPS, 2 * MOST_WEEKS), int)
)
untreated = aedes_fem.Scenario.load("out/pilot/fitted.toml").with_changes(
    {"observations.file": Path("design.csv").resolve(), "solver.well_mixed": False}
)
campaign = [
    {"fraction": 0.4, "start": 7 * MOST_WEEKS, "where": {"box": [x, y, x + SIDE, y + SIDE]}}
    for x, y in corners[is_treated].tolist()
]
treated = untreated.with_changes({"source_reduction": campaign})


def drawn_counts(scenario, seed):
    """Return the counts as [trial, area, trap, week]."""
    drawn = aedes_fem.draw_observations(scenario, fit="out/pilot", draws=TRIALS, seed=seed)
    return drawn["observations"]["values"].reshape(TRIALS, AREAS, MOST_TRAPS, -1)


def rejected(counts, traps, weeks):
    """Return the share of trials in which a t-test finds that the arms changed differently."""
    before = counts[:, :, :traps, MOST_WEEKS - weeks : MOST_WEEKS].sum(axis=(2, 3))
    after = counts[:, :, :traps, MOST_WEEKS : MOST_WEEKS + weeks].sum(axis=(2, 3))
    change = np.log((after + 0.5) / (before + 0.5))
    test = stats.ttest_ind(change[:, is_treated], change[:, ~is_treated], axis=1)
    return np.mean(test.pvalue < 0.05)


def by_design(counts):
    """Return the share that is rejected, with the traps down and the weeks across."""
    traps = [1, 2, 4, 8, 16]
    columns = {weeks: [rejected(counts, n, weeks) for n in traps] for weeks in (4, 8, 12)}
    return pandas.DataFrame(columns, traps).rename_axis(index="traps", columns="weeks")


with_treatment = drawn_counts(treated, seed=1)
power = by_design(with_treatment)
false_alarms = by_design(drawn_counts(untreated, seed=2))
print(f"With the treatment:\n{power.round(2)}\nWith none:\n{false_alarms.round(3)}")

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for weeks in power:
    (line,) = axes.plot(100 * power[weeks], "o-", label=f"{weeks} weeks before and {weeks} after")
    axes.plot(100 * false_alarms[weeks], "--", color=line.get_color())
axes.text(16, 8, "With no treatment", ha="right")
axes.grid(axis="y", linewidth=0.3)
axes.set_xscale("log")
axes.set_xticks(power.index, power.index)
axes.minorticks_off()
axes.set(xlabel="Traps in each area", ylabel="Trials that find an effect (%)", ylim=(0, 102))
axes.legend(loc="upper left")
figure.savefig("trial_power.png")

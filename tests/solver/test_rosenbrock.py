"""The default step and its error control."""

import numpy as np
import pytest
from support import final_state, orders, town

import aedes_fem

MORTALITY = 0.62  # of GM males
WEEKLY = [
    {"species": "gm_males", "count": 770_000, "every": 7, "where": {"box": [85, 85, 115, 115]}}
]


@pytest.mark.parametrize(
    "changes",
    [
        {"weather__wind": [5, 2], "parameters__hatching": "0.24 + 0.1 * sin(t)"},
        {"boundary": [{"species": ["females"], "value": "0.2 + t / 10"}]},
        {"model": "wolbachia", "release": [], "initial__infected": "0.01 * (x < 50)"},
    ],
)
def test_a_fixed_step_is_that_of_petscs_own_method(changes):
    scenario = town(days=2, solver__step=0.25, **changes)
    ours = final_state(scenario)[2]
    theirs = final_state(scenario.with_changes({"solver.petsc": {"ts_type": "rosw"}}))[2]
    for name, values in theirs.items():
        assert ours[name] == pytest.approx(values, abs=1e-8 * values.max())


def test_plain_decay_has_order_3():
    scenario = town(days=4, release=WEEKLY)
    left = [
        aedes_fem.run(scenario.with_changes({"solver.step": step})).totals["gm_males"][-1]
        for step in (1 / 8, 1 / 16, 1 / 32)
    ]
    errors = np.array(left) / (770_000 * np.exp(-4 * MORTALITY)) - 1
    assert orders(errors) == pytest.approx([3, 3], abs=0.2)


def test_weekly_batches_take_few_steps_and_keep_their_accuracy():
    scenario = town(days=21, release=WEEKLY, domain__cell_size=5)
    result = aedes_fem.run(scenario)
    close = aedes_fem.run(scenario.with_changes({"solver.tolerance": 3e-5}))
    assert result.summary["steps"] < 3 * 27
    for name, counts in close.totals.items():
        assert result.totals[name] == pytest.approx(counts, rel=0.01)
    assert result.females == pytest.approx(close.females, rel=0.002)
    exact = 770_000 * (1 - np.exp(-MORTALITY * np.array([7, 14, 21]))).sum() / MORTALITY / 21
    assert result.summary["mean"]["gm_males"] == pytest.approx(exact, rel=0.001)

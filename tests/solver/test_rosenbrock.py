"""The default step and its error control."""

import numpy as np
import pytest
from support import final_state, model_file, orders, town

import aedes_fem
from aedes_fem import Scenario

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
def test_the_step_converges_to_what_petscs_own_method_gives(changes):
    scenario, gaps = town(days=0.5, **changes), []
    for step in (1 / 64, 1 / 128):
        stepped = scenario.with_changes({"solver.step": step})
        ours = final_state(stepped)[2]
        theirs = final_state(stepped.with_changes({"solver.petsc": {"ts_type": "rosw"}}))[2]
        gaps.append(max(np.abs(ours[n] - u).mean() / u.mean() for n, u in theirs.items()))
    assert orders(gaps) > 1.7
    assert gaps[-1] < 1e-4


def test_a_reaction_that_is_not_stiff_has_order_3(tmp_path):
    body = 'u = Species("u", Parameter("diffusion", 1))\n'
    body += 'model = Model(name="logistic", rates={u: u * (1 - u)})'
    content = {"model": model_file(tmp_path, body), "days": 4, "initial": {"u": 0.1}}
    content |= {"domain": {"interval": 1, "cell_size": 0.5}, "output": {"every": 4}}
    ends = [
        aedes_fem.run(Scenario.from_dict(content | {"solver": {"step": step}})).totals["u"][-1]
        for step in (1 / 32, 1 / 64, 1 / 128)
    ]
    assert orders(np.array(ends) - 1 / (1 + 9 * np.exp(-4))) == pytest.approx([3, 3], abs=0.3)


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

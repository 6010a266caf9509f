"""The default step and its error control."""

import numpy as np
import pytest
from support import final_state, model_file, orders, problem_of, town

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.adjoint.step import AdjointStep, take_step
from aedes_fem.simulation.run import Run
from aedes_fem.solver.tableaus import RALSTON

MORTALITY = 0.62  # of GM males
WEEKLY = [
    {"species": "gm_males", "count": 770_000, "every": 7, "where": {"box": [85, 85, 115, 115]}}
]


CHANGES = [
    {"movement": [{"drift": ["9 * t", 2]}], "parameters__hatching": "0.24 + 0.1 * sin(t)"},
    {"boundary": [{"species": ["females"], "value": "0.2 + t / 10"}]},
    {"model": "wolbachia", "release": [], "initial__infected": "0.01 + x / 1e4"},
]


@pytest.mark.parametrize("changes", CHANGES)
def test_the_steps_lead_where_those_of_petscs_own_method_do(changes):
    scenario = town(days=1, solver__tolerance=1e-5, domain__cell_size=20, **changes)
    ours = final_state(scenario)[2]
    theirs = final_state(scenario.with_changes({"solver.petsc": {"ts_type": "rosw"}}))[2]
    for name, values in theirs.items():
        assert ours[name] == pytest.approx(values, abs=1e-4 * values.max())


@pytest.mark.parametrize("changes", CHANGES)
def test_a_step_is_replayed_and_reversed_exactly(changes):
    problem = problem_of(town(solver__linear_tolerance=1e-12, domain__cell_size=20, **changes))
    with Run(problem) as run:
        run.advance(1)
        state = run.state.copy()
        run.engine.step(1.1)
        system = run.engine.system
        end = run.day
        reached = run.state.copy()
    assert system.tableau == RALSTON
    period = system.instant.period
    after, stages = take_step(system, period, state, 1, end)
    assert after == pytest.approx(reached, rel=1e-9, abs=1e-9)

    weights = np.concatenate([problem.layout.weights(s.name) for s in problem.layout.order])
    seed, nudge = np.random.default_rng(0).random((2, len(state)))
    seed[system.dirichlet] = 0
    nudge[system.dirichlet] = 0
    nudge *= 1e-5 * state
    ends = [take_step(system, period, state + sign * nudge, 1, end)[0] for sign in (1, -1)]
    wanted = weights @ (seed * (ends[0] - ends[1])) / 2
    AdjointStep(system, 1e-12, []).step(stages, seed)
    assert weights @ (seed * nudge) == pytest.approx(wanted, rel=1e-7)


def test_a_reaction_that_is_not_stiff_has_order_3(tmp_path):
    body = 'u = Species("u", Parameter("diffusion", 1))\n'
    body += 'model = Model(name="logistic", rates={u: u * (1 - u)})'
    content = {"model": model_file(tmp_path, body), "days": 2, "initial": {"u": 0.1}}
    content |= {"domain": {"interval": 1, "cell_size": 0.5}, "output": {"every": 2}}
    ends = [
        aedes_fem.run(
            Scenario.from_dict(content | {"solver": {"tolerance": 0.1, "max_step": step}})
        ).totals["u"][-1]
        for step in (1 / 32, 1 / 64, 1 / 128)
    ]
    assert orders(np.array(ends) - 1 / (1 + 9 * np.exp(-2))) == pytest.approx([3, 3], abs=0.3)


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


def station(folder, days):
    """Return a weather table with a wind of some 15 m a day that turns every day."""
    random = np.random.default_rng(0)
    rows = [
        f"2023-01-{day:02},25,{random.gamma(4, 0.6):.1f},{random.uniform(0, 360):.0f}"
        for day in range(1, days + 3)
    ]
    path = folder / "wind.csv"
    path.write_text("\n".join(["date,temperature,wind speed (m/s),wind direction", *rows]))
    return {"file": path, "wind_fraction": 7e-5}


def test_a_daily_wind_takes_few_steps_and_keeps_its_accuracy(tmp_path):
    scenario = town(days=20, weather=station(tmp_path, 20), domain__cell_size=5)
    close = scenario.with_changes({"solver.tolerance": 3e-5})
    result = aedes_fem.run(scenario)
    exact = aedes_fem.run(close)
    assert result.summary["steps"] < 20 * 6
    for name, counts in exact.totals.items():
        assert result.totals[name] == pytest.approx(counts, rel=0.005)
    fields = final_state(scenario)[2]
    for name, values in final_state(close)[2].items():
        assert np.linalg.norm(fields[name] - values) < 0.01 * np.linalg.norm(values)


def test_a_front_keeps_its_speed_in_a_daily_wind(tmp_path):
    """A wind only shifts Nagumo's front, which runs at √(2rD)·(1/2 − a), so this count is exact."""
    body = 'u = Species("u", Parameter("diffusion", 200))\n'
    body += 'model = Model(name="nagumo", rates={u: u * (1 - u) * (u - 0.2)})'
    content = {"model": model_file(tmp_path, body), "days": 25, "weather": station(tmp_path, 25)}
    content |= {"domain": {"interval": 3000, "cell_size": 1}}
    content |= {"initial": {"u": "1 / (1 + exp((abs(x - 1500) - 400) / 20))"}}
    counts = aedes_fem.run(Scenario.from_dict(content)).totals["u"]
    assert (counts[-1] - counts[0]) / 2 / 25 == pytest.approx(20 * 0.3, rel=0.003)


def test_petsc_monitors_each_stage_and_that_changes_no_result(capfd):
    scenario = town(days=0.5)
    plain = aedes_fem.run(scenario)
    watched = aedes_fem.run(scenario.with_changes({"solver.petsc": {"snes_monitor": True}}))
    tries = plain.summary["steps"] + plain.summary["work"].get("rejected_steps", 0)
    assert capfd.readouterr().out.count("0 SNES Function norm") == 2 * tries
    assert np.array_equal(watched.females, plain.females)

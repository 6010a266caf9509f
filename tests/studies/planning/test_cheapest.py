"""`optimize --goal`, against the reference schedule, exact answers and another integrator."""

import csv
import json
import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import command, linear_model, real_file, refusal, saved, town

import aedes_fem
from aedes_fem import InputError, RunError, Scenario
from aedes_fem.geometry.frame import Frame
from aedes_fem.meshing import towns
from aedes_fem.models import load_model
from aedes_fem.studies.goals import Goal
from aedes_fem.studies.planning.campaign import Campaign, Plan
from aedes_fem.studies.planning.scaling import least_factor

ONE_PERCENT = "females < 0.01 * initial_females"


def square_metre(**changes):
    content = {
        "model": "gm-males",
        "days": 182,
        "domain": {"rectangle": [1, 1]},
        "initial": {"state": "equilibrium"},
    }
    return Scenario.from_dict(content).with_changes(changes)


def decaying(folder, **changes):
    """u' = −0.1 u + releases on 100 m, so the last mosquito released is the best."""
    content = {
        "model": linear_model(folder),
        "days": 21,
        "domain": {"interval": 100, "cell_size": 50},
        "parameters": {"growth": -0.1},
        "release": [{"species": "u", "per_day": 1}],
    }
    return Scenario.from_dict(content).with_changes(changes)


def left_of(start, end):
    """Return the share of a steady release from `start` to `end` that is alive on day 21."""
    return (math.exp(-0.1 * (21 - end)) - math.exp(-0.1 * (21 - start))) / (0.1 * (end - start))


def share_of_females_left(periods):
    def rates(_, state, release):
        eggs, aquatic, females, males, gm = state
        return [
            34 * females * males**2 / (males + gm) - 0.24 * eggs,
            0.24 * (1 - aquatic / 0.1402) * eggs - 0.5846 * aquatic,
            0.2798 * aquatic - 0.1177 * females,
            0.2798 * aquatic - 0.1177 * males,
            release - 0.62 * gm,
        ]

    def advance(state, days, release):
        options = {"args": (release,), "rtol": 1e-10, "atol": 1e-14}
        return solve_ivp(rates, (0, days), state, "LSODA", **options).y[:, -1]

    start = advance([10, 0.1, 0.3, 0.3, 0], 1000, 0)
    state = start
    for period in periods:
        days = period["end"] - period["start"]
        state = advance(state, days, period["released"] / days)
    return state[2] / start[2]


@pytest.mark.slow
@pytest.mark.parametrize("well_mixed", [False, True])
def test_the_weekly_schedule_is_the_reference_one(tmp_path, well_mixed):
    scenario = square_metre(**{"solver.well_mixed": well_mixed})
    answer = aedes_fem.optimize(scenario, tmp_path, goal=ONE_PERCENT, schedule=7)
    rates = [period["released"] / 7 for period in answer["periods"]]
    assert answer["even"] == pytest.approx(282.37, rel=0.003)
    assert answer["released"] == pytest.approx(159.59, rel=0.005)
    assert max(rates[:3]) < 0.02
    assert (np.argmax(rates), max(rates)) == (8, pytest.approx(3.3, abs=0.1))
    assert answer["converged"]

    def left(factor):
        periods = [p | {"released": factor * p["released"]} for p in answer["periods"]]
        return share_of_females_left(periods)

    assert left(1.002) < 0.01 < left(0.99)


def test_a_cap_fills_the_last_weeks_first(tmp_path):
    answer = aedes_fem.optimize(
        decaying(tmp_path), tmp_path / "out", goal="u > 900", schedule=7, weekly_cap=1000
    )
    exact = [0, (900 - 1000 * left_of(14, 21)) / left_of(7, 14), 1000]
    assert [period["released"] for period in answer["periods"]] == pytest.approx(exact, abs=12)
    assert answer["even"] == pytest.approx(900 / left_of(0, 21), rel=0.005)
    assert answer["runs"]["with cells and steps halved"]["met"]

    # Batches go out at the start of each day, so they have longer to die, and the cap still holds.
    rows = list(csv.DictReader((tmp_path / "out" / "plan.csv").open()))
    days, counts = (np.array([float(row[key]) for row in rows]) for key in ("day", "count"))
    assert counts[days >= 14].sum() <= 1000
    assert counts @ np.exp(-0.1 * (21 - days)) == pytest.approx(905, abs=7)
    replay = aedes_fem.run(tmp_path / "out" / "replay.toml")
    assert replay.totals["u"][-1] > 900
    assert replay.summary["released"]["u"] == answer["runs"]["plan.csv"]["released"] == counts.sum()
    assert not replay.summary["warnings"]


def test_pulses_keep_their_rhythm_and_other_releases_stay(tmp_path):
    weekly = {"species": "u", "count": 1, "every": 7, "start": 1}
    other = {"species": "u", "count": 500, "start": 20}
    scenario = decaying(tmp_path, release=[weekly, other], start="2027-01-01")
    aedes_fem.optimize(scenario, tmp_path / "out", goal="u > 1000", schedule=1)
    (row,) = csv.DictReader((tmp_path / "out" / "plan.csv").open())
    assert (row["date"], row["place"]) == ("2027-01-16", "the whole map")
    exact = (1000 - 500 * math.exp(-0.1)) * math.exp(0.6)
    assert float(row["count"]) == pytest.approx(exact, rel=0.015)
    assert Scenario.load(tmp_path / "out" / "plan.toml").release[1] == scenario.release[1]


def test_a_plan_is_tried_over_a_fit(tmp_path):
    fit = {
        "kind": "observations",
        "ranges": {"parameters.growth": [-0.2, 0], "release.0.scale": [0.1, 1]},
        "parameters": {"parameters.growth": {"value": -0.1}, "release.0.scale": {"value": 0.5}},
        "covariance": [[0.01, 0], [0, 0.01]],
    }
    (tmp_path / "fit.json").write_text(json.dumps(fit))
    once = {"release": [{"species": "u", "count": 1, "start": 11}], "solver.well_mixed": True}
    scenario = decaying(tmp_path, **once)
    answer = aedes_fem.optimize(scenario, tmp_path / "out", goal="u > 100", fit=tmp_path, draws=12)
    growth = np.array([values["parameters.growth"] for values in answer["draws"]["values"]])
    assert (growth.mean(), growth.std()) == pytest.approx((-0.1, 0.02), abs=0.01)
    for reserve in answer["draws"]["reserves"]:
        assert reserve["share_met"] == np.mean(reserve["released"] * np.exp(10 * growth) > 100)
    assert 0 < answer["draws"]["reserves"][0]["share_met"] < 1
    assert "leave release.0.scale alone" in " ".join(answer["warnings"])
    assert "draws from the fit" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_places_and_times_on_two_ranks_and_a_resumed_search(tmp_path):
    scenario = saved(town(days=56, domain__cell_size=15), tmp_path)
    out = tmp_path / "out"
    words = ["--goal", "females < 0.5 * initial_females", "--schedule", 14, "--points", 3]
    words += ["--zone", "street", "--trials", 12, "--out", out]
    command("optimize", scenario, *words, ranks=2)
    answer = json.loads((out / "optimize.json").read_text())
    assert answer["released"] < 0.95 * answer["even"]
    for name in ("plan.toml", "replay.toml"):
        result = aedes_fem.run(out / name)
        assert 0.48 < result.females[-1] / result.females[0] < 0.5
    features = json.loads((out / "plan.geojson").read_text())["features"]
    assert sum(f["properties"]["mosquitoes"] for f in features) == pytest.approx(answer["released"])
    x, y = np.transpose([feature["geometry"]["coordinates"] for feature in features])
    assert shapely.contains_xy(dict(towns.grid_town())["street"], x, y).all()

    runs = set((out / "finished-runs").iterdir())
    command("optimize", scenario, *words, "--resume")
    assert set((out / "finished-runs").iterdir()) == runs
    assert json.loads((out / "optimize.json").read_text())["periods"] == answer["periods"]
    assert aedes_fem.report(out).with_name("optimize.pdf").exists()
    assert "no plan was found" in refusal(
        "optimize", scenario, *words[:2], "--weekly-cap", 1, "--out", out / "b", ranks=2, expect=1
    )


@pytest.mark.slow
def test_wolbachia_on_a_real_map_takes_far_fewer_than_a_constant_release(tmp_path):
    halves = {"infected_females": 0.5, "infected_males": 0.5}
    content = {
        "model": "wolbachia-stages",
        "days": 364,
        "domain": {"map": str(real_file("alto_santo_300m.osm")), "cell_size": 30},
        "initial": {"state": "steady"},
        "release": [{"species": halves, "count": 1, "every": 14}],
    }
    goal = "infected_females > 4 * females"
    scenario = Scenario.from_dict(content)
    answer = aedes_fem.optimize(scenario, tmp_path, goal=goal, schedule=28, trials=6)
    assert answer["released"] < 0.7 * answer["even"]
    totals = aedes_fem.run(tmp_path / "replay.toml").totals
    assert 4 < totals["infected_females"][-1] / totals["females"][-1] < 4.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "u < 1"}, "is met without release.0"),
        ({"goal": "spatial.r0 < 1"}, "no release can change"),
        ({"goal": "u * (u > 1)"}, "made of comparisons"),
        ({"goal": "v > 1"}, "unknown figure"),
        ({"schedule": 0}, "--schedule must be"),
        ({"schedule": 0.01}, "over 400 periods"),
        ({"weekly_cap": math.nan}, "--weekly-cap must be"),
        ({"budget": 5}, "not both"),
        ({"zone": "street"}, "--zone needs --points"),
        ({"points": 2}, "not on an interval"),
        ({"fit": "nowhere"}, "nowhere"),
        ({"goal": None}, "needs a --goal"),
        ({"goal": None, "points": 2, "schedule": 7}, "--schedule needs --goal"),
    ],
)
def test_a_bad_question_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.optimize(decaying(tmp_path), tmp_path / "out", **({"goal": "u > 1"} | options))
    assert not (tmp_path / "out" / "finished-runs").exists()


def test_a_goal_may_also_limit_the_release(tmp_path):
    scenario = decaying(tmp_path, **{"solver.well_mixed": True})
    answer = aedes_fem.optimize(scenario, tmp_path / "out", goal="u > 10 and released < 27")
    assert answer["released"] == pytest.approx(10 / left_of(0, 21), rel=0.005)


def test_a_goal_out_of_reach_says_what_was_reached(tmp_path):
    with pytest.raises(RunError, match=r"Even 30 mosquitoes leave u = 12\.5.*Raise --weekly-cap"):
        aedes_fem.optimize(decaying(tmp_path), tmp_path / "out", goal="u > 100", weekly_cap=10)


@given(st.lists(st.floats(0, 1e6), min_size=2, max_size=2, unique=True))
def test_a_margin_is_positive_just_where_its_goal_is_met(counts):
    figures = dict(zip(("females", "males"), counts, strict=True))
    usual = {"females": 9, "males": 0}
    for text in (
        "females < 0.3 * males",
        "1 < females <= 500 or males >= 70.5",
        "not (females > 20 and males / (females + males) < 0.25)",
    ):
        goal = Goal(text, load_model("gm-males"))
        margin = goal.margin(usual)(figures)
        assert abs(margin) < 1e-9 or (margin > 0) == goal.met(figures)


@given(st.floats(1e-4, 1e4), st.floats(0.1, 1000), st.sampled_from([None, 0.5, 1]))
def test_the_least_factor_is_found_on_a_slope_and_on_a_cliff(root, steepness, known):
    def margin(factor):
        return math.tanh(steepness * math.log(factor / root))

    assert root <= least_factor(margin, known and known * steepness) < 1.005 * root
    assert least_factor(lambda factor: margin(factor) - 2) is None


@given(st.floats(0.5, 20), st.sampled_from([None, 0.7, 3, 7]), st.floats(0, 9), st.integers(0, 99))
def test_a_scaled_plan_keeps_to_the_cap_and_its_batches_add_up(schedule, every, start, seed):
    size = {"count": 1, "every": every} if every else {"per_day": 1}
    scenario = square_metre(days=30, release=[{"species": "gm_males", "start": start} | size])
    campaign = Campaign(scenario, Frame(), schedule=schedule, weekly_cap=100)
    plan = campaign.scaled(Plan(np.random.default_rng(seed).random(len(campaign.starts))), 300)
    days, counts = campaign.batches(plan)
    assert counts.sum() == pytest.approx(plan.total)
    assert campaign.load(plan) <= 1 + 1e-9
    if every:
        assert days == pytest.approx(scenario.release[0].instants(30), abs=1e-8)
    assert np.bincount(((days - start + 1e-8) // 7).astype(int), counts).max() <= 100 + 1e-6


@pytest.mark.slow
def test_the_figures_of_a_long_plan_are_those_of_its_own_files(tmp_path):
    """Steps land on rows, so a run with other rows would have slightly other figures."""
    weekly = {"species": "gm_males", "count": 1, "every": 7, "start": 380}
    scenario = square_metre(days=500, release=[weekly])
    answer = aedes_fem.optimize(
        scenario, tmp_path, goal="females < 0.3 * initial_females", trials=2
    )
    for run, name in {"plan.toml": "plan.toml", "plan.csv": "replay.toml"}.items():
        females = aedes_fem.run(tmp_path / name).females[-1]
        assert answer["runs"][run]["figures"]["females"] == pytest.approx(females, rel=1e-10)

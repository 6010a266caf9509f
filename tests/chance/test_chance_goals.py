"""Probabilities as the goals of `threshold` and `sweep`."""

import math

import pandas
import pytest
from chance.colony import DAYS, FOUNDERS, all_dead, colony, is_near

import aedes_fem
from aedes_fem import InputError
from aedes_fem.chance import ensemble
from aedes_fem.studies.goals import Goal

MORTALITY = {"parameters.mortality": (0.1, 1)}


def mixed(**changes):
    return colony(solver__well_mixed=True, **changes)


def test_the_threshold_of_a_chance_is_within_its_sampling_error(tmp_path, monkeypatch):
    question = {"vary": MORTALITY, "goal": "chance(survivors < 1) >= 0.9", "precision": 0.05}
    answer = aedes_fem.threshold(mixed(), tmp_path, **question)
    exact = -math.log(1 - 0.9 ** (1 / FOUNDERS)) / DAYS
    low, high = answer["clear_between"]
    assert 0.7 * exact < low < exact < high < 1.4 * exact
    assert low <= answer["value"] <= high
    assert not all(trial["is_clear"] for trial in answer["trials"])
    for trial in answer["trials"][:-1]:
        assert is_near(trial["figures"]["chance(survivors < 1)"], all_dead(trial["value"]))
    assert "Allowing for sampling error" in (tmp_path / "report.html").read_text()

    monkeypatch.setattr(ensemble.Ensemble, "_batch", None)  # so that running one would fail
    assert aedes_fem.threshold(mixed(), tmp_path, resume=True, **question) == answer


def test_a_sweep_gives_each_variant_its_odds_and_its_verdict(tmp_path):
    scenario = mixed(constants={"few": 2}, release__0__cost=2)
    event = "chance(females < few and cost == 6 and (mean_females > 0))"
    vary = {"parameters.mortality": [0.05, 0.3, -1]}
    content = aedes_fem.sweep(scenario, tmp_path, vary=vary, goal=f"{event} > 0.8 and released < 4")
    table = pandas.read_csv(tmp_path / "sweep.csv")
    assert content["failed"] == 1
    assert table.goal_met[:2].tolist() == [0, 1]
    assert math.isnan(table.elimination[2])
    for row, mortality in enumerate([0.05, 0.3]):
        dead = 1 - math.exp(-mortality * DAYS)
        assert is_near(table.elimination[row], dead**3)
        assert table.elimination_low[row] < table.elimination[row] < table.elimination_high[row]
        assert is_near(table[event][row], dead**3 + 3 * dead**2 * (1 - dead))
    assert "Odds of elimination" in (tmp_path / "report.html").read_text()

    alone = aedes_fem.run(scenario.with_changes({"parameters.mortality": 0.3}))
    assert content["judged"][1]["fates"] == alone.summary["chance"]["fates"]


def test_a_verdict_is_in_doubt_if_a_level_lies_within_the_interval():
    text = "chance(females < 1) > 0.5 and 0.52 > chance(females < 1)"
    goal = Goal.of_scenario(text, colony())

    def is_clear(low, high):
        odds = {"count": 1, "chance": (low + high) / 2, "low": low, "high": high}
        return goal.verdict({}, {"chance(females < 1)": odds})["is_clear"]

    assert is_clear(0.6, 0.8) and is_clear(0.505, 0.515)
    assert not is_clear(0.45, 0.8)  # whose ends and middle all miss


@pytest.mark.parametrize(
    ("goal", "changes", "message"),
    [
        ("chance(females < 1) >= 0.95", {"chance": None}, r"needs a \[chance\] table"),
        ("chance(females < 1) >= 0.95", {"chance__replicates": 72}, "to 73 or more"),
        ("chance(females > 1) < 0.001", {}, "too few"),
        ("chance(females < 1)", {}, "compare each chance"),
        ("chance(females < 1) >= 95", {}, "above 0 and below 1"),
        ("2 * chance(females < 1) > 0.5", {}, "compare each chance"),
        ("chance(females) > 0.5", {}, "that of a comparison"),
        ("chance(females < 1, 2) > 0.5", {}, "one comparison"),
        ("chance(female < 1) > 0.5", {}, "Did you mean 'females'"),
        ("chance(chance(females < 1) > 0.5) > 0.5", {}, "not within another"),
        ("chance(cost < 1) > 0.5", {}, "needs an intervention with a cost"),
        ("chance(caught < 1) > 0.5", {}, "do not record the catch"),
    ],
)
def test_a_goal_that_cannot_be_judged_is_refused(tmp_path, goal, changes, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.threshold(mixed(**changes), tmp_path, vary=MORTALITY, goal=goal)
    with pytest.raises(InputError, match=message):
        aedes_fem.sweep(mixed(**changes), tmp_path, vary={"days": [1]}, goal=goal)


def test_other_studies_refuse_a_chance(tmp_path):
    with pytest.raises(InputError, match="only in the goal of `sweep` or `threshold`"):
        aedes_fem.optimize(colony(), tmp_path, goal="chance(females < 1) > 0.9")
    with pytest.raises(InputError, match="only in the goal of `sweep` or `threshold`"):
        aedes_fem.sensitivities(colony(), tmp_path, of="chance(females < 1)")

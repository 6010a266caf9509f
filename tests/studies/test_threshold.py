import json

import pytest
from support import command, linear_model, saved, town

import aedes_fem
from aedes_fem import InputError, RunError, Scenario
from aedes_fem.cli import main

ELIMINATION = {"vary": "release.0.per_day", "goal": "females < 1"}


@pytest.mark.slow
def test_the_grid_town_needs_19700_a_day(tmp_path):
    scenario = town(days=3000, domain__cell_size=5, release__0__where={})
    words = [
        "--vary",
        "release.0.per_day",
        "--between",
        10_000,
        40_000,
        "--goal",
        "females < 1",
        "--precision",
        0.01,
    ]
    command("threshold", saved(scenario, tmp_path), *words, "--out", tmp_path / "out", ranks=2)
    content = json.loads((tmp_path / "out" / "threshold.json").read_text())
    assert content["value"] == pytest.approx(19_700, rel=0.03)
    assert content["well_mixed"] == pytest.approx(24_719, rel=0.015)


@pytest.mark.slow
def test_a_uniform_square_needs_the_critical_release(tmp_path):
    scenario = town(
        days=5000,
        domain={"rectangle": [100, 100], "cell_size": 50},
        parameters=None,
        release__0__where={},
    )
    content = aedes_fem.threshold(scenario, tmp_path, between=(5000, 30_000), **ELIMINATION)
    assert content["value"] / 1e4 == pytest.approx(1.274, rel=0.01)


@pytest.mark.slow
def test_a_goal_may_be_met_below_the_threshold(tmp_path):
    scenario = town(
        days=2, release=[{"species": "gm_males", "count": 1000}], solver__tolerance=1e-5
    )
    goal = {"vary": "parameters.gm_mortality", "goal": "gm_males > 500"}
    content = aedes_fem.threshold(scenario, tmp_path, between=(0, 1), precision=0.005, **goal)
    assert not content["met_above"]
    assert content["value"] == pytest.approx(0.693147 / 2, rel=0.005)


def test_a_range_without_a_change_is_said(tmp_path):
    with pytest.raises(RunError, match=r"met at neither end.*at 1, females = 9,1"):
        aedes_fem.threshold(town(), tmp_path, between=(1, 2), **ELIMINATION)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "female < 1"}, "Did you mean 'females'"),
        ({"goal": "females"}, "comparison"),
        ({"vary": "release.0.perday"}, "per_day"),
    ],
)
def test_a_bad_question_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.threshold(town(), tmp_path, between=(1, 2), **(ELIMINATION | options))


def test_every_spelling_of_a_range_gives_the_same_answer(tmp_path):
    content = {"model": linear_model(tmp_path), "days": 2, "domain": {"interval": 10}}
    scenario = saved(Scenario.from_dict(content | {"solver": {"well_mixed": True}}), tmp_path)
    words = ["threshold", str(scenario), "--goal", "u > 10", "--precision", "0.05", "--overwrite"]
    words += ["--out", str(tmp_path / "out"), "--vary"]
    for spelling in ("=-1:3", " --between -1 3"):
        assert main([*words, *f"parameters.source{spelling}".split()]) == 0
        answer = json.loads((tmp_path / "out" / "threshold.json").read_text())
        assert answer["value"] == pytest.approx(0.5, rel=0.05)
    assert main([*words, "parameters.source"]) == 2
    assert main([*words, "parameters.source=0:1", "--between", "0", "1"]) == 2


@pytest.mark.slow
def test_the_well_mixed_estimate_is_sought_beyond_a_negative_range(tmp_path):
    """Mixed, the count settles at 10/|growth|. The map also loses mosquitoes at both ends."""
    content = {"model": linear_model(tmp_path), "days": 100, "parameters": {"source": 1}}
    content |= {"domain": {"interval": 10, "cell_size": 1}, "boundary": [{"value": 0}]}
    question = {"vary": {"parameters.growth": (-0.1, -0.02)}, "goal": "u > 55", "precision": 0.05}
    answer = aedes_fem.threshold(Scenario.from_dict(content), tmp_path / "out", **question)
    assert answer["well_mixed"] == pytest.approx(-10 / 55, rel=0.05)

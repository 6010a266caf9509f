"""Observations that are drawn from a stored fit, against their moments in closed form."""

import json

import numpy as np
import pytest
from scipy import special

import aedes_fem
from aedes_fem import InputError
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.studies.fit.inference.random_effects import fresh_effects
from tests.studies.fit.test_study import made_up, write_rows
from tests.support import command, saved

EFFECTS = {
    "seasonal": {"smooth": 0.3},
    "weekly": {"rough": 0.2, "smooth": 0.3, "length": 14, "slow": 0.25},
    "local": {"rough": 0.3, "smooth": 0.4, "length": 100, "memory": 365},
}


def design(folder, table=None, unknowns=None, **changes):
    """Return a scenario with three traps in u = 3 + x/100, beside a fit.json written by hand."""
    findings = {"name": "observations", "kind": "count", "species": ["u"], "among": None}
    findings |= {"concentration": 4, "effects": EFFECTS} | (table or {})
    values = {"parameters.mortality": 0.1, "catch": 2} if unknowns is None else unknowns
    parameters = {key: {"value": value} for key, value in values.items()}
    record = {"kind": "observations", "parameters": parameters, "tables": [findings]}
    (folder / "fit.json").write_text(json.dumps(record))
    content = {
        "days": 14,
        "solver": {"cross_check": False},
        "fit": None,
        "parameters": {"source": "0.3 + x / 1000", "mortality": 0.1},
        "initial": {"u": "3 + x / 100", "v": 1},
    }
    scenario = made_up(folder, **content | changes)
    rows = [[x, 50, day - 5, day, 0] for x in (100, 300, 700) for day in (7, 14)]
    write_rows(folder / "traps.csv", [["x", "y", "since", "day", "count"], *rows])
    return scenario


def values_of(scenario, folder, **options):
    return aedes_fem.draw_observations(scenario, fit=folder, **options)["observations"]["values"]


def test_fresh_effects_have_the_covariance_of_their_kernels():
    weeks = np.array([0, 0, 2, 2, 52])
    traps = np.array([0, 1, 0, 1, 0])
    scales = {name: EFFECTS[name] for name in ("weekly", "local")}
    effects = fresh_effects(
        scales,
        days=7.0 * weeks,
        weeks=weeks,
        traps=traps,
        positions=np.array([[0.0, 0], [60, 80]]),
        random=np.random.default_rng(0),
    )
    lag = 7 * np.abs(weeks[:, None] - weeks)
    in_space = np.where(traps[:, None] == traps, 0.25, 0.16 * (1 + 3**0.5) * np.exp(-(3**0.5)))
    weekly = 0.04 * (lag == 0) + 0.09 * np.exp(-lag / 14) + 0.0625 * np.exp(-lag / 1100)
    drawn = np.array([next(effects) for _ in range(20_000)])
    assert np.cov(drawn.T) == pytest.approx(in_space * np.exp(-lag / 365) + weekly, abs=0.015)


def test_counts_have_the_mean_and_the_scatter_of_the_fit(tmp_path):
    scenario = design(tmp_path)
    before = set(tmp_path.iterdir())
    with recorded_warnings() as warnings:
        counts = values_of(scenario, tmp_path, draws=10_000)
    assert not any("fit" in warning for warning in warnings)
    assert set(tmp_path.iterdir()) == before

    variance = 0.09 + (0.04 + 0.09 + 0.0625) + (0.09 + 0.16)
    mean = 2 * 5 * np.repeat([4, 6, 10], 2) * np.exp(variance / 2)
    assert counts.mean(axis=0) == pytest.approx(mean, rel=0.04)
    factorial_moment = (counts * (counts - 1) / mean**2).mean()
    assert factorial_moment == pytest.approx((1 + 1 / 4) * np.exp(variance), rel=0.08)

    assert (values_of(scenario, tmp_path, draws=3) == counts[:3]).all()
    assert (values_of(scenario, tmp_path, draws=3, seed=1) != counts[:3]).any()


def test_a_catch_of_the_scenario_serves_and_departures_from_the_fit_are_named(tmp_path):
    table = {"effects": {}, "concentration": 1e4}
    scenario = design(tmp_path, table, {"parameters.mortality": 0.2}, observations__catch=1e4)
    with recorded_warnings() as warnings:
        counts = values_of(scenario, tmp_path, draws=20)
    assert counts.mean(axis=0) == pytest.approx(5e4 * np.repeat([4, 6, 10], 2), rel=0.01)
    for words in ("fitted parameters.mortality = 0.2", "no local effect", "no weekly effect"):
        assert any(words in warning for warning in warnings)


def test_shares_are_drawn_among_those_tested_and_some_are_misread(tmp_path):
    table = {"kind": "share", "species": ["v"], "effects": {}}
    scenario = design(tmp_path, table, {"misread": 0.05}, shares=True)
    write_rows(
        tmp_path / "traps.csv", [["x", "y", "day", "positive", "tested"], [100, 50, 7, 0, 9]]
    )
    positives = values_of(scenario, tmp_path, draws=10_000)
    share = 0.05 + 0.9 * special.expit(0.7 - np.log(4))
    assert positives.max() == 9
    assert positives.mean() == pytest.approx(9 * share, rel=0.02)


@pytest.mark.parametrize(
    ("table", "unknowns", "options", "words"),
    [
        ({}, None, {"draws": 0}, "1 or more draws"),
        ({}, None, {"seed": -1}, "seed of 0 or more"),
        ({}, None, {"draws": 10**9}, "draws at most"),
        ({"kind": "rate"}, None, {}, "of the kind 'count'"),
        ({}, {}, {}, "does not record its catch"),
    ],
)
def test_refusals(tmp_path, table, unknowns, options, words):
    with pytest.raises(InputError, match=words):
        values_of(design(tmp_path, table, unknowns), tmp_path, **options)


@pytest.mark.slow
def test_two_ranks_draw_what_one_does(tmp_path):
    scenario = design(tmp_path)
    script = f"""
import aedes_fem
drawn = aedes_fem.draw_observations({str(saved(scenario, tmp_path))!r}, fit={str(tmp_path)!r})
assert drawn["observations"]["values"].tolist() == {values_of(scenario, tmp_path).tolist()}
"""
    command(script, program=["-c"], ranks=2)

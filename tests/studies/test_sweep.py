import csv
import os
import signal

import numpy as np
import pytest
from support import SCENARIOS, command, saved, town

import aedes_fem
from aedes_fem import InputError, Interrupted, Scenario
from aedes_fem.studies import runner


def rows(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


@pytest.mark.slow
def test_the_table_is_the_same_on_one_and_two_ranks_and_a_failure_loses_nothing(tmp_path):
    words = ["sweep", saved(town(), tmp_path), "--vary", "release.0.per_day=1e4,-1,1e6"]
    words += ["--samples", "2", "--seed", "3"]
    spellings = {1: "--sample parameters.diffusion=50,200", 2: "--vary parameters.diffusion=50:200"}
    for ranks, sampled in spellings.items():
        out = ["--out", tmp_path / str(ranks)]
        _, err = command(*words, *sampled.split(), *out, ranks=ranks, expect=1)
        assert "2 of 6 runs failed" in err
    assert rows(tmp_path / "1") == rows(tmp_path / "2")
    assert [row["status"] for row in rows(tmp_path / "1")] == ["ok"] * 2 + ["failed"] * 2 + [
        "ok"
    ] * 2


def test_figures_ranking_and_bands_agree_with_single_runs(tmp_path):
    sweep = {
        "vary": {"release.0.per_day": [1e4, 1e6]},
        "sample": {"parameters.hatching": [0.1, 0.3]},
        "samples": 3,
    }
    content = aedes_fem.sweep(town(sweep=sweep), tmp_path)
    last = content["runs"][-1]
    scenario = town(release__0__per_day=1e6, parameters__hatching=last["parameters.hatching"])
    treated, untreated = (
        aedes_fem.run(s).summary["mean"]["females"]
        for s in (scenario, scenario.with_changes({"release": []}))
    )
    assert (last["suppression"], last["released"]) == pytest.approx((1 - treated / untreated, 1e7))
    assert content["ranking"] == ["per_day = 1e+06", "per_day = 10000"]
    assert (np.diff(np.array(content["groups"][0]["females"])[:, -1]) > 0).all()


def test_a_stopped_sweep_resumes_without_repeating_runs(tmp_path, monkeypatch):
    scenario = town(sweep={"vary": {"release.0.per_day": [1e4, 1e5, 1e6]}})
    calls = []
    run_class = runner.Run

    def counted(problem):
        calls.append(problem)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGTERM)
        return run_class(problem)

    monkeypatch.setattr(runner, "Run", counted)
    with pytest.raises(Interrupted):
        aedes_fem.sweep(scenario, tmp_path)
    assert aedes_fem.sweep(scenario, tmp_path, resume=True)["failed"] == 0
    assert len(calls) == 3 + 2  # the stopped one again, and the one without control


@pytest.mark.parametrize(
    ("name", "equal"),
    [
        ("spraying", "dose"),
        ("gm_batches", "released"),
        ("gm_local", "released"),
        ("gm_zoning", "released"),
        ("temperatures", None),
    ],
)
def test_the_shipped_studies_spend_the_same_in_each_variant(tmp_path, name, equal):
    short = {"spraying": {"days": 14}, "gm_batches": {"solver.well_mixed": True}}.get(
        name, {"days": 2}
    )
    content = aedes_fem.sweep(
        Scenario.load(SCENARIOS / f"{name}.toml", {"domain.cell_size": 40} | short), tmp_path
    )
    assert content["failed"] == 0
    assert len({run["mean_females"] for run in content["runs"]}) == len(content["runs"]) > 1
    if equal:
        assert [run[equal] for run in content["runs"]] == pytest.approx(
            [content["runs"][0][equal]] * len(content["runs"])
        )


def test_human_cases_are_reported_where_the_model_has_them(tmp_path):
    changes = {
        "days": 30,
        "solver.well_mixed": True,
        "sweep": {"vary": {"release.0.ratio": [0, 50]}},
    }
    none, many = aedes_fem.sweep(Scenario.load(SCENARIOS / "sit_town.toml", changes), tmp_path)[
        "runs"
    ]
    assert 0 < many["cases"] < none["cases"]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({}, "nothing to sweep"),
        ({"cases": {"a": {"parameters": {"diffusion": 1}}}}, 'quotes.*"parameters.diffusion"'),
        ({"vary": {"release.0.perday": [1, 2]}}, "Did you mean 'per_day'"),
        ({"vary": {"days": [1]}, "link": {"release.0.end": "2 * day"}}, "Did you mean 'days'"),
        ({"vary": {key: list(range(100)) for key in "abc"}}, "above the limit"),
    ],
)
def test_a_bad_sweep_is_refused(tmp_path, sweep, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.sweep(town(sweep=sweep), tmp_path)


def test_a_case_may_remove_a_key_and_check_finds_a_broken_one(tmp_path):
    weekly = {"release.0.count": 700, "release.0.every": 7}
    with pytest.raises(InputError, match=r"sweep\.cases\.weekly: release\.0: give exactly one"):
        aedes_fem.check(town(sweep={"cases": {"weekly": weekly}}))
    scenario = town(days=14, sweep={"cases": {"weekly": weekly | {"release.0.per_day": ""}}})
    runs = aedes_fem.sweep(scenario, tmp_path, vary={"release.0.start": [0, 8]})["runs"]
    assert [run["released"] for run in runs] == pytest.approx([1400, 700])


def test_a_key_cannot_be_both_listed_and_sampled(tmp_path):
    twice = {"vary": {"days": [1, 2]}, "sample": {"days": (1, 2)}}
    with pytest.raises(aedes_fem.InputError, match="both a list of values and a range"):
        aedes_fem.sweep(town(), tmp_path, **twice)

"""A study warns of what is true of its answer, and of the files that it read."""

import logging

import pytest
from support import town

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.studies.run_warnings import worst_warnings


def strip(**changes):
    content = {
        "model": "gm-males",
        "days": 3,
        "domain": {"interval": 100, "cell_size": 10},
        "initial": {"state": "equilibrium"},
        "release": [{"species": "gm_males", "per_day": 10, "where": {"box": [0, 30]}}],
    }
    return Scenario.from_dict(content | changes)


def test_a_threshold_has_the_warnings_of_its_answer_alone(tmp_path, caplog):
    scenario = strip(barrier=[{"at": 50, "permeability": 1}], probe=[{"at": [45]}])
    vary = {"parameters.gm_mortality": (0.1, 50)}
    answer = aedes_fem.threshold(scenario, tmp_path, vary=vary, goal="gm_males < 5", precision=0.2)
    assert "ignored" not in caplog.text
    at_answer = aedes_fem.run(scenario.with_changes({"parameters.gm_mortality": answer["value"]}))
    assert answer["warnings"] == at_answer.summary["warnings"] != []
    assert answer["largest_error"] == at_answer.summary["largest_error"]


def test_a_sweep_measures_its_best_and_its_worst_run_and_names_them(tmp_path):
    scenario = strip(probe=[{"at": [45]}])
    answer = aedes_fem.sweep(scenario, tmp_path, vary={"release.0.per_day": [10, 1000, 0]})
    best = "run 1, release.0.per_day = 1000"
    assert list(answer["measured_runs"]) == [best, "run 2, release.0.per_day = 0"]
    alone = aedes_fem.run(scenario.with_changes({"release.0.per_day": 1000})).summary
    assert answer["largest_error"] == alone["largest_error"]
    assert answer["warnings"] == [f"{warning} (in {best})" for warning in alone["warnings"]] != []
    assert best in (tmp_path / "report.html").read_text().split("Numerical error")[1]


def test_the_error_of_a_fixed_step_counts_and_the_check_can_be_turned_off(tmp_path):
    scenario = strip(solver={"step": 1})
    question = {"vary": {"release.0.per_day": (1, 50)}, "goal": "gm_males > 20", "precision": 0.5}
    answer = aedes_fem.threshold(scenario, tmp_path / "on", **question)
    alone = aedes_fem.run(scenario.with_changes({"release.0.per_day": answer["value"]}))
    assert answer["largest_error"] == alone.summary["largest_error"]
    unchecked = scenario.with_changes({"solver.cross_check": False})
    assert "largest_error" not in aedes_fem.threshold(unchecked, tmp_path / "off", **question)


def test_warnings_that_differ_in_figures_keep_both_extremes():
    by_run = {f"run {n}": ["always", f"it reaches {n} °C"] for n in (36, 41, 38)}
    by_run["run 38"].append("once")
    assert worst_warnings(by_run) == [
        "always",
        "it reaches 36 °C (in run 36, one of 3 such runs)",
        "it reaches 41 °C (in run 41, one of 3 such runs)",
        "once (in run 38 only)",
    ]


@pytest.mark.slow
def test_what_is_found_in_files_reaches_the_page_at_any_level_of_logging(tmp_path, caplog):
    caplog.set_level(logging.CRITICAL, "aedes_fem")
    (counts := tmp_path / "traps.csv").write_text("day,x,y,count\n1,50,60,9\n2,90,20,7\n")
    (log := tmp_path / "log.csv").write_text("day,count\n1,5\n900,7\n")
    scenario = town(days=2, release=[{"species": "gm_males", "log": log}])
    vary = {"parameters.female_mortality": (0.05, 0.3)}
    studies = {
        "fit": lambda out: aedes_fem.fit_traps(counts, out, scenario=scenario, vary=vary),
        "analyze": lambda out: aedes_fem.analyze(scenario, out),
    }
    for name, study in studies.items():
        warnings = study(tmp_path / name)["warnings"]
        assert sum("log.csv" in warning for warning in warnings) == 1
        assert "log.csv" in (tmp_path / name / "report.html").read_text().split("<h2>")[0]

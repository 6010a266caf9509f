"""The terminal and the page give a run's error, and only the digits that it supports."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from support import linear_model

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.base.display import Rounded, figure
from aedes_fem.reports.pages.run import report_run
from aedes_fem.simulation.accuracy.printing import error_of_sum, rounded_figure
from aedes_fem.simulation.overview import describe_result

COUNT = 123_456.789
WORST = "the count of u in the area west on day 2"


def at_rest(folder, **content):
    usual = {
        "model": linear_model(folder),
        "days": 2,
        "domain": {"interval": 100},
        "initial": {"u": COUNT / 100},
        "area": [{"name": "west", "where": {"box": [0, 50]}}],
        "output": {"report": False},
    }
    return Scenario.from_dict(usual | content)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return aedes_fem.run(at_rest(folder), folder / "out")


def terminal_and_page(result, summary, folder):
    shown = replace(result, summary=summary, folder=None)
    report_run(shown, folder)
    return describe_result(shown), (folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("count", "error", "text"),
    [
        (123_456.789, 0.003, "123,500"),
        (123_456.789, 0.01, "123,000"),
        (123_456.789, 3.0, "120,000"),
        (123_456.789, 1e-12, "123,457"),
        (12.345678, 1e-12, "12.346"),
        (12.345678, 0.002, "12.35"),
        (4.0012, 0.1, "4.0"),
        (9.996, 0.1, "10"),
        (0.0012345, 0.001, "0.0012"),  # the error of so small a count is relative to one mosquito
        (1.2345e-9, 0.001, "1.2e-09"),
        (1.2345e15, 0.01, "1.23e+15"),
        (0.0, 0.01, "0"),
        (123_456.789, 0.0, "123,457"),
    ],
)
def test_the_last_digit_stands_where_the_error_begins(count, error, text):
    rounded = rounded_figure({"largest_error": {"error": error}}, count)
    assert figure(rounded) == text
    assert rounded == count


def test_arithmetic_on_a_rounded_count_has_all_its_digits():
    assert figure(2 * Rounded(1234.5, 2)) == "2,469"


def test_both_give_the_errors_and_round_to_them(result, tmp_path):
    errors = {"error": {"u": 0.0031}, "largest_error": {"error": 0.042, "figure": WORST}}
    for text in terminal_and_page(result, result.summary | errors, tmp_path):
        assert f"up to about 4.2%, which is that of {WORST}" in text
        assert "0.31%" in text
        assert "123,500" in text
        assert "62,000" in text
        assert "123,457" not in text
        assert "61,728" not in text


def test_a_summary_without_an_error_says_so_and_keeps_its_digits(result, tmp_path):
    earlier = {key: value for key, value in result.summary.items() if "error" not in key}
    for text in terminal_and_page(result, earlier, tmp_path):
        assert "not measured" in text
        assert "123,457" in text
        assert "61,728" in text


def test_files_keep_all_digits(result):
    assert "Error: under 0.01%" in describe_result(result)
    with (result.folder / "totals.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["u"]) == pytest.approx(COUNT, rel=1e-9)
    assert result.summary["final"]["u"] == pytest.approx(COUNT, rel=1e-9)


def test_a_rare_genotype_adds_little_to_the_error_of_its_stage(result):
    totals = {"common": np.array([100.0, 99.0]), "rare": np.array([0.0, 1.0])}
    mixed = replace(result, totals=totals, summary={"error": {"common": 0.001, "rare": 0.5}})
    assert error_of_sum(mixed, ["common", "rare"]) == pytest.approx((0.099 + 0.5) / 100)


def test_the_method_names_the_accuracy(result, tmp_path):
    asked = aedes_fem.run(at_rest(tmp_path, solver={"accuracy": 0.01}))
    assert "chosen for an accuracy of 0.01" in asked.summary["method"]
    assert "accuracy" not in result.summary["method"]

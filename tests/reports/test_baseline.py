"""A run's page credits the interventions only with what they did."""

from dataclasses import replace

import pytest
from support import town

import aedes_fem
from aedes_fem.reports.figures.curves import curves_figure
from aedes_fem.reports.pages.run import report_run
from aedes_fem.reports.pages.run_words import key_numbers, lead


def with_baseline(result, baseline):
    return replace(result, summary=result.summary | {"baseline": baseline})


def as_baseline(result, scale=1):
    return {
        "days": result.days.tolist(),
        "totals": {name: (scale * values).tolist() for name, values in result.totals.items()},
        "mean": {name: scale * mean for name, mean in result.summary["mean"].items()},
        "cases": None,
    }


@pytest.fixture(scope="module")
def treated():
    return with_baseline(aedes_fem.run(town(days=30), well_mixed=True), None)


@pytest.fixture(scope="module")
def untreated():
    return with_baseline(aedes_fem.run(town(days=30, release=None), well_mixed=True), None)


def test_the_page_compares_with_no_intervention(treated, untreated, tmp_path):
    result = with_baseline(treated, as_baseline(untreated))
    effect = f"{treated.females[-1] / untreated.females[-1] - 1:+.1%}"
    on_mean = treated.summary["mean"]["females"] / untreated.summary["mean"]["females"] - 1
    assert key_numbers(result)["Effect at the end"] == effect
    assert key_numbers(result)["Effect on the mean"] == f"{on_mean:+.1%}"
    report_run(result, tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert f"against {untreated.females[-1]:,.5g} with no intervention ({effect})" in text
    assert "output.baseline" not in text
    for axes, totals in zip(curves_figure(result).axes, untreated.totals.values(), strict=True):
        (dashed,) = (line for line in axes.lines if line.get_linestyle() == "--")
        assert dashed.get_ydata() == pytest.approx(totals)
        assert axes.get_ylim()[1] >= totals.max()


def test_an_extinct_baseline_gives_no_percentage(treated, untreated):
    result = with_baseline(treated, as_baseline(untreated, scale=0))
    assert lead(result).endswith("against 0 with no intervention.")
    assert key_numbers(result)["Effect at the end"] == "–"


def test_without_a_baseline_the_change_is_not_credited_to_interventions(treated, untreated):
    assert "output.baseline = true" in lead(treated)
    assert "Change" not in key_numbers(treated)
    assert "output.baseline" not in lead(untreated)
    assert "Change" in key_numbers(untreated)

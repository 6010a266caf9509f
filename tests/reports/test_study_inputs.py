"""A study's page names the method that was used, and no value that the study replaced."""

import html
import re

import pytest

import aedes_fem
from aedes_fem import Scenario


def strip(**changes):
    content = {
        "model": "gm-males",
        "days": 3,
        "domain": {"interval": 100, "cell_size": 25},
        "parameters": {"capacity": 0.123},
        "initial": {"state": "equilibrium"},
        "barrier": [{"at": 50, "permeability": 1}],
        "release": [{"species": "gm_males", "per_day": 777}],
    }
    return Scenario.from_dict(content | changes)


def words(folder):
    text = re.sub(r"<(svg|style).*?</\1>", "", (folder / "report.html").read_text(), flags=re.S)
    return " ".join(html.unescape(re.sub("<.*?>", " ", text)).split())


def test_a_well_mixed_sweep_names_its_method_and_its_samples(tmp_path):
    sample = {"parameters.capacity": (0.1, 0.2), "parameters.hatching": (0.2, 0.3)}
    aedes_fem.sweep(strip(solver={"well_mixed": True}), tmp_path, sample=sample, samples=2)
    inputs = words(tmp_path).split(" Scenario ")[-1]
    assert "method well mixed" in inputs
    assert "hatching: sampled from 0.2 to 0.3" in inputs
    assert not re.search("cell size|0.123|barrier", inputs)


@pytest.mark.slow
def test_a_threshold_shows_its_key_as_varied_and_its_barrier(tmp_path):
    vary = {"release.0.per_day": (1, 100)}
    aedes_fem.threshold(strip(), tmp_path, vary=vary, goal="gm_males > 20", precision=0.5)
    page = words(tmp_path)
    assert "per day: varied" in page
    assert "barrier at: 50" in page
    assert "cell size: 25" in page
    assert "777" not in page


@pytest.mark.slow
def test_a_well_mixed_plan_claims_no_finer_run_and_not_the_given_size(tmp_path):
    aedes_fem.optimize(strip(solver={"well_mixed": True}), tmp_path, goal="gm_males > 20")
    assert not re.search("finer run|quadratic|777", words(tmp_path))


@pytest.mark.slow
def test_an_analysis_lists_no_intervention(tmp_path):
    aedes_fem.analyze(strip(), tmp_path)
    assert "777" not in words(tmp_path)

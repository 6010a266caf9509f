"""The worked examples run as scripts and as notebooks, and give the numbers that they should."""

import gzip
import math
import runpy
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT, TIME_LIMIT, real_file

import aedes_fem

EXAMPLES = ROOT / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Return a function that runs an example in an empty folder, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield lambda name, **given: runpy.run_path(str(EXAMPLES / f"{name}.py"), given)
    plt.close("all")


def test_feedback_equals_the_same_releases_given_as_a_scenario(example):
    found = example("feedback")
    releases = [
        {"species": "gm_males", "count": count, "start": day}
        for day, count in found["releases"].items()
    ]
    planned = aedes_fem.run(found["scenario"].with_changes({"release": releases}))
    np.testing.assert_allclose(found["result"].females, planned.females, rtol=1e-3)
    assert planned.females[-1] < 0.1 * planned.females[0]


def test_the_feedback_example_is_under_25_lines():
    assert len((EXAMPLES / "feedback.py").read_text().splitlines()) < 25


@pytest.mark.slow
def test_the_critical_release_is_where_long_runs_change_their_fate(example):
    found = example("critical_release")
    assert found["critical"] == pytest.approx(19_700, rel=0.01)  # by finite volumes
    vary = {"release.0.per_day": (0.99 * found["critical"], 1.01 * found["critical"])}
    town = found["town"].with_changes({"days": 3000, "solver.cross_check": False})
    answer = aedes_fem.threshold(town, "runs", vary=vary, goal="females < 1", precision=0.05)
    assert [trial["met"] for trial in answer["trials"]] == [False, True]
    assert len((EXAMPLES / "critical_release.py").read_text().splitlines()) < 30


@pytest.mark.slow
def test_taxis_gathers_the_females_as_the_exact_answer_does(example):
    found = example("taxis")
    assert found["contrast"] == pytest.approx(math.exp(2), rel=0.01)
    assert found["total"] == pytest.approx(1000, rel=1e-4)


@pytest.mark.parametrize("name", ["best_release", "capacity_map"])
def test_an_optimisation_takes_under_30_lines_of_code(name):
    lines = (EXAMPLES / f"{name}.py").read_text().splitlines()
    assert sum(bool(line) and not line.startswith("#") for line in lines) < 30


@pytest.mark.slow
def test_the_best_release_keeps_its_budget_and_beats_an_even_one(example):
    found = example("best_release")
    best = found["best"]
    assert best.success
    assert 1 - best.fun / found["even"] == pytest.approx(0.23, abs=0.005)
    result = aedes_fem.run(found["J"].scenario(best.x).with_changes({"solver.cross_check": False}))
    assert result.summary["released"]["gm_males"] == pytest.approx(60 * 40_000)


@pytest.mark.slow
def test_a_capacity_map_is_recovered_from_noisy_densities(example):
    found = example("capacity_map")
    weights = found["J"].weights
    true = found["truth"](found["J"].points.T)
    fitted = found["fit"].x
    assert found["fit"].success
    assert weights @ fitted == pytest.approx(weights @ true, rel=0.01)
    assert weights @ (fitted - true) ** 2 < 0.12**2 * (weights @ true**2)


@pytest.mark.slow
def test_the_neighbourhood_saves_the_best_of_three_equal_plans(example):
    found = example("neighbourhood")
    assert found["best"] == "all streets, daily"
    assert found["suppression"].max() == pytest.approx(0.65, abs=0.01)
    for name in found["releases"]:
        assert found["results"][name].summary["released"]["gm_males"] == pytest.approx(5e7)
    assert aedes_fem.Scenario.load("out/neighbourhood/plan.toml").release[0].per_day == 500_000


@pytest.mark.slow
def test_an_island_flatters_a_campaign_and_an_open_edge_does_not(example):
    city, island, tight, wide = example("island")["left"].values()
    assert island[182:].max() < 1e-3
    assert (city[182], tight[182]) == pytest.approx((11, 21), abs=0.5)
    assert wide == pytest.approx(city, abs=1)


@pytest.mark.slow
def test_elimination_can_last_on_an_island_and_never_does_in_a_city(example, monkeypatch):
    run = aedes_fem.run
    unmeasured = {"solver.cross_check": False}  # measuring takes longer than these few replicates
    monkeypatch.setattr(aedes_fem, "run", lambda scenario: run(scenario.with_changes(unmeasured)))
    island, city, harder = example("elimination", REPLICATES=12)["results"].values()
    assert island.females[-1] > 0.95 * island.females[0]  # the equations recover
    # The manual's chances are near a half or above, so twelve replicates nearly always show them.
    on_the_island, _ = island.summary["chance"]["fates"]
    assert 0 < on_the_island["none_left"]["count"] < 12
    assert on_the_island["came_back"]["count"] == 0
    for result in (city, harder):
        assert result.summary["chance"]["elimination"]["count"] == 0
        assert result.replicates.totals["females_U"][:, -1].min() > 0.8 * result.females[0]
    _, middle = harder.summary["chance"]["fates"]
    assert middle["came_back"]["count"] == middle["vanished"]["count"] > 0


@pytest.mark.slow
def test_a_real_avenue_delays_a_wolbachia_front_or_halts_it(example, tmp_path):
    packed = real_file("rio_ilha_do_governador.osm.gz").read_bytes()
    (tmp_path / "galeao.osm").write_bytes(gzip.decompress(packed))
    found = example("avenue")
    free, delayed, halted = (
        np.interp([3, 10], found["years"], percent) for percent in found["beyond"].values()
    )
    assert free == pytest.approx([68, 94], abs=1)
    assert delayed == pytest.approx([14, 94], abs=1)
    assert halted == pytest.approx([2, 2], abs=0.2)


@pytest.mark.slow
def test_a_trial_has_the_power_that_the_truth_of_its_pilot_gives(example):
    found = example("trial_power")
    assert found["false_alarms"].to_numpy() == pytest.approx(0.05, abs=0.016)
    assert found["power"].loc[8, 8] > 0.8 > found["power"].loc[4, 8]

    # These trials take only the treatment's effect from the model, and the rest from the truth.
    by_area = found["with_treatment"].mean(axis=(0, 2))
    remaining = by_area[found["is_treated"]].mean(0) / by_area[~found["is_treated"]].mean(0)
    assert remaining[[11, -1]] == pytest.approx([1, 0.6], abs=0.03)
    random = np.random.default_rng(0)
    means = 4 * random.lognormal(0, 0.7, (1000, 12, 16, 1)) * random.lognormal(0, 0.2, 24)
    means[:, found["is_treated"]] *= remaining
    true_power = found["by_design"](random.negative_binomial(2, 2 / (2 + means)))
    assert found["power"].to_numpy() == pytest.approx(true_power.to_numpy(), abs=0.1)


@pytest.mark.slow
def test_a_simulation_works_in_a_jupyter_kernel(example, tmp_path, monkeypatch):
    import jupytext
    import nbclient
    import nbformat

    # The kernel that ipykernel brings is "python", whichever comes first on the path.
    monkeypatch.setenv("PATH", f"{sys.prefix}/bin", prepend=":")
    notebook = jupytext.read(EXAMPLES / "feedback.py")
    notebook.cells.append(nbformat.v4.new_code_cell("float(result.females[-1])"))
    nbclient.execute(notebook, cwd=str(tmp_path), kernel_name="python3", timeout=TIME_LIMIT)
    shown = float(notebook.cells[-1].outputs[-1].data["text/plain"])
    assert shown == pytest.approx(example("feedback")["result"].females[-1], rel=1e-6)

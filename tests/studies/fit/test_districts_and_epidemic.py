"""The shipped fits to Yogyakarta's districts and to Tainan's epidemic."""

import shutil
from datetime import date

from mpi4py import MPI  # noqa: F401

import numpy as np
import pandas
import pytest

import aedes_fem
from aedes_fem import Scenario
from tests.support import SCENARIOS, real_file


def fit_shipped(city, file, folder, changes):
    """Fit a shipped scenario, and return its findings and its predictions."""
    (folder / "data").symlink_to(real_file(city))
    shutil.copy(SCENARIOS / "field" / city / file, folder)
    scenario = Scenario.load(folder / file, {"output.report": False} | changes)
    answer = aedes_fem.fit(scenario, folder / "out")
    return answer, pandas.read_csv(folder / "out" / "predictions.csv")


def root_mean_square(misses):
    assert misses.notna().all()
    return np.sqrt(np.mean(misses**2))


@pytest.mark.slow
def test_yogyakarta_beats_the_last_three_shares_of_its_untreated_districts(tmp_path):
    changes = {"fit.until": date(2018, 8, 31), "fit.starts": 1, "days": 364}
    changes |= {"domain.cell_size": 50}  # with 70 m, the diffusion's interval is twice as wide
    answer, rows = fit_shipped("yogyakarta", "scenario.toml", tmp_path, changes)
    records = pandas.read_csv(tmp_path / "data" / "AWED_Data.csv")
    records["expected"] = rows.set_index(rows["line"] - 2)["expected"]
    untreated = records.query("Treated == 0 and Date < '2019'").sort_values("Date")
    before = untreated.query("Date < '2018-09'")
    after = untreated.query("Date >= '2018-09'")
    frozen = before.groupby("Cluster").tail(3).groupby("Cluster")["wMel"].mean()

    baseline = root_mean_square(after["Cluster"].map(frozen) - after["wMel"])
    assert len(after) == 46
    assert baseline == pytest.approx(0.0815, abs=1e-4)
    assert root_mean_square(after["expected"] - after["wMel"]) < 0.92 * baseline
    assert answer["parameters"]["parameters.diffusion"]["high"] < 450 / 4  # the default


@pytest.mark.slow
def test_the_r0_of_tainan_agrees_with_the_growth_of_the_fitted_cases(tmp_path):
    answer, rows = fit_shipped("tainan", "epidemic.toml", tmp_path, {})
    records = pandas.read_csv(tmp_path / "data" / "dengue_2015.csv", index_col="week_ending")
    cases = records["cases"]["2015-05-23":]
    assert rows["date"].tolist() == cases.index.tolist()
    fitted = rows.set_index("date")["model_alone"]
    assert root_mean_square(fitted - cases) < 80
    assert not answer["tables"][0]["rejections"]

    # The equation of Euler and Lotka, with the curves of Mordecai et al. (2017) at 29 °C.
    growth = np.log(fitted["2015-07-25"] / fitted["2015-07-11"]) / 14
    incubation = 6.65e-5 * 29 * (29 - 10.68) * np.sqrt(45.9 - 29)
    shelter = 29 + 3.3 / 4
    deaths = 0.09 + 1 / (0.148 * (shelter - 9.16) * (37.73 - shelter))
    stages = [1 / 5.9, 1 / 5, *[3 * incubation + deaths] * 3, deaths]
    r0 = np.prod(1 + growth / np.array(stages))
    analysis = aedes_fem.analyze(Scenario.load(tmp_path / "out" / "fitted.toml"))
    assert analysis["dengue"]["r0"] == pytest.approx(r0, rel=0.01)
    assert analysis["dengue"]["r0"] == pytest.approx(5.2, abs=0.1)

"""Stored data keeps opening. Each numbered folder follows a change of format: never remake one.

A later folder holds only what changed, and is laid over the earlier ones. In 2 the checkpoint has
format 2, and in 3 so have the fields, which are in single precision. In 4 the checkpoint has
format 3, with the counts in an area. 5 adds a run with dengue and replicates, and a fit of it.
"""

import csv
import shutil
from pathlib import Path

import pytest

import aedes_fem
from aedes_fem import InputError, Result
from aedes_fem.base.hdf5 import h5py


@pytest.fixture
def stored(request, tmp_path):
    for number in range(1, getattr(request, "param", 1) + 1):
        sample = Path(__file__).with_name(str(number))
        shutil.copytree(sample, tmp_path / "stored", dirs_exist_ok=True)
    return tmp_path / "stored"


def test_a_scenario_and_its_mesh_give_the_stored_result(stored):
    old, new = (
        Result.load(stored / "finished"),
        aedes_fem.run(stored / "scenario.toml", stored / "new"),
    )
    assert new.females == pytest.approx(old.females, rel=1e-4)
    assert new.probes["trap"]["eggs"] == pytest.approx(old.probes["trap"]["eggs"], rel=1e-4)
    assert sorted(new.field("eggs")) == pytest.approx(sorted(old.field("eggs")), rel=1e-4)


@pytest.mark.parametrize("stored", [1, 2, 3, 4], indirect=True)
def test_a_checkpoint_resumes(stored):
    resumed = aedes_fem.run(stored / "scenario.toml", stored / "stopped", resume=True)
    assert resumed.females == pytest.approx(Result.load(stored / "finished").females, rel=1e-4)
    for day in resumed.field_days():  # from before and after the stop, in the file's own precision
        expected = Result.load(stored / "finished").field("eggs", day)
        assert resumed.field("eggs", day) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("stored", [4], indirect=True)
def test_the_counts_in_an_area_go_on_from_a_checkpoint(stored):
    resumed = aedes_fem.run(stored / "scenario.toml", stored / "stopped", resume=True)
    finished = Result.load(stored / "finished")
    houses = finished.zones["house"]["eggs"]
    assert resumed.areas["houses"]["eggs"] == pytest.approx(houses, rel=1e-4)
    unbroken = aedes_fem.run(stored / "scenario.toml").summary["area_means"]["houses"]
    assert resumed.summary["area_means"]["houses"] == pytest.approx(unbroken, rel=1e-9)


@pytest.mark.parametrize("folder", ["finished", "study"])
def test_results_are_drawn_again(stored, folder):
    assert "A stored scenario" in aedes_fem.report(stored / folder).read_text()


@pytest.mark.parametrize("stored", [5], indirect=True)
def test_cases_and_replicates_open(stored):
    result = Result.load(stored / "outbreak")
    assert result.totals["cases"][-1] == pytest.approx(4.39873, rel=1e-5)
    assert result.replicates.totals["cases"][2, -1] == 3
    assert result.replicates.areas["west"]["females"].shape == (3, 5)
    mesh, densities = result.survivors()
    assert len(densities) == len(mesh.points)
    assert "A stored outbreak" in aedes_fem.report(stored / "outbreak").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("stored", [5], indirect=True)
def test_a_stored_fit_forecasts(stored):
    aedes_fem.forecast(stored / "outbreak.toml", stored / "next", fit=stored / "fit", weeks=1)
    with (stored / "next" / "forecast.csv").open() as file:
        (week,) = csv.DictReader(file)
    assert float(week["expected"]) == pytest.approx(64.875, rel=0.01)  # the traps' steady mean


def test_a_later_checkpoint_is_refused(stored):
    with h5py.File(stored / "stopped" / "checkpoint.h5", "r+") as file:
        file.attrs["format"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        aedes_fem.run(stored / "scenario.toml", stored / "stopped", resume=True)


def test_later_fields_are_neither_read_nor_added_to(stored):
    for folder in ("finished", "stopped"):
        with h5py.File(stored / folder / "fields.h5", "r+") as file:
            file.attrs["format"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        Result.load(stored / "finished").field("eggs")
    with pytest.raises(InputError, match="Upgrade"):
        aedes_fem.run(stored / "scenario.toml", stored / "stopped", resume=True)


def test_a_later_format_is_refused(stored):
    for name in ("finished/summary.json", "town.msh"):
        (stored / name).write_text(
            (stored / name).read_text().replace('"format": ', '"format": 9', 1)
        )
    with pytest.raises(InputError, match="Upgrade"):
        Result.load(stored / "finished")
    with pytest.raises(InputError, match="Upgrade"):
        aedes_fem.check(stored / "scenario.toml")

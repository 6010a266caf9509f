"""Stored data keeps opening. Each numbered folder was written in that format: never remake one."""

import shutil
from pathlib import Path

import pytest

import aedes_fem
from aedes_fem import InputError, Result


@pytest.fixture(params=["1"])
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "stored")


def test_a_scenario_and_its_mesh_give_the_stored_result(stored):
    old, new = (
        Result.load(stored / "finished"),
        aedes_fem.run(stored / "scenario.toml", stored / "new"),
    )
    assert new.females == pytest.approx(old.females, rel=1e-4)
    assert new.probes["trap"]["eggs"] == pytest.approx(old.probes["trap"]["eggs"], rel=1e-4)
    assert sorted(new.field("eggs")) == pytest.approx(sorted(old.field("eggs")), rel=1e-4)


def test_a_checkpoint_resumes(stored):
    resumed = aedes_fem.run(stored / "scenario.toml", stored / "stopped", resume=True)
    assert resumed.females == pytest.approx(Result.load(stored / "finished").females, rel=1e-4)


@pytest.mark.parametrize("folder", ["finished", "study"])
def test_results_are_drawn_again(stored, folder):
    assert "A stored scenario" in aedes_fem.report(stored / folder).read_text()


def test_a_later_format_is_refused(stored):
    for name in ("finished/summary.json", "town.msh"):
        (stored / name).write_text(
            (stored / name).read_text().replace('"format": ', '"format": 9', 1)
        )
    with pytest.raises(InputError, match="Upgrade"):
        Result.load(stored / "finished")
    with pytest.raises(InputError, match="Upgrade"):
        aedes_fem.check(stored / "scenario.toml")

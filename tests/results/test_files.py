import csv
import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import pyvista
from shapely import box
from support import TIME_LIMIT, command, saved, town, write_map

import aedes_fem
from aedes_fem import Result
from aedes_fem.results import fields, packing

SPECIES = ["eggs", "aquatic", "females", "males", "gm_males"]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    command(
        "run",
        saved(town(days=4.5, output__fields_every=2), folder),
        "--out",
        folder / "out",
        ranks=2,
    )
    return Result.load(folder / "out")


def table(path):
    return list(csv.reader(path.read_text().splitlines()))


def test_the_tables_follow_the_contract(result):
    header, *rows = table(result.folder / "totals.csv")
    assert header == ["day", *SPECIES]
    assert [row[0] for row in rows] == ["0", "1", "2", "3", "4", "4.5"]
    assert table(result.folder / "zones.csv")[0] == ["day", "zone", *SPECIES]
    assert result.zones["house"]["eggs"] + result.zones["street"]["eggs"] == pytest.approx(
        result.totals["eggs"]
    )


def test_the_summary_holds_a_scenario_that_runs_again(result):
    summary = json.loads((result.folder / "summary.json").read_text())
    assert {
        "format",
        "versions",
        "ranks",
        "mesh",
        "steps",
        "timings",
        "lowest_value",
    } <= summary.keys()
    again = aedes_fem.run(aedes_fem.Scenario.from_dict(summary["scenario"]))
    assert again.females == pytest.approx(result.females, rel=1e-3)


def test_pyvista_opens_one_dataset_whose_integrals_are_the_totals(result):
    reader = pyvista.get_reader(result.folder / "fields.xdmf")
    assert list(reader.time_values) == [0, 2, 4, 4.5]
    for day in reader.time_values:
        reader.set_active_time_value(day)
        grid = reader.read()
        assert isinstance(grid, pyvista.UnstructuredGrid)
        assert (set(grid.point_data), set(grid.cell_data)) == (
            set(SPECIES[2:]),
            {"zone", *SPECIES[:2]},
        )
        integrals = grid.integrate_data()
        for name in SPECIES:
            assert integrals[name][0] == pytest.approx(
                np.interp(day, result.days, result.totals[name])
            )


def test_an_interval_opens_too(tmp_path):
    aedes_fem.run(town(domain={"interval": 50}, parameters=None, release=[]), tmp_path)
    grid = pyvista.read(tmp_path / "fields.xdmf")
    assert grid.integrate_data()["eggs"][0] == pytest.approx(50 * 15.0457, rel=1e-5)


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView's pvpython is not installed")
@pytest.mark.parametrize("packed", [False, True])
def test_paraview_opens_it_with_each_reader(result, packed, tmp_path, monkeypatch):
    if packed:
        monkeypatch.setattr(fields, "_LARGE", 0)
        monkeypatch.setattr(packing, "_SHORTEST", 0)
        result = aedes_fem.run(town(days=4.5, output__fields_every=2), tmp_path / "out")
    (tmp_path / "look.py").write_text(f"""
from paraview.simple import *
path = {str(result.folder / "fields.xdmf")!r}
third = Xdmf3ReaderS(FileName=[path]), Xdmf3ReaderT(FileName=[path])
for reader in XDMFReader(FileNames=[path]), *third:
    reader.UpdatePipeline(4.5)
    names = sorted(reader.PointData.keys() + reader.CellData.keys())
    peak = round(reader.PointData["gm_males"].GetRange()[1], 3)
    print(reader.GetDataInformation().GetNumberOfPoints(), names, peak)
print(list(XDMFReader(FileNames=[path]).TimestepValues))
""")
    environment = {"PATH": os.defpath, "HOME": str(tmp_path)}
    done = subprocess.run(
        [shutil.which("pvpython"), tmp_path / "look.py"],
        env=environment,
        capture_output=True,
        text=True,
        timeout=TIME_LIMIT,
    )
    peak = round(result.field("gm_males").max(), 3)
    line = f"{len(result.mesh().points)} {sorted([*SPECIES, 'zone'])} {peak}"
    assert done.stdout.splitlines() == [line, line, line, "[0.0, 2.0, 4.0, 4.5]"], done.stderr


def test_odd_zone_names_stay_text(tmp_path):
    names = ["=SUM(A1)", 'a,"b" <c> $x^$']
    zones = [(box(10 * n, 0, 10 * n + 10, 10), name) for n, name in enumerate(names)]
    scenario = town(
        domain={"map": write_map(tmp_path / "map.geojson", zones)},
        parameters=None,
        release=[],
        days=1,
    )
    aedes_fem.run(scenario.with_changes({"output.report": True}), tmp_path / "out")
    assert [row[1] for row in table(tmp_path / "out" / "zones.csv")[1:3]] == ["'=SUM(A1)", names[1]]
    assert list(Result.load(tmp_path / "out").zones) == names
    assert "<c>" not in (tmp_path / "out" / "report.html").read_text()

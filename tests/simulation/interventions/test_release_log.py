import json
import os
import re
import signal
from datetime import date

from mpi4py import MPI

import numpy as np
import pytest
from pyproj import Transformer
from shapely import box
from support import (
    command,
    final_state,
    linear_model,
    problem_of,
    real_file,
    refusal,
    saved,
    write_map,
)

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.base.errors import Interrupted
from aedes_fem.scenario.identity import identity
from aedes_fem.simulation.interventions import release_log
from aedes_fem.simulation.overview import describe_problem
from aedes_fem.simulation.setup.build import build_problem, mesh_for

LOG = """\
Site,East,North,When,Cups A,Cups B,Status
a,10,20,02/03/24,100,10,done
b,55.5,31.2,02/03/24,40.5,0,Done
c,,,02/03/24,,,cancelled
a,10,20,28/02/24,7,3,done
d,90,50,05/03/24,0,0,done
e,100,60,04/03/24,20,5,done
f,100,60,04/03/24,30,5,done
"""
READING = {
    "columns": {"date": "when", "count": ["Cups A", "Cups B"]},
    "keep": {"status": "DONE"},
}
# 2024 is a leap year, so 2 March is 3 days after 28 February.
WRITTEN_OUT = [(0, 10, 20, 10), (3, 10, 20, 110), (3, 55.5, 31.2, 40.5), (5, 100, 60, 60)]


def logged(folder, text=LOG, release=None, **content):
    (folder / "log.csv").write_text(text)
    usual = {"model": "wolbachia", "days": 8, "start": date(2024, 2, 28)}
    usual |= {"domain": {"rectangle": [100, 60], "cell_size": 10}, "output": {"report": False}}
    settings = (READING if text is LOG else {}) | (release or {})
    usual["release"] = [{"species": "infected", "log": "log.csv"} | settings]
    return Scenario.from_dict(usual | content, folder)


def pulses(scenario):
    return {float(p.days[0]): p.amount for p in problem_of(scenario).schedule.pulses}


def test_a_log_equals_its_releases_written_out(tmp_path):
    scenario = logged(tmp_path, release={"scale": 0.5})
    tables = [
        {"species": "infected", "start": day, "count": count / 2, "where": {"points": [[x, y]]}}
        for day, x, y, count in WRITTEN_OUT
    ]
    problem, result, state = final_state(scenario)
    _, expected, expected_state = final_state(scenario.with_changes({"release": tables}))
    for name in state:
        assert state[name] == pytest.approx(expected_state[name], rel=1e-9)
        assert result.totals[name] == pytest.approx(expected.totals[name], rel=1e-9)
    assert len(problem.schedule.pulses) == 3
    assert problem.warnings == []
    assert result.summary["released"] == {"infected": pytest.approx(110.25)}
    assert result.summary["release_places"][0]["points"] == [[10, 20], [55.5, 31.2], [100, 60]]
    assert (
        "infected, 220.5 times 0.5 from 6 rows of log.csv, 3 times, from day 0 to 5, at 3 points"
    ) in describe_problem(problem)


def test_a_well_mixed_log_decays_as_it_should(tmp_path):
    content = {"model": linear_model(tmp_path), "parameters": {"growth": -0.1}}
    scenario = logged(tmp_path, release={"species": "u"}, solver={"well_mixed": True}, **content)
    days = np.arange(9)
    exact = sum(n * np.exp(-0.1 * (days - day)) * (days > day) for day, _, _, n in WRITTEN_OUT)
    assert aedes_fem.run(scenario).totals["u"] == pytest.approx(exact, rel=1e-7)


def centre_of(problem):
    """Return the count and the centre of mass of the first pulse, in local metres."""
    space, pulse = problem.space, problem.schedule.pulses[0]
    axes = space.points[space.site_vertex].T
    return [pulse.amount, *(pulse.density.integral(space, axis) for axis in axes)]


def test_a_log_without_positions_is_spread_over_where(tmp_path):
    scenario = logged(tmp_path, "day,count\n1,5\n1,6\n", {"where": {"box": [0, 0, 30, 20]}})
    assert centre_of(problem_of(scenario)) == pytest.approx([11, 15, 10])


def test_a_log_on_an_interval(tmp_path):
    scenario = logged(tmp_path, "x,day,count\n12,1,1\n52,1,3\n", domain={"interval": 100})
    assert centre_of(problem_of(scenario)) == pytest.approx([4, 42])


def test_degrees_beside_a_projected_map_which_they_do_not_refine(tmp_path):
    x, y = Transformer.from_crs(4326, 31983, always_xy=True).transform(-45.5, -21.25)
    town = write_map(
        tmp_path / "town.geojson", [(box(x - 90, y - 50, x + 70, y + 99), "house")], "EPSG:31983"
    )
    domain = {"map": town, "cell_size": 40, "release_cell_size": 2}
    scenario = logged(tmp_path, "lat,lon,day,n\n-21.25,-45.5,0,9\n", domain=domain)
    problem = problem_of(scenario)
    east, north = problem.space.mesh.frame.origin
    assert centre_of(problem) == pytest.approx([9, x - east, y - north])
    bare = mesh_for(scenario.without_interventions(), MPI.COMM_WORLD)
    assert problem.mesh_file.facts()["vertices"] == bare.facts()["vertices"]


@pytest.mark.parametrize(
    ("text", "release", "expected"),
    [
        ("Release date;Number released\n2024-03-01 09:30;1,5\n2024-03-01 16:00;2\n", {}, {2: 3.5}),
        ("Data\tQuantidade\n1/3/24\t4\n", {"date_order": "day-first"}, {2: 4}),
        ("date,count\n3/1/24,4\n", {"date_order": "month-first"}, {2: 4}),
        ("x,y,date,day,count\n0,0,45352,1,4\n", {}, {2: 4}),
        ("day,mosquitoes\n2.5,4\n0,1\n", {}, {0: 1, 2.5: 4}),
        ("day,count\n-3,1\n1,2\n2,3\n5,4\n99,5\n", {"start": 2, "end": 5}, {2: 3}),
        ("day,count,round\n1,2,1.0\n2,3,2\n3,4,3\n", {"keep": {"round": [1, 3]}}, {1: 2, 3: 4}),
    ],
)
def test_spellings_and_cuts(tmp_path, caplog, text, release, expected):
    assert pulses(logged(tmp_path, text, release)) == expected
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("day,count\n-1,10\n0,1\n8,200\n", {0: 1}, "2 of the 3 rows of log.csv, with 210 mosq"),
        ("x,y,day,count\n1,1,50,10\n", {}, "1 of the 1 rows"),
        ("x,y,day,count\n1,1,5,0\n", {}, "nothing is released"),
        ("x,y,day,count\n1,1,2,5\n2,1,2,5\n1,1,2,5\n", {2: 15}, "line 4 repeats line 2"),
        ("x,y,day,count,sex\n1,1,2,5,F\n1,1,2,5,M\n", {2: 10}, "'sex' holds 'F', 'M'"),
        ("gps e,gps n,day,count\n1,1,2,5\n", {2: 5}, "found no positions"),
    ],
)
def test_doubtful_rows_are_warned_of_each_time(tmp_path, caplog, text, expected, warning):
    scenario = logged(tmp_path, text)
    assert pulses(scenario) == expected
    assert caplog.text.count(warning) == 1
    (again,) = problem_of(scenario).warnings
    assert warning in again


@pytest.mark.parametrize(
    ("text", "release", "message"),
    [
        ("x,y,day,count\n1,1,1,5\n1,1,2,\n", {}, "line 3: there is no value under 'count'"),
        ("x,y,day,count\n1,1,,5\n", {}, "line 2: there is no value under 'day'"),
        ("x,y,day,count\n1,NA,1,5\n", {}, "line 2: there is no value under 'y'"),
        ("x,y,day,count\n1,1,1,-5\n", {}, "line 2: 'count' cannot be negative"),
        ("x,y,day,count\n1,1,1,5\n1,61,1,7\n", {}, "line 3: .* outside the map.* 1 of 2 rows.* 7 "),
        ("date,count\n01/03/24,5\n", {}, "ambiguous.*release.0.date_order"),
        ("date,count\n2024-03-01,5\n3,5\n", {}, "line 3: '3' is not a date"),
        ("year,month,day,count\n2024,3,1,5\n", {}, "part of a date"),
        ("week,count\n1,5\n", {"columns": {"date": "week"}}, "part of a date"),
        ("day,total,NoFemales\n1,5,2\n", {}, "'NoFemales'. Choose with release.0.columns.count"),
        ("day,cups\n1,5\n", {}, 'for the count.*release.0.columns.count = "cups"'),
        ("x,day,count\n1,1,5\n", {}, "no column for y"),
        ("y,day,count\n1,1,5\n", {}, "no column for x"),
        ("day,a\n1,5\n", {"columns": {"count": ["a", "A"]}}, "'a' twice"),
        ("day,a\n1,5\n", {"columns": {"count": ["a", "b"]}}, "'b' is not a column"),
        (LOG, {"keep": {"Status": "ok"}}, "holds only 'Done', 'cancelled', 'done'"),
        (LOG, {"keep": {"Status": "cancelled", "Site": "a"}}, "no row meets all"),
        (LOG, {"where": {"circle": [5, 5, 5]}}, "has its own positions"),
        (LOG, {"every": 7}, "remove every"),
        (LOG, {"count": 7}, "found count and log"),
        (LOG, {"columns": {"share": "a"}}, "not 'share'"),
        (LOG, {"columns": {"date": ["a", "b"]}}, "only count takes names"),
        (LOG, {"log": "absent.csv"}, "absent.csv"),
        ("day,count\n1,5\n", {"log": None, "count": 5, "scale": 2}, "scale applies to a log only"),
    ],
)
def test_refusals(tmp_path, text, release, message):
    with pytest.raises(InputError, match=message):
        problem_of(logged(tmp_path, text, release))


def test_dates_need_a_start_and_optimize_needs_a_release_to_move(tmp_path):
    with pytest.raises(InputError, match="start = 2024-02-28"):
        problem_of(logged(tmp_path, start=None))
    with pytest.raises(InputError, match=r"release\.0, which is a log"):
        aedes_fem.optimize(logged(tmp_path), tmp_path / "out", points=2, budget=100)


def test_a_log_is_read_and_located_once_until_it_changes(tmp_path, monkeypatch):
    scenario = logged(tmp_path, "x,y,day,count\n1,1,1,5\n")
    first, before = problem_of(scenario), identity(scenario)
    assert identity(Scenario.load(saved(scenario, tmp_path))) == before

    def again(changes):
        changed = scenario.with_changes(changes)
        return centre_of(build_problem(changed, MPI.COMM_WORLD, first.mesh_file, first.space))

    with monkeypatch.context() as patch:
        patch.delattr(release_log, "read_release_log")
        patch.delattr(release_log, "locate")
        assert again({"release.0.scale": 3}) == pytest.approx([15, 1, 1])
    (tmp_path / "log.csv").write_text("x,y,day,count\n9,1,1,6\n")
    assert again({}) == pytest.approx([6, 9, 1])
    assert identity(scenario) != before


@pytest.mark.slow
def test_resuming_between_dates_and_sweeping_the_scale(tmp_path):
    scenario, out = logged(tmp_path), tmp_path / "out"
    with pytest.raises(Interrupted):
        aedes_fem.run(
            scenario, out, progress=lambda day, _: day >= 3 and os.kill(os.getpid(), signal.SIGTERM)
        )
    (tmp_path / "log.csv").write_text(LOG.replace("40.5", "41"))
    with pytest.raises(InputError, match=r"release\.0\.log was a file"):
        aedes_fem.run(scenario, out, resume=True)
    (tmp_path / "log.csv").write_text(LOG)
    resumed, unbroken = aedes_fem.run(scenario, out, resume=True), aedes_fem.run(scenario)
    assert resumed.totals["infected"] == pytest.approx(unbroken.totals["infected"], rel=1e-9)
    assert resumed.summary["released"] == {"infected": 220.5}
    varied = saved(scenario.with_changes({"sweep.vary": {"release.0.scale": [2, 4]}}), tmp_path)
    printed, _ = command("sweep", varied, "--out", tmp_path / "sweep")
    assert re.search(r"scale = 2 .* 441\n.*scale = 4 .* 882\n", printed)


@pytest.mark.slow
def test_two_ranks_and_the_page(tmp_path):
    scenario = logged(tmp_path, output={"report": True}, solver={"step": 0.25})
    alone = aedes_fem.run(scenario)
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "two", ranks=2)
    summary = json.loads((tmp_path / "two" / "summary.json").read_text())
    assert summary["final"] == pytest.approx(alone.summary["final"], rel=1e-6)
    assert summary["released"] == {"infected": 220.5}
    assert summary["baseline"]["totals"]["infected"][-1] == 0
    assert "log: log.csv" in (tmp_path / "two" / "report.html").read_text()
    off = logged(tmp_path, "x,y,day,count\n1,1,1,5\n500,1,1,5\n")
    assert "line 3" in refusal("check", saved(off, tmp_path), ranks=2)


@pytest.mark.slow
def test_the_cairns_records_as_published():
    file = real_file("cairns/releases_combined_final.txt")
    content = {"model": "wolbachia", "days": 120, "start": date(2013, 1, 1)}
    content["domain"] = {"bbox": [145.748, -16.932, 145.777, -16.905], "cell_size": 100}
    content["release"] = [
        {"species": "infected", "log": file, "columns": {"count": sex}}
        for sex in ("NoFemales", "NoMales")
    ]
    problem = problem_of(Scenario.from_dict(content))
    assert problem.warnings == []
    by_sex = np.loadtxt(file, skiprows=1, usecols=(6, 7)).sum(axis=0)
    # Its 374 sites have 360 positions, as they are rounded.
    for found, total in zip(problem.schedule.replays.values(), by_sex, strict=True):
        assert (found.rows, len(found.pulses), len(found.points)) == (1942, 15, 360)
        assert sum(pulse.amount for pulse in found.pulses) == pytest.approx(total)
        assert [found.pulses[end].days[0] for end in (0, -1)] == [9, 107]

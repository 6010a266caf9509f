"""A run with `[chance]`: its files, its odds, its page, and stopping and resuming it."""

import math
import os
import signal
import time

import numpy as np
import pandas
import pytest
from chance.colony import DAYS, FOUNDERS, all_dead, colony, is_near
from support import TIME_LIMIT, command, kill, model_file, refusal, saved, started, town

import aedes_fem
from aedes_fem import InputError, Interrupted, Result
from aedes_fem.chance import ensemble

TABLES = ("replicates.csv", "replicate-areas.csv", "elimination.csv")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return aedes_fem.run(colony(output__report=True), tmp_path_factory.mktemp("colony"))


def assert_same_tables(folder, other):
    for name in TABLES:
        assert (folder / name).read_bytes() == (other / name).read_bytes(), name


def test_the_odds_by_day_are_exact_and_follow_from_the_table(finished):
    table = pandas.read_csv(finished.folder / "replicates.csv")
    assert list(table) == ["replicate", "day", "females"]
    assert table.replicate.unique().tolist() == list(range(600))
    none_left = (table.females == 0).groupby(table.day).mean()
    assert is_near(none_left[5], all_dead(days=5))
    assert is_near(none_left[DAYS], all_dead())

    by_day = pandas.read_csv(finished.folder / "elimination.csv")
    np.testing.assert_allclose(by_day[by_day.area.isna()].none_left, none_left)
    on_the_map, far = finished.summary["chance"]["fates"]
    assert finished.summary["chance"]["elimination"]["chance"] == none_left[DAYS]
    assert on_the_map["came_back"]["count"] == 0
    assert on_the_map["never_there"]["chance"] == none_left[1]  # all died before the first row
    assert far["never_there"]["count"] == 600


def test_a_return_is_told_from_survival():
    again = {"species": "females", "count": 1, "start": 8}
    releases = [*colony().to_dict()["release"], again]
    result = aedes_fem.run(colony(release=releases, solver__well_mixed=True))
    fate = result.summary["chance"]["fates"][0]
    newcomer_lives = math.exp(-0.2 * (DAYS - 8))
    assert is_near(fate["came_back"]["chance"], all_dead(days=8) * newcomer_lives)
    assert is_near(fate["none_left"]["chance"], all_dead() * (1 - newcomer_lives))


def test_the_deterministic_files_are_unchanged(finished, tmp_path):
    plain = aedes_fem.run(colony(chance=None), tmp_path)
    for name in ("totals.csv", "zones.csv", "areas.csv"):
        assert (tmp_path / name).read_bytes() == (finished.folder / name).read_bytes()
    np.testing.assert_array_equal(plain.field("females"), finished.field("females"))
    with pytest.raises(InputError, match="no replicates"):
        _ = plain.replicates


def test_a_script_gets_the_same_replicates_from_the_folder(finished):
    loaded = Result.load(finished.folder).replicates
    np.testing.assert_array_equal(loaded.totals["females"], finished.replicates.totals["females"])
    assert loaded.areas["far, end"]["females"].shape == (600, DAYS + 1)


def test_survivors_and_the_first_fields_hold_the_counts_in_the_right_place(finished):
    mesh, densities = finished.survivors()
    (a, b), (c, d) = (mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]).T
    areas = np.abs(a * d - b * c) / 2
    counts = finished.replicates.totals["females"]
    last = counts[:, -1]
    assert densities[mesh.cells].mean(axis=1) @ areas == pytest.approx(last[last > 0].mean())
    assert not densities[mesh.points[:, 0] > 100].any()

    first = Result(finished.days, finished.totals, {}, {}, {}, finished.folder / "replicate-0")
    totals = [first.field("females", day)[mesh.cells].mean(axis=1) @ areas for day in first.days]
    np.testing.assert_allclose(totals, counts[0], atol=1e-9)
    assert 0 < max(totals) <= FOUNDERS + 1e-9
    assert "fields.h5" in (first.folder / "fields.xdmf").read_text()


def test_the_page_has_the_odds(finished):
    text = (finished.folder / "report.html").read_text()
    count = finished.summary["chance"]["elimination"]["count"]
    for words in (f"in {count} of 600 replicates", "came back", "Where the survivors were"):
        assert words in text


@pytest.mark.parametrize("well_mixed", [False, True])
def test_a_stopped_run_keeps_its_finished_replicates(tmp_path, monkeypatch, well_mixed):
    scenario = colony(solver__well_mixed=well_mixed, chance__replicates=300, days=3)
    unbroken = aedes_fem.run(scenario, tmp_path / "unbroken")
    out = tmp_path / "out"

    def stop(done, total):
        if done > 0.7 * total:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(Interrupted, match="--resume"):
        aedes_fem.run(scenario, out, progress=stop)
    with pytest.raises(InputError, match="no finished run"):
        Result.load(out)

    made = []
    simulate_batch = ensemble.simulate_batch

    def counted(*arguments):
        batch = simulate_batch(*arguments)
        made.extend(replicate.number for replicate in batch)
        return batch

    monkeypatch.setattr(ensemble, "simulate_batch", counted)
    aedes_fem.run(scenario, out, resume=True)
    assert made == list(range(150, 300))
    assert_same_tables(out, unbroken.folder)
    assert {path.name for path in out.rglob("*")} == {p.name for p in unbroken.folder.rglob("*")}

    aedes_fem.run(scenario.with_changes({"chance": None}), out, overwrite=True)
    assert not [*out.glob("*replicate*"), *out.glob("elimination*"), *out.glob("survivors*")]


def test_an_ambiguous_model_is_refused_before_earlier_results_are_cleared(tmp_path):
    path = model_file(
        tmp_path,
        'u = Species("females")\nmodel = Model(name="net", rates={u: sin(u - 1) * u})',
    )
    (tmp_path / "totals.csv").write_text("earlier")
    with pytest.raises(InputError, match="births"):
        aedes_fem.run(colony(model=path), tmp_path, overwrite=True)
    assert (tmp_path / "totals.csv").read_text() == "earlier"
    with pytest.raises(InputError, match="births"):
        aedes_fem.check(colony(model=path))


@pytest.mark.slow
def test_ranks_and_a_kill_change_no_replicate(tmp_path):
    scenario = town(
        days=4,
        initial={"state": "steady"},
        area=[{"name": "corner", "where": {"box": [0, 0, 50, 50]}}],
        chance={"replicates": 130},
    )
    path = saved(scenario, tmp_path)
    alone = aedes_fem.run(scenario, tmp_path / "alone")
    out = tmp_path / "out"

    with started("run", path, "--out", out, ranks=2) as process:
        deadline = time.monotonic() + TIME_LIMIT
        while not any(out.glob("finished-replicates/[!.]*.npz")):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.01)
        kill(process)
    assert not (out / "summary.json").exists()
    assert "chance.seed" in refusal("run", path, "--out", out, "--resume", "--set", "chance.seed=1")
    printed, _ = command("run", path, "--out", out, "--resume", ranks=3)
    assert "of 130 replicates" in printed
    assert_same_tables(out, alone.folder)
    np.testing.assert_array_equal(Result.load(out).survivors()[1], alone.survivors()[1])

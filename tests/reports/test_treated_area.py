"""A run's page gives its outcome where it is treated, though the scenario names no area."""

import html

import pytest
from dengue.epidemics import PATCHY, epidemic
from support import command, saved

import aedes_fem
from aedes_fem import Result, Simulation
from aedes_fem.base.errors import Interrupted
from aedes_fem.reports.pages.warning_words import with_names
from aedes_fem.results.checkpoint import read_checkpoint
from aedes_fem.simulation import run as runs
from aedes_fem.simulation.observers import counts

SPRAY = {"kill_rate": 0.2, "minutes": 10 * 24 * 60, "start": 2}
# With the land around the trap, they treat from 110 to 545 m. No end lies on a vertex.
OVERLAPPING = {
    "spray": [SPRAY | {"where": {"box": [110, 320]}}, SPRAY | {"where": {"box": [310, 365]}}],
    "trap": [{"where": {"points": [[445]]}, "clears": 1, "radius": 30}],
}


def treated(**changes):
    return epidemic(**{"days": 20, "parameters__usual": PATCHY, **OVERLAPPING, **changes})


@pytest.fixture(scope="module")
def named():
    return aedes_fem.run(treated(area=[{"name": "it", "where": {"box": [110, 545]}}]))


def assert_counts_as_named(result, named, rel=1e-9):
    summary = result.summary
    area = summary["treated_area"]
    untreated = summary["baseline"]["treated_area"]
    assert area["size"] == pytest.approx(435)
    assert area["days"] == named.days.tolist()
    assert area["mean"] == pytest.approx(named.summary["area_means"]["it"], rel=rel)
    for species, by_day in named.areas["it"].items():
        assert area["counts"][species] == pytest.approx(by_day, rel=rel)
        expected = named.summary["baseline"]["areas"]["it"][species]
        assert untreated["counts"][species] == pytest.approx(expected, rel=rel)


def test_the_page_leads_with_the_treated_area_and_no_table_has_it(named, tmp_path):
    result = aedes_fem.run(treated(output__report=True, spray__0__cost=1), tmp_path)
    assert_counts_as_named(Result.load(tmp_path), named)
    assert not (tmp_path / "areas.csv").exists()
    assert not result.areas
    assert "area_cases_averted" not in result.summary
    page = html.unescape((tmp_path / "report.html").read_text())
    assert f"In the treated area there are {named.areas['it']['cases'][-1]:.2f}"[:-1] in page
    assert "Cases averted in the treated area" in page
    assert "leaves out the 2nd spray (spray.1), the trap (trap.0), for which" in page
    assert "the 43.5% of the map" in page


@pytest.mark.parametrize(
    "changes",
    [
        {"spray": [SPRAY]},
        {"spray": [SPRAY | {"where": {"box": [0, 1000]}}]},
        {"area": [{"name": "it", "where": {"box": [110, 545]}}]},
        {"solver__well_mixed": True},
        {"release": [{"species": "females", "count": 1, "where": {"box": [0, 9]}, "shift": ["t"]}]},
        {
            "spray": [],
            "trap": [],
            "release": [{"species": "infectious_visitors", "count": 1, "where": {"box": [0, 9]}}],
        },
    ],
)
def test_nothing_is_counted_without_a_fixed_part_of_the_map_that_has_no_name(changes, tmp_path):
    result = aedes_fem.run(treated(days=1, output__baseline=False, **changes), tmp_path)
    assert "treated_area" not in result.summary


def stop_after_day_5(scenario, folder):
    def stop(day, _):
        if day > 5:
            raise Interrupted("stopped")

    with pytest.raises(Interrupted):
        aedes_fem.run(scenario, folder, progress=stop)
    assert read_checkpoint(folder).notes["ledger"]["day"] > 4


def test_a_resumed_run_keeps_its_counts(named, tmp_path):
    scenario = treated(output__checkpoint_seconds=0)
    stop_after_day_5(scenario, tmp_path)
    assert_counts_as_named(aedes_fem.run(scenario, tmp_path, resume=True), named, rel=1e-3)


def test_a_checkpoint_without_those_counts_gives_none(tmp_path, monkeypatch):
    scenario = treated(output__checkpoint_seconds=0)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(runs, "treated_area", lambda _: None)
        stop_after_day_5(scenario, tmp_path)
    assert "treated_area" not in aedes_fem.run(scenario, tmp_path, resume=True).summary


def test_a_long_run_keeps_fewer_rows_and_a_script_amends_the_first(tmp_path, monkeypatch):
    monkeypatch.setattr(counts, "_TREATED_ROWS", 3)
    with Simulation(treated(), out=tmp_path) as simulation:
        simulation.advance(0)
        simulation.set("females", 0.1)
        simulation.advance(20)
        area = simulation.result().summary["treated_area"]
    assert area["days"] == [0, 7, 14, 20]
    assert area["counts"]["females"][0] == pytest.approx(43.5)


@pytest.mark.slow
def test_two_ranks_count_the_same(named, tmp_path):
    command("run", saved(treated(), tmp_path), "--out", tmp_path / "out", ranks=2)
    assert_counts_as_named(Result.load(tmp_path / "out"), named, rel=1e-3)


@pytest.mark.parametrize(
    ("warning", "shown"),
    [
        ("it leaves out spray.1.", "it leaves out the 2nd spray (spray.1)."),
        ("release.0.cost is ignored", "the release's cost (release.0.cost) is ignored"),
        ("trap.0.where.file: no", "the trap's place (trap.0.where.file): no"),
        ("'spray.0', 'trap.0'", "the 1st spray (spray.0), the trap (trap.0)"),
        ("'release.0.csv' and data/trap.1", "'release.0.csv' and data/trap.1"),
    ],
)
def test_a_warning_names_a_table_in_words_before_its_key(warning, shown):
    assert with_names(warning, {"spray": [{}, {}], "release": [{}]}) == shown

"""Dengue with the other features of a run."""

from mpi4py import MPI

import numpy as np
import pytest
from dengue.epidemics import HALVES, PATCHY, RESIDENTS, epidemic
from shapely import box
from support import write_map

import aedes_fem
from aedes_fem.models import load_model, model_names
from aedes_fem.simulation.run import simulate
from aedes_fem.simulation.setup.build import build_problem

SPRAY = [{"kill_rate": 0.1, "where": {"box": [0, 500]}}]
WITH_FEMALES = sorted(set(model_names()) - {"mendelian", "wolbachia", "sit-replacement"})


def residents(counts):
    return sum(counts[name] for name in RESIDENTS)


def test_people_are_conserved_and_visitors_are_neither_residents_nor_cases():
    changes = {"people": "0.04 * x / 1000", "imports": 0.1, "away": 0.4, "waning_rate": 0.02}
    result = aedes_fem.run(
        epidemic(parameters__usual=PATCHY, area=HALVES, dengue={"immune": 0.3, **changes})
    )
    assert residents(result.totals) == pytest.approx(20, rel=1e-7)
    assert residents(result.areas["left"]) == pytest.approx(5, rel=1e-2)
    assert np.ptp(residents(result.areas["left"])) < 1e-6
    assert result.totals["infectious_visitors"][-1] == pytest.approx(0.5, rel=1e-3)
    assert result.totals["cases"][-1] > 1

    harmless = aedes_fem.run(epidemic(dengue={**changes, "to_people": 0}))
    assert harmless.summary["cases"] == 0


def test_nobody_lives_or_is_bitten_on_water(tmp_path):
    zones = [(box(0, 0, 60, 40), "house"), (box(60, 0, 100, 40), "water")]
    domain = {"map": write_map(tmp_path / "map.geojson", zones), "cell_size": 20}
    result = aedes_fem.run(epidemic(domain=domain, days=20, dengue__away=0.3))
    assert residents(result.totals) == pytest.approx(0.02 * 2400)
    assert not result.zones["water"]["cases"].any()
    assert result.zones["house"]["cases"][-1] == result.summary["cases"] > 0


def test_the_baseline_keeps_the_virus_and_gives_the_cases_averted():
    visitors = {"species": "infectious_visitors", "count": 0.2, "where": {"box": [0, 100]}}
    untreated = epidemic(area=HALVES, dengue__imports=0.01, release=[visitors])
    alone = aedes_fem.run(untreated)
    assert alone.summary["baseline"] is None

    treated = aedes_fem.run(untreated.with_changes({"spray": SPRAY}))
    averted = alone.summary["cases"] - treated.summary["cases"]
    assert treated.summary["cases_averted"] == pytest.approx(averted, rel=1e-6)
    by_area = treated.summary["area_cases_averted"]
    assert by_area["left"] + by_area["right"] == pytest.approx(averted, rel=1e-6)
    assert by_area["left"] > 10 * by_area["right"] > 0


def test_a_run_goes_on_from_another_and_counts_its_own_cases(tmp_path):
    fine = {"solver__tolerance": 1e-5}
    whole = aedes_fem.run(epidemic(**fine))
    first = aedes_fem.run(epidemic(days=30, **fine), tmp_path / "first")
    second = aedes_fem.run(epidemic(days=30, initial={"from": tmp_path / "first"}, **fine))
    both = first.summary["cases"] + second.summary["cases"]
    assert both == pytest.approx(whole.summary["cases"], rel=1e-3)
    assert any("in place of dengue.immune" in warning for warning in second.summary["warnings"])

    doubled = epidemic(days=1, initial={"from": tmp_path / "first"}, dengue={"people": 0.04})
    totals = aedes_fem.run(doubled).totals
    assert totals["immune_people"][0] == pytest.approx(2 * first.totals["immune_people"][-1])

    without = epidemic(days=1, initial={"from": tmp_path / "first"}, dengue=None)
    warnings = aedes_fem.run(without, tmp_path / "without").summary["warnings"]
    assert len([warning for warning in warnings if "initial.from" in warning]) == 1
    again = aedes_fem.run(epidemic(initial={"from": tmp_path / "without"}, **fine))
    assert again.summary["cases"] == pytest.approx(whole.summary["cases"], rel=1e-6)


@pytest.mark.slow
def test_a_resumed_run_a_simulation_and_a_well_mixed_run_agree(tmp_path):
    scenario = epidemic(dengue__imports=0.01, dengue__away=0.5, output__checkpoint_seconds=0)
    scenario = scenario.with_changes({"days": 20})
    cases = aedes_fem.run(scenario).summary["cases"]

    def stop_halfway(day, _):
        if day > 10:
            raise aedes_fem.RunError("stopped")

    with pytest.raises(aedes_fem.RunError, match="stopped"):
        aedes_fem.run(scenario, tmp_path, progress=stop_halfway)
    resumed = aedes_fem.run(scenario, tmp_path, resume=True)
    assert resumed.summary["cases"] == pytest.approx(cases, rel=1e-6)
    mixed = aedes_fem.run(scenario, well_mixed=True)
    assert mixed.summary["cases"] == pytest.approx(cases, rel=1e-3)

    with aedes_fem.Simulation(scenario) as sim:
        sim.advance(7.3)
        assert sim.result().summary["cases"] == pytest.approx(sim.totals["cases"])
        with pytest.raises(aedes_fem.InputError, match="no state is steady"):
            sim.solve_steady()
        sim.advance(20)
        assert sim.totals["cases"] == pytest.approx(cases, rel=1e-3)


def test_a_periodic_start_is_of_the_mosquitoes_alone():
    seasons = epidemic(
        days=5,
        parameters__usual="0.04 * (1 + 0.5 * sin(2 * pi * t / 30))",
        initial={"state": "periodic", "period": 30},
        dengue__imports="0.01 * (t < 3)",
    )
    totals = aedes_fem.run(seasons).totals
    alone = aedes_fem.run(seasons.with_changes({"dengue": None})).totals
    assert totals["females"][0] == alone["females"][0]
    assert totals["females_infectious"][0] == totals["infectious_visitors"][0] == 0
    assert totals["immune_people"][0] == pytest.approx(6)


def test_an_epidemic_from_a_tiny_seed_is_followed_and_warned_of():
    """Long steps would damp it, and give a millionth of the cases."""
    line = {"interval": 1e6, "cell_size": 1e5}
    scenario = epidemic(days=400, domain=line, parameters__usual=0.1, dengue__infectious=1e-12)
    summary = aedes_fem.run(scenario).summary
    mixed = aedes_fem.run(scenario.with_changes({"days": 500}), well_mixed=True)
    assert summary["cases"] == pytest.approx(mixed.totals["cases"][400], rel=1e-3)

    (warning,) = mixed.summary["warnings"]
    assert "people and females with the virus is under one (2e-08 on day 0)" in warning
    assert (
        aedes_fem.run(scenario.with_changes({"dengue.infectious": 1e-3})).summary["warnings"] == []
    )


def test_the_first_visitors_are_not_taken_for_a_fast_epidemic():
    scenario = epidemic(days=5, dengue__infectious=0, dengue__imports=0.1)
    summary = aedes_fem.run(scenario).summary
    mixed = aedes_fem.run(scenario, well_mixed=True).summary
    assert summary["steps"] < 50
    assert summary["cases"] == pytest.approx(mixed["cases"], rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("virus", "is_spared"),
    [({"imports": 0.1}, True), ({"infectious": "0.01 * (x > 1900)"}, False)],
)
def test_beside_a_front_of_wolbachia_only_a_rare_virus_is_solved_pointwise(virus, is_spared):
    scenario = epidemic(
        model="wolbachia-stages",
        domain={"rectangle": [2000, 40], "cell_size": 10},
        parameters={"capacity": "0.05 + 0.04 * sin(x / 40)"},
        release=[{"species": "infected_females", "count": 500, "where": {"box": [0, 0, 200, 40]}}],
        dengue={"people": 0.01} | virus,
    )
    precisions = []
    result = simulate(
        build_problem(scenario, MPI.COMM_SELF),
        lambda run: precisions.append(run.engine.system.transport.precision),
    )
    assert precisions[-1].pointwise
    assert ("females_infectious" in precisions[-1].spared) == is_spared
    assert "infected_females" not in precisions[-1].spared

    tight = {"solver.tolerance": 1e-4, "solver.linear_tolerance": 1e-8}
    reference = aedes_fem.run(scenario.with_changes(tight))
    assert result.summary["warnings"] == []
    for name in ("cases", "females_infectious", "infected_females_infectious"):
        assert result.totals[name][-1] == pytest.approx(reference.totals[name][-1], rel=0.003)


def test_no_weather_and_no_virus_are_warned_of():
    warnings = aedes_fem.run(epidemic(days=1, weather=None, dengue__infectious=0)).summary[
        "warnings"
    ]
    assert any("no [weather] is given" in warning for warning in warnings)
    assert any("nothing in the scenario brings the virus in" in warning for warning in warnings)
    assert "dengue_people" in aedes_fem.check(epidemic())


def visitor_in(west):
    return [{"species": "infectious_visitors", "count": 0.1, "where": {"box": [west, west + 100]}}]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dengue__away": 0.4, "release": visitor_in(100)}, None),
        ({"dengue__away": 0.4, "release": visitor_in(500)}, None),
        ({"dengue__away": 0.4, "dengue__reach": 50}, "of the females start where hardly anybody"),
        ({"release": visitor_in(500)}, "release.0: 100% of its visitors are where they outnumber"),
    ],
)
def test_bites_on_land_without_people_are_warned_of(changes, words):
    scenario = epidemic(days=1, dengue__people="0.02 * (x < 400)", **changes)
    warnings = aedes_fem.run(scenario).summary["warnings"]
    assert [words in warning for warning in warnings] == ([True] if words else [])


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_FEMALES)
def test_dengue_leaves_the_mosquitoes_of_a_built_in_model_as_they_were(name):
    model = load_model(name)
    start = {species.name: 0.01 for species in model.species}
    scenario = epidemic(
        model=name, days=20, parameters=None, initial=start, solver__well_mixed=True
    )
    result = aedes_fem.run(scenario)
    alone = aedes_fem.run(scenario.with_changes({"dengue": None}))
    assert result.summary["cases"] > 0
    assert not [warning for warning in result.summary["warnings"] if "dengue" in warning]
    for species, counts in alone.totals.items():
        assert result.totals[species] == pytest.approx(counts, rel=1e-5, abs=1e-7)

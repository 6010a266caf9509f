"""The figures of the map itself, against closed forms and against runs."""

import json

import numpy as np
import pytest
import shapely
from support import command, model_file, problem_of, saved, town, write_map

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.reports.pages.presentation import presentation_of
from aedes_fem.results.cell_maps import read_cell_maps
from aedes_fem.studies.analyze.spatial import FIGURES, MapAnalysis

GROWING = """
u, b = Species("u", Parameter("diffusion", 100)), Parameter("births", 0.3)
rates = {u: b * u * (1 - u) - Parameter("deaths", 0.1) * u}
model = Model(name="growing", rates=rates, births={u: b * u * (1 - u)})
"""
# The equations of Takahashi et al. (2005).
WINGED = """
young, winged = Species("young"), Species("winged", Parameter("diffusion", 12500))
laid = Parameter("laying", 30) * winged * vacancy(young, Parameter("capacity", 100))
rise = Parameter("rise", 0.2)
model = Model(name="winged", births={young: laid}, rates={
    young: laid - Parameter("young_deaths", 0.01) * young - rise * young,
    winged: rise * young * vacancy(winged, 25) - Parameter("deaths", 0.04) * winged,
})
"""
COUPLES = """
d = Parameter("diffusion", 100)
f, m = Species("f", d), Species("m", d)
born = Parameter("b", 1) * f * m / (f + m) * (1 - f - m)
model = Model(name="couples", rates={f: born - 0.1 * f, m: born - 0.2 * m})
"""
MOVEMENTS = {
    "plain": {},
    "preference": {"movement": [{"preference": {"house": 3, "street": 1}}]},
    "drift": {"movement": [{"drift": ["0.05 * (y - 100)", 4]}]},
    "fokker-planck": {
        "movement": [{"law": "fokker-planck"}],
        "parameters.diffusion": {"house": 400, "street": 100},
    },
}


def figures(scenario, *names):
    return MapAnalysis(problem_of(scenario)).record(names or ("r0",))


def interval(folder, body, length=50, **content):
    domain = {"interval": length, "cell_size": 1}
    usual = {"days": 1, "domain": domain, "boundary": [{"value": 0}]}
    return Scenario.from_dict({"model": model_file(folder, body), **usual, **content})


def open_town(model, changes):
    """Return the grid town with deadly streets and an edge that leaks."""
    usual = {"model": model, "release": None, "initial": None, "boundary": [{"permeability": 3}]}
    mortality = "female_mortality" if model == "life-cycle" else "mortality"
    parameters = {
        "diffusion": 200,
        "capacity": {"house": 0.2, "street": 0.05},
        mortality: {"house": 0.1, "street": 0.2},
    }
    return town().with_changes(usual | {"parameters": parameters}).with_changes(changes)


def late_growth(scenario, species):
    """Return the rate at which a total changes over the last tenth of a run."""
    result = aedes_fem.run(scenario)
    first = -1 - len(result.days) // 10
    totals = result.totals[species]
    return np.log(totals[-1] / totals[first]) / (result.days[-1] - result.days[first])


@pytest.mark.parametrize(
    ("body", "boundary", "between", "goal", "length"),
    [
        (GROWING, {"permeability": 2}, (10, 40), "spatial.growth_rate > 0", 18.8069),
        (WINGED, {"value": 0}, (50, 100), "spatial.r0 < 1", 65.757),
    ],
    ids=["leaking", "held"],
)
@pytest.mark.parametrize("dimension", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_threshold_finds_a_critical_length(
    tmp_path, body, boundary, between, goal, length, dimension
):
    scenario = interval(tmp_path, body, boundary=[boundary])
    key = "domain.interval"
    if dimension == 2:
        changes = {"domain": {"rectangle": [50, 7], "cell_size": 1.3}}
        scenario = scenario.with_changes(changes | {"boundary.0.group": ["left", "right"]})
        key = "domain.rectangle.0"
    answer = aedes_fem.threshold(scenario, tmp_path / "out", vary=key, between=between, goal=goal)
    assert answer["value"] == pytest.approx(length, rel=3e-3)
    assert (answer["met_above"], answer["day"]) == (">" in goal, None)
    assert "well-mixed" not in presentation_of(answer).lead


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "boundary", "length", "r0"),
    [
        (GROWING, {"permeability": 2}, 18.8069, 1),
        (WINGED, {"value": 0}, 50, 0.578509),
        (WINGED, {"value": 0}, 65.757, 1),
    ],
    ids=["leaking", "short", "critical"],
)
def test_a_slanted_square_has_the_r0_of_an_interval(tmp_path, body, boundary, length, r0):
    """Each of its two directions loses as much as the interval, so it has half the diffusion."""
    square = shapely.affinity.rotate(shapely.box(0, 0, length, length), 23)
    domain = {
        "map": write_map(tmp_path / "map.geojson", [(square, "land")]),
        "cell_size": length / 40,
    }
    half = (100 if body is GROWING else 12500) / 2
    edge = {key: value / 2 for key, value in boundary.items()}
    scenario = interval(
        tmp_path, body, domain=domain, boundary=[edge], parameters={"diffusion": half}
    )
    assert figures(scenario)["r0"] == pytest.approx(r0, rel=2e-3)


@pytest.mark.parametrize(
    "carried",
    [
        {"weather": {"wind": [-50, 20]}},
        {"weather": {"wind": [20, 0]}, "movement": [{"drift": [30]}]},
    ],
)
def test_a_front_runs_faster_with_the_wind_or_a_drift(tmp_path, carried):
    answer = figures(interval(tmp_path, WINGED, **carried), "front_speed")
    assert answer["front_speed"] == pytest.approx(314.918, rel=1e-5)
    assert 0 < answer["front_speed_upwind"] < 276


def test_a_drift_that_differs_by_place_has_no_plane_front(tmp_path):
    answer = figures(interval(tmp_path, WINGED, movement=[{"drift": ["x"]}]), "front_speed")
    assert answer["front_speed"] is None
    assert "differs from place to place" in answer["front_obstacle"]


@pytest.mark.slow
@pytest.mark.parametrize("movement", MOVEMENTS)
def test_runs_grow_and_die_at_the_growth_rate_on_either_side_of_one(movement):
    scenario = open_town("life-cycle", MOVEMENTS[movement])
    critical = 34 / figures(scenario)["r0"]
    for r0 in (0.8, 1.25):
        start = {
            "initial": {"females": 1e-12},
            "days": 500,
            "output.every": 10,
            "solver.tolerance": 1e-4,
        }
        changed = scenario.with_changes(start | {"parameters.oviposition": r0 * critical})
        answer = figures(changed)
        assert answer["r0"] == pytest.approx(r0, rel=1e-6)
        assert (answer["growth_rate"] > 0) == (r0 > 1)
        assert late_growth(changed, "females") == pytest.approx(answer["growth_rate"], rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("movement", "cost"), [("plain", 0.15), ("preference", 0), ("drift", 0)])
def test_a_small_introduction_grows_at_the_invasion_rate(movement, cost):
    changes = {"parameters.fecundity_cost": cost, "parameters.mortality_factor": 0.9 + cost}
    start = {"initial": {"state": "steady", "infected": 1e-12}, "days": 250, "output.every": 10}
    changes["parameters.capacity.street"] = 0.15
    scenario = open_town("wolbachia", MOVEMENTS[movement] | changes | start)
    rate = figures(scenario, "invasion_rate")["invasion_rate"]
    assert (rate > 0) == (cost == 0)
    assert late_growth(scenario, "infected") == pytest.approx(rate, rel=5e-3)


def test_on_a_uniform_map_the_figures_are_the_well_mixed_ones():
    domain = {"rectangle": [20, 20]}
    answer = aedes_fem.analyze(
        Scenario.from_dict({"model": "wolbachia", "days": 1, "domain": domain})
    )
    expected = {
        "r0": 0.5 / 0.1177,
        "growth_rate": 0.5 - 0.1177,
        "invasion_rate": 0.1177 * (0.85 - 1.1),
        "front_speed": 1.5194,
    }
    assert {name: answer["spatial"][name] for name in expected} == pytest.approx(expected, rel=2e-5)


@pytest.mark.slow
def test_two_ranks_agree_with_one(tmp_path):
    moves = {"movement": [{"preference": {"house": 3, "street": 1}}], "weather.wind": [3, 1]}
    held = {
        "boundary": [
            {"value": 0, "species": ["females"]},
            {"permeability": 2, "species": ["males"]},
        ]
    }
    parameters = {"capacity": {"house": 0.05, "street": 0}, "diffusion": 100}
    changes = {"model": "wolbachia-stages", "parameters": parameters, "release": None}
    scenario = town().with_changes(changes | moves | held)
    alone = aedes_fem.analyze(scenario, tmp_path / "one")["spatial"]
    command("analyze", saved(scenario, tmp_path), "--out", tmp_path / "two", ranks=2)
    shared = json.loads((tmp_path / "two" / "analyze.json").read_text())["spatial"]
    for name in FIGURES:
        assert shared[name] == pytest.approx(alone[name], rel=1e-5)
    one, two = (read_cell_maps(tmp_path / name / "maps.h5")[1] for name in ("one", "two"))
    for name in ("offspring", "at rest"):
        assert two[name] == pytest.approx(one[name], rel=1e-4, abs=1e-7)


def test_the_map_of_offspring_is_exact_between_held_ends(tmp_path):
    MapAnalysis(problem_of(interval(tmp_path, GROWING, 100))).write_maps(tmp_path)
    mesh, maps = read_cell_maps(tmp_path / "maps.h5")
    x = mesh.points[mesh.cells, 0].mean(axis=1)
    reach = np.sqrt(100 / 0.1)
    exact = 3 * (1 - np.cosh((x - 50) / reach) / np.cosh(50 / reach))
    assert maps["offspring"] == pytest.approx(exact, abs=1e-3)


def test_what_changes_over_time_is_frozen_and_named(tmp_path):
    changing = {"parameters": {"births": "0.3 + t"}, "movement": [{"drift": ["t"]}]}
    answer = aedes_fem.analyze(interval(tmp_path, GROWING, **changing))
    assert answer["spatial"]["r0"] == pytest.approx(0.3 / (0.1 + 100 * (np.pi / 50) ** 2), rel=1e-3)
    assert not answer["spatial"]["decisive"]
    assert "over time: parameters.births, movement.0.drift" in presentation_of(answer).text()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"boundary": [{"value": 0}], "domain.interval": 20}, "dies out"),
        ({"boundary": [{"value": 0.1}]}, "arrives by itself"),
    ],
)
def test_without_an_invasion_rate_there_is_a_reason(tmp_path, changes, reason):
    scenario = interval(tmp_path, "", model="wolbachia").with_changes(changes)
    answer = figures(scenario, "invasion_rate")
    assert answer["invasion_rate"] is None
    assert reason in answer["invasion_obstacle"]


def test_a_goal_on_a_figure_that_does_not_exist_is_refused(tmp_path):
    question = {"vary": "domain.interval", "between": (10, 100), "goal": "spatial.r0 < 1"}
    with pytest.raises(InputError, match=r"no spatial\.r0 at domain\.interval = 10.*the sexes"):
        aedes_fem.threshold(interval(tmp_path, COUPLES), tmp_path / "out", **question)


def test_a_drift_beyond_the_range_of_numbers_gives_no_figure(tmp_path):
    answer = figures(interval(tmp_path, GROWING, 20_000, weather={"wind": [50, 0]}))
    assert (answer["r0"], answer["growth_rate"]) == (None, None)
    assert "the drift" in answer["r0_obstacle"]

"""`[[area]]`: counts in a named place, and their use in goals, sweeps, gradients and pages."""

import csv
import json

import numpy as np
import pytest
from adjoint import taylor
from scipy.integrate import quad
from support import command, linear_model, orders, saved, strip, town

import aedes_fem
from aedes_fem import InputError, Result, Scenario

CORE = {"name": "core", "where": {"box": [71.3, 68.9, 133.1, 127.7]}}
HOUSES = {"name": "the houses", "where": {"zone": "house"}}
PREFERENCE = [{"preference": {"house": 3, "street": 1}}]
LEFT, RIGHT, LENGTH, WIDTH = 11.37, 43.71, 100, 10  # no cell's edge lies at either end of the area
DIFFUSION, GROWTH, DAYS = 60, -0.05, 12


def wave(folder, dimension, cell_size, **solver):
    """Return a cosine on a constant, which decays by itself and evens out by diffusion."""
    box = [LEFT, RIGHT] if dimension == 1 else [LEFT, -1, RIGHT, WIDTH + 1]
    return Scenario.from_dict(
        {
            "model": linear_model(folder),
            "days": DAYS,
            "domain": strip(folder, dimension, cell_size),
            "parameters": {"diffusion": DIFFUSION, "growth": GROWTH},
            "initial": {"u": f"1 + cos(pi * x / {LENGTH})"},
            "area": [{"name": "part", "where": {"box": box}}],
            "solver": solver,
        }
    )


def exact_count(day):
    """Return the count of the wave in the area, for each metre of width."""
    number = np.pi / LENGTH
    ripple = (np.sin(number * RIGHT) - np.sin(number * LEFT)) / number
    return np.exp(GROWTH * day) * (RIGHT - LEFT + ripple * np.exp(-DIFFUSION * number**2 * day))


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_count_and_its_mean_agree_with_the_exact_solution(dimension, tmp_path):
    result = aedes_fem.run(wave(tmp_path, dimension, 1))
    width = WIDTH ** (dimension - 1)
    mean = quad(exact_count, 0, DAYS)[0] / DAYS
    assert result.areas["part"]["u"] == pytest.approx(width * exact_count(result.days), rel=5e-3)
    assert result.summary["area_means"]["part"]["u"] == pytest.approx(width * mean, rel=5e-3)


def test_a_count_converges_with_order_two_although_no_cell_follows_the_area(tmp_path):
    errors = []
    for cell_size in (5, 2.5, 1.25):
        result = aedes_fem.run(wave(tmp_path, 1, cell_size, tolerance=1e-8, cross_check=False))
        errors.append(result.areas["part"]["u"][-1] - exact_count(DAYS))
    assert orders(errors) == pytest.approx([2, 2], abs=0.3)


def test_a_well_mixed_area_holds_its_share_of_the_map(tmp_path):
    result = aedes_fem.run(wave(tmp_path, 2, 5, well_mixed=True))
    share = (RIGHT - LEFT) / LENGTH
    assert result.areas["part"]["u"] == pytest.approx(share * result.totals["u"], rel=1e-12)
    mean = result.summary["area_means"]["part"]["u"]
    assert mean == pytest.approx(share * result.summary["mean"]["u"], rel=1e-12)


def test_an_area_is_counted_like_a_zone_where_a_species_jumps_at_the_kerb():
    plain = town(movement=PREFERENCE, days=4)
    result = aedes_fem.run(plain.with_changes({"area": [HOUSES, CORE]}))
    for species, counts in result.zones["house"].items():
        assert result.areas["the houses"][species] == pytest.approx(counts, rel=1e-11)
    assert result.females.tolist() == aedes_fem.run(plain).females.tolist()


def test_two_ranks_write_the_table_that_one_rank_holds(tmp_path):
    formula = CORE | {"name": '=1+1, "São" <b>'}
    scenario = town(area=[HOUSES, formula], days=3, solver={"step": 0.25, "cross_check": False})
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    stored = Result.load(tmp_path / "out")
    alone = aedes_fem.run(scenario)

    with (tmp_path / "out" / "areas.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["day", "area", *alone.totals]
    assert [row[1][0] for row in rows[:2]] == ["t", "'"]  # a spreadsheet shows the second as text
    assert stored.table("areas")["area"][:2].tolist() == scenario.area_names
    for area in scenario.area_names:
        assert stored.areas[area]["eggs"] == pytest.approx(alone.areas[area]["eggs"], rel=1e-7)
        means = stored.summary["area_means"][area]
        assert means == pytest.approx(alone.summary["area_means"][area], rel=1e-7)


def test_a_script_that_sets_a_species_amends_the_row_of_the_area(tmp_path):
    with aedes_fem.Simulation(wave(tmp_path, 1, 5)) as simulation:
        simulation.set("u", 2)
        result = simulation.result()
    assert result.areas["part"]["u"][0] == pytest.approx(2 * (RIGHT - LEFT))
    assert result.summary["area_means"]["part"]["u"] == pytest.approx(2 * (RIGHT - LEFT))


def test_a_goal_names_the_count_in_an_area(tmp_path):
    scenario = wave(tmp_path, 1, 1)
    goal = f"part.u < {exact_count(DAYS)}"
    answer = aedes_fem.threshold(
        scenario, tmp_path / "out", vary="parameters.growth", between=(-0.2, 0.1), goal=goal
    )
    assert answer["value"] == pytest.approx(GROWTH, rel=0.02)


def test_a_sweep_gives_the_suppression_in_each_area(tmp_path):
    scenario = town(area=[CORE], sweep={"vary": {"area.0.where.box.0": [0, 71.3]}})
    record = aedes_fem.sweep(scenario, tmp_path / "out")
    treated, untreated = (
        aedes_fem.run(case).summary["area_means"]["core"]["females"]
        for case in (scenario, scenario.without_interventions())
    )
    wide, narrow = record["runs"]
    assert narrow["core.suppression"] == pytest.approx(1 - treated / untreated, rel=1e-6)
    assert narrow["core.suppression"] > wide["core.suppression"] > wide["suppression"] > 0
    assert record["groups"][1]["areas"]["core"]["mean_females"] == pytest.approx(treated)
    assert "In the areas" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_taylor_remainders_of_counts_in_areas_are_of_second_order(ranks, tmp_path):
    scenario = town(
        domain__cell_size=25,
        days=2,
        solver={"step": 0.5, "cross_check": False},
        movement=PREFERENCE,
        parameters__diffusion=111,
        release__0__where={"zone": "street"},
        area=[CORE, HOUSES],
    )
    of = "core.mean_females * the_houses.eggs / core.initial_females + the_houses.females"
    keys = ["release.0.per_day", "parameters.diffusion", "parameters.capacity.house"]
    out, _ = command(saved(scenario, tmp_path), of, *keys, ranks=ranks, program=[taylor.__file__])
    for remainders in json.loads(out).values():
        assert orders(remainders) == pytest.approx([2], abs=0.05)


def test_the_page_gives_the_effect_in_an_area(tmp_path):
    scenario = town(area=[CORE | {"name": "<core> $1$"}], output__report=True)
    result = aedes_fem.run(scenario, tmp_path)
    untreated = aedes_fem.run(scenario.without_interventions())
    ratio = result.areas["<core> $1$"]["females"] / untreated.areas["<core> $1$"]["females"]
    page = (tmp_path / "report.html").read_text()
    assert "In the area “&lt;core&gt; $1$” it ends at" in page
    assert f"({ratio[-1] - 1:+.1%})" in page
    assert "<core>" not in page


@pytest.mark.parametrize(
    ("areas", "message"),
    [
        ([CORE, CORE], "'core' is used twice"),
        ([HOUSES, CORE | {"name": "the-houses"}], "both the_houses in a goal"),
        ([CORE | {"name": "spatial"}], "take another name"),
        ([CORE | {"name": " "}], "area.0.name"),
        ([{"name": "core"}], "area.0.where"),
        ([CORE | {"where": {"box": [900, 900, 950, 950]}}], "area.0.where: the place is outside"),
        ([CORE | {"where": {"points": [[100, 100]]}}], "area.0.where: points have no area"),
    ],
)
def test_an_area_that_cannot_be_counted_is_refused(areas, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.check(town(area=areas))


def test_a_goal_that_misnames_an_area_is_refused():
    with pytest.raises(InputError, match=r"cor\.females.*core\.females"):
        aedes_fem.sensitivities(town(area=[CORE]), of="cor.females")

"""`solver.accuracy`, against exact solutions. The random scenarios try it on all other features."""

import os
import signal

import numpy as np
import pytest
from scipy.special import erf
from shapely import box
from support import command, linear_model, saved, strip, town, write_map

import aedes_fem
from aedes_fem import InputError, Interrupted, Result, Scenario
from aedes_fem.base import limits
from aedes_fem.meshing.towns import grid_town, write_town
from aedes_fem.simulation.accuracy import search

DIFFUSION, DECAY, WIDTH = 3, 0.05, 4  # the last is the deviation of the cloud on day 0


def cloud(folder, domain, centre, accuracy=0.01, days=8):
    """Return a Gaussian that spreads along x, far from both ends, with a probe and an area."""
    content = {
        "model": linear_model(folder),
        "days": days,
        "domain": domain,
        "parameters": {"diffusion": DIFFUSION, "growth": -DECAY},
        "initial": {"u": f"100 * exp(-(x - {centre[0]})**2 / {2 * WIDTH**2})"},
        "probe": [{"name": "middle", "at": centre}],
        "area": [{"name": "core", "where": {"box": box_about(centre)}}],
        "solver": {"accuracy": accuracy},
        "output": {"report": False},
    }
    return Scenario.from_dict(content)


def box_about(centre):
    x = centre[0]
    return [x - 3, x + 3] if len(centre) == 1 else [x - 3, -1, x + 3, 11]


def true_error(result, breadth=1, since=0):
    days = since + result.days[1:]
    deviation = np.sqrt(WIDTH**2 + 2 * DIFFUSION * days)
    total = 100 * WIDTH * np.sqrt(2 * np.pi) * np.exp(-DECAY * days)
    pairs = [
        (result.totals["u"], breadth * total),
        (result.areas["core"]["u"], breadth * total * erf(3 / deviation / np.sqrt(2))),
        (result.probes["middle"]["u"], total / deviation / np.sqrt(2 * np.pi)),
    ]
    return max(np.abs(computed[1:] / exact - 1).max() for computed, exact in pairs)


@pytest.mark.parametrize("accuracy", [0.02, 0.001])
def test_an_interval_reaches_the_accuracy_and_does_not_overshoot_it(accuracy, tmp_path):
    result = aedes_fem.run(cloud(tmp_path, {"interval": 300}, [151.3], accuracy))
    assert accuracy / 30 < true_error(result) < result.summary["largest_error"]["error"] < accuracy
    assert result.summary["error"]["u"] < accuracy
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("own_mesh", [False, True])
def test_a_rectangle_and_a_mesh_of_the_user_reach_it(own_mesh, tmp_path):
    domain = strip(tmp_path, 2, 5) if own_mesh else {"rectangle": [100, 10]}
    result = aedes_fem.run(cloud(tmp_path, domain, [51.3, 4.4]))
    assert true_error(result, breadth=10) < 0.01


def test_a_source_that_lies_between_the_first_vertices_is_found(tmp_path):
    scenario = cloud(tmp_path, {"interval": 300}, [151.3], days=2)
    narrow = {"initial": None, "parameters": {"source": "1 if 151 < x < 153 else 0"}}
    result = aedes_fem.run(scenario.with_changes(narrow))
    assert result.totals["u"] == pytest.approx(2 * result.days, rel=0.01)
    assert result.summary["warnings"] == []


def test_a_cell_size_is_where_the_search_starts(tmp_path):
    result = aedes_fem.run(cloud(tmp_path, {"interval": 300, "cell_size": 0.25}, [151.3]))
    assert result.summary["mesh"]["cells"] == 2 * 1200


def test_asking_later_for_an_accuracy_still_starts_coarse(tmp_path):
    plain = cloud(tmp_path, {"interval": 30_000}, [151.3], accuracy=None)
    uniform = plain.with_changes({"initial.u": 1}).with_changes({"solver.accuracy": 0.01})
    assert aedes_fem.run(uniform).summary["mesh"]["cells"] < 100


@pytest.mark.parametrize("first", [0.002, None])
def test_a_run_goes_on_from_one_on_another_mesh(first, tmp_path):
    domain = {"interval": 300} if first else {"interval": 300, "cell_size": 0.25}
    aedes_fem.run(cloud(tmp_path, domain, [151.3], first, days=3), tmp_path / "first")
    later = cloud(tmp_path, {"interval": 300}, [151.3])
    result = aedes_fem.run(later.with_changes({"initial": {"from": tmp_path / "first"}}))
    assert true_error(result, since=3) < 0.01


def test_a_run_does_not_go_on_from_an_adapted_one_on_another_map(tmp_path):
    def with_house_at(x):
        shapes = [(box(0, 0, 300, 300), "street"), (box(x, 20, x + 20, 40), "house")]
        path = write_map(tmp_path / f"{x}.geojson", shapes)
        content = {"model": linear_model(tmp_path), "days": 1, "domain": {"map": path}}
        return Scenario.from_dict(content | {"initial": {"u": 1}, "solver": {"accuracy": 0.01}})

    aedes_fem.run(with_house_at(20).with_changes({"output.report": False}), tmp_path / "first")
    going_on = {"initial": {"from": tmp_path / "first"}, "solver": {}, "domain.cell_size": 30}
    result = aedes_fem.run(with_house_at(20).with_changes(going_on))
    assert result.zones["house"]["u"] == pytest.approx(400)
    with pytest.raises(InputError, match="had another mesh"):
        aedes_fem.run(with_house_at(250).with_changes(going_on))


def test_a_search_that_is_killed_as_a_round_begins_keeps_its_earlier_rounds(tmp_path):
    scenario = cloud(tmp_path, {"interval": 300}, [151.3], 0.002)
    starts = []

    def die_in_the_second_round(day, _):
        starts.append(day == 0)
        if sum(starts) == 2 and day > 0:
            raise MemoryError

    def count_rounds(day, _):
        starts.append(day == 0)

    unbroken = aedes_fem.run(scenario, progress=count_rounds)
    rounds = sum(starts)
    starts.clear()
    with pytest.raises(MemoryError):
        aedes_fem.run(scenario, tmp_path / "out", progress=die_in_the_second_round)
    starts.clear()
    resumed = aedes_fem.run(scenario, tmp_path / "out", resume=True, progress=count_rounds)
    assert sum(starts) == rounds - 1
    assert resumed.totals["u"] == pytest.approx(unbroken.totals["u"], rel=1e-9)


def test_a_search_that_is_stopped_in_a_later_round_goes_on_there(tmp_path, monkeypatch):
    scenario = cloud(tmp_path, {"interval": 300}, [151.3], 0.002)
    unbroken = aedes_fem.run(scenario)
    days_shown = []

    def stop_in_the_second_round(day, _):
        days_shown.append(day)
        if days_shown.count(0) == 2 and day > 3:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(Interrupted):
        aedes_fem.run(scenario, tmp_path / "out", progress=stop_in_the_second_round)
    with pytest.raises(InputError, match=r"solver\.accuracy was 0\.002"):
        aedes_fem.run(
            scenario.with_changes({"solver.accuracy": None}), tmp_path / "out", resume=True
        )

    days_shown.clear()
    out = tmp_path / "out"
    resumed = aedes_fem.run(scenario, out, resume=True, progress=lambda d, _: days_shown.append(d))
    assert days_shown[0] > 3
    assert resumed.summary["mesh"]["cells"] == unbroken.summary["mesh"]["cells"]
    assert resumed.areas["core"]["u"] == pytest.approx(unbroken.areas["core"]["u"], rel=1e-9)
    assert len(Result.load(out).mesh().cells) == resumed.summary["mesh"]["cells"]
    assert not (out / "coarse-mesh.h5").exists()


@pytest.mark.parametrize(
    ("owner", "name", "value", "obstacle"),
    [
        (limits, "VERTICES", 80, "over the limit of 80"),
        (search, "bytes_at_hand", lambda _: 1e8, "too many for 0.1 GB"),
    ],
)
def test_a_search_stops_at_a_limit_and_says_what_it_reached(
    owner, name, value, obstacle, tmp_path, monkeypatch
):
    monkeypatch.setattr(owner, name, value)
    result = aedes_fem.run(cloud(tmp_path, {"interval": 300}, [151.3]))
    warning = result.summary["warnings"][0]
    assert "solver.accuracy = 0.01 was not reached" in warning
    assert obstacle in warning
    assert result.summary["largest_error"]["error"] > max(0.01, true_error(result))


@pytest.mark.slow
def test_a_figure_that_has_no_limit_ends_the_search_with_a_warning(tmp_path, monkeypatch):
    """In the plane, the density at a point source is infinite."""
    monkeypatch.setattr(search, "bytes_at_hand", lambda _: 4e9)
    release = {"species": "u", "per_day": 100, "where": {"points": [[51.3, 4.4]]}}
    scenario = cloud(tmp_path, {"rectangle": [100, 10]}, [51.3, 4.4], days=1)
    result = aedes_fem.run(
        scenario.with_changes({"initial": None, "area": None, "release": [release]})
    )
    (warning,) = result.summary["warnings"]
    assert "the density of u at the probe middle" in warning
    assert "it would take some" in warning


def test_a_fixed_step_is_refused():
    with pytest.raises(InputError, match="remove step or accuracy"):
        town(solver={"accuracy": 0.01, "step": 0.5})


@pytest.mark.slow
def test_two_ranks_reach_it_on_a_town_with_a_barrier(tmp_path):
    scenario = town(
        domain__cell_size=None,
        solver={"accuracy": 0.01},
        barrier=[{"line": [[80, -5], [130, 150]], "permeability": 2}],
        area=[{"name": "east", "where": {"box": [120, 60, 170, 130]}}],
        output__every=5,
    )
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    result = Result.load(tmp_path / "out")
    fine = {"domain.cell_size": 0.7, "solver": {"tolerance": 1e-4, "cross_check": False}}
    expected = aedes_fem.run(scenario.with_changes(fine))
    for species, counts in expected.areas["east"].items():
        assert result.areas["east"][species] == pytest.approx(counts, rel=0.01)


@pytest.mark.slow
def test_a_point_release_needs_a_fifth_of_the_vertices(tmp_path):
    write_town(grid_town(2000), tmp_path / "town.geojson")
    scenario = town(
        days=60,
        domain={"map": tmp_path / "town.geojson", "crs": "local"},
        release__0__where={"points": [[1001, 1002]]},
        area=[{"name": "around", "where": {"circle": [1001, 1002, 100]}}],
        solver={"accuracy": 0.01},
    )
    adapted = aedes_fem.run(scenario)
    assert adapted.summary["warnings"] == []

    # Even cells with five times the vertices are still further off than the accuracy.
    vertices = 5 * adapted.summary["mesh"]["vertices"]
    size = 2000 / np.sqrt(vertices * np.sqrt(3) / 2)
    even = {"domain.cell_size": size, "solver": {"tolerance": 1e-4, "cross_check": False}}
    on_even_cells = aedes_fem.run(scenario.with_changes(even))
    assert on_even_cells.summary["mesh"]["vertices"] > vertices
    ratios = on_even_cells.areas["around"]["eggs"] / adapted.areas["around"]["eggs"]
    assert np.abs(ratios - 1).max() > 0.01

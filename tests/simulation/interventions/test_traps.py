"""Mass trapping, against exact solutions."""

import json

import numpy as np
import pytest
from adjoint import taylor
from scipy.special import i0, i1, k0, k1
from simulation.accuracy.truth import (
    assert_near,
    assert_off_and_warned,
    assert_right_and_quiet,
    run_with_true_error,
)
from support import command, linear_model, orders, saved, town

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.studies.measures import measures

D, DEATHS = 111, 0.1177
TRAP = {"where": {"points": [[150, 150]]}, "radius": 10, "clears": 200}


def plane(folder, trap=None, **changes):
    """Return a trap among mosquitoes that would rest at a density of 1."""
    content = {
        "model": linear_model(folder),
        "days": 80,
        "domain": {"rectangle": [300, 300]},
        "parameters": {"diffusion": D, "growth": -DEATHS, "source": DEATHS},
        "initial": {"u": 1},
        "trap": [TRAP | (trap or {})],
    }
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario.from_dict(content).with_changes(dotted)


def catch_at_rest(scenario):
    """Return the catch a day at the end, and the deaths a day that it has taken the place of."""
    with aedes_fem.Simulation(scenario) as sim:
        first = sim.totals["u"]
        sim.advance(70)
        before = sim.result().summary["caught"]["u"]
        sim.advance(80)
        caught = sim.result().summary["caught"]["u"] - before
        return [caught / 10, DEATHS * (first - sim.totals["u"])]


def exact(radius, clears):
    """The density is a + b I₀ inside the disc, and 1 − c K₀ outside."""
    rate = DEATHS + clears / (np.pi * radius**2)
    inner, outer = radius * np.sqrt([rate / D, DEATHS / D])
    b = (1 - DEATHS / rate) / (i0(inner) + inner * i1(inner) * k0(outer) / (outer * k1(outer)))
    return clears * (DEATHS / rate + 2 * b * i1(inner) / inner)


@pytest.mark.parametrize("cell_size", [15, 10, 5])
@pytest.mark.parametrize("point", [[150, 150], [153.3, 147.4]])
def test_the_catch_is_exact_on_any_mesh(tmp_path, cell_size, point):
    scenario = plane(tmp_path, {"where": {"points": [point]}}, domain__cell_size=cell_size)
    assert exact(10, 200) == pytest.approx(138.768, abs=1e-3)
    assert catch_at_rest(scenario) == pytest.approx([138.768] * 2, rel=0.007)


@pytest.mark.parametrize(("radius", "clears"), [(0.5, 200), (2, 20), (30, 5000)])
def test_traps_of_other_sizes(tmp_path, radius, clears):
    scenario = plane(tmp_path, {"radius": radius, "clears": clears})
    assert catch_at_rest(scenario) == pytest.approx([exact(radius, clears)] * 2, rel=0.01)


def test_a_trap_on_an_interval(tmp_path):
    trap = {"where": {"points": [[151]]}, "radius": 0.01, "clears": 5}
    scenario = plane(tmp_path, trap, domain={"interval": 300})
    of_a_point = 1 / (1 / 5 + 1 / (2 * np.sqrt(D * DEATHS)))
    assert catch_at_rest(scenario) == pytest.approx([of_a_point] * 2, rel=0.005)


@pytest.mark.parametrize(
    "solver",
    [{}, {"well_mixed": True}, {"scheme": "newton"}, {"scheme": "strang", "step": 0.1}],
    ids=str,
)
def test_what_is_caught_is_missing_from_the_map(tmp_path, solver):
    trap = {"where": {"points": [[0, 0], [150, 150], [155, 150]]}, "start": 1, "end": 4}
    changes = {"days": 5, "parameters": {"diffusion": D}, "domain__cell_size": 15}
    result = aedes_fem.run(plane(tmp_path, trap, solver=solver, **changes))
    lost, (table,) = 90_000 - result.totals["u"], result.summary["traps"]
    assert measures(result)["caught"] == pytest.approx(lost[-1], rel=0.003)
    assert [lost[1], lost[5] - lost[4]] == pytest.approx([0, 0], abs=0.05)
    assert sum(table["caught"]) == pytest.approx(result.summary["caught"]["u"])
    assert table["points"] == trap["where"]["points"]
    assert result.summary["dose"] == 0
    if "well_mixed" in solver:
        assert lost[-1] == pytest.approx(90_000 * (1 - np.exp(-3 * 600 / 90_000)))
    else:
        assert table["caught"][0] < table["caught"][1]  # a corner draws on less land


def test_the_error_of_a_trap_that_the_cells_cannot_follow_is_measured(tmp_path):
    strong = plane(tmp_path, {"radius": 0.5, "clears": 1e4}, days=1)
    assert_off_and_warned(*run_with_true_error(strong, halvings=2))


def test_an_ordinary_trap_is_not_warned_of(tmp_path):
    assert_right_and_quiet(*run_with_true_error(plane(tmp_path, days=1), halvings=1))


def small_traps(*points, **keys):
    return TRAP | {"where": {"points": list(points)}, "radius": 1} | keys


@pytest.mark.parametrize(
    ("changes", "is_off"),
    [
        ({"trap": [small_traps([150, 150], [151, 150])]}, True),
        ({"trap": [small_traps([150, 150]), small_traps([151, 150])]}, True),
        ({"trap": [small_traps([1.5, 150])]}, True),
        ({"barrier": [{"line": [[148.5, 0], [148.5, 300]], "permeability": 0}]}, True),
        ({"trap": [small_traps([150, 150], [170, 150], [10, 150])]}, False),
        ({"trap": [small_traps([150, 150], end=0.5), small_traps([150, 150], start=0.5)]}, False),
    ],
)
def test_traps_beside_another_or_an_edge_are_warned_of(tmp_path, changes, is_off):
    """On these cells, such traps catch several percent more than they do on fine ones."""
    scenario = plane(tmp_path, {"radius": 1}, days=1, domain__cell_size=10).with_changes(changes)
    result, true_error = run_with_true_error(scenario, halvings=3)
    if is_off:
        assert_off_and_warned(result, true_error)
    else:  # the error of a lone trap is just under the limit, so its estimate may be just over
        assert true_error < 0.02
        assert_near(result, true_error)


@pytest.mark.parametrize(
    ("trap", "message"),
    [
        ({"where": {"box": [0, 0, 9, 9]}}, "traps stand at points"),
        ({"where": {"points": [[1, 1, 2], [5, 5, 1]]}}, "takes no share"),
        ({"where": {"points": [[301, 1]]}}, "trap.0.where: the point .* is outside the map"),
        ({"radius": 1e-9}, "trap.0.radius"),
        ({"clears": {"v": 1}}, "trap.0.clears"),
        ({"clears": {"u": 1}, "species": "u"}, "remove species"),
    ],
)
def test_mistakes_are_refused(tmp_path, trap, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.run(plane(tmp_path, trap))


def trapped_town(**changes):
    traps = [
        TRAP | {"where": {"points": [[100, 100], [45, 140]]}, "start": 0.5},
        TRAP | {"where": {"points": [[20, 20]]}, "clears": {"females": 90, "gm_males": 9}},
    ]
    movement = [{"preference": {"house": 2}}]
    return town(domain__cell_size=25, days=2, trap=traps, movement=movement, **changes)


@pytest.mark.slow
def test_the_catch_has_a_gradient():
    scenario = trapped_town(solver={"step": 0.5, "cross_check": False})
    keys = ["release.0.per_day", "parameters.capacity.house"]
    table = taylor.remainders(scenario, "caught^2 / females", keys)
    assert [orders(row).round(1).tolist() for row in table.values()] == [[2], [2]]


@pytest.mark.slow
def test_two_ranks_catch_as_many_as_one(tmp_path):
    scenario = trapped_town(output__report=True)
    out, _ = command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    two, one = json.loads((tmp_path / "out/summary.json").read_text()), aedes_fem.run(scenario)
    for found, right in zip(two["traps"], one.summary["traps"], strict=True):
        assert found["caught"] == pytest.approx(right["caught"], rel=1e-3)
    assert "Caught: " in out
    assert "Caught females" in (tmp_path / "out/report.html").read_text()

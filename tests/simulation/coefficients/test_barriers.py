"""Barriers against closed forms, and with the rest of a scenario."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from scipy.optimize import brentq
from support import command, final_state, linear_model, orders, refusal, saved, strip, town

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.base.errors import InputError

SLANT = {"line": [[-10, 3], [210, 135]]}
INTERVAL = {"interval": 100, "cell_size": 7}
HALFWAY = {1: {"at": 50}, 2: {"line": [[50, 0], [50, 40]]}}
STEADY = {"state": "steady"}


def unstructured(width, height, cell_size):
    corners = [[0, 0], [width, 0], [width, height], [0, height]]
    return {"polygon": corners, "crs": "local", "cell_size": cell_size}


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    """Return a function that makes a scenario of u' = 100 Δu."""
    usual = {
        "model": linear_model(tmp_path_factory.mktemp("model")),
        "days": 1,
        "parameters": {"diffusion": 100},
        "output": {"report": False},
    }
    return lambda domain, *barriers, **keys: Scenario.from_dict(
        usual | {"domain": domain, "barrier": list(barriers)} | keys
    )


def between_held_ends(linear, domain, *barriers):
    height = [] if "interval" in domain else [17]
    return linear(
        domain,
        *barriers,
        initial=STEADY,
        boundary=[{"value": 1, "group": "left"}, {"value": 0, "group": "right"}],
        probe=[{"name": str(x), "at": [x, *height]} for x in (20, 49.999, 50.001)],
    )


def flux_jump_and_density(result):
    at_20, before, after = (probe["u"][-1] for probe in result.probes.values())
    return 100 * (at_20 - before) / 29.999, before - after, at_20


@pytest.mark.parametrize("cell_size", [7, 3, 1.1])
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_barrier_gives_the_exact_flux_and_jump_on_any_cells(
    linear, dimension, cell_size, tmp_path
):
    domain = strip(tmp_path, dimension, cell_size, width=40)
    scenario = between_held_ends(linear, domain, HALFWAY[dimension] | {"permeability": 1})
    assert flux_jump_and_density(aedes_fem.run(scenario)) == pytest.approx([0.5, 0.5, 0.9], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_two_sides_may_be_on_different_ranks(linear, dimension, tmp_path):
    # The ranks share the cells equally, so they meet at the barrier, or cross it.
    domain = strip(tmp_path, dimension, 10, width=40)
    scenario = between_held_ends(linear, domain, HALFWAY[dimension] | {"permeability": 1})
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    result = aedes_fem.Result.load(tmp_path / "out")
    assert flux_jump_and_density(result) == pytest.approx([0.5, 0.5, 0.9], 1e-4)


def test_barriers_on_one_line_are_in_series(linear):
    barriers = [{"at": 50, "permeability": 3}, {"at": 50, "permeability": 1.5}]
    result = aedes_fem.run(between_held_ends(linear, INTERVAL, *barriers))
    assert flux_jump_and_density(result) == pytest.approx([0.5, 0.5, 0.9], 1e-4)


def test_a_difference_across_a_barrier_fades_at_the_exact_rate(linear):
    wave = brentq(lambda k: 100 * k * np.tan(50 * k) - 2 * 0.5, 1e-6, np.pi / 100 - 1e-6)
    scenario = linear(
        {"interval": 100, "cell_size": 1},
        {"at": 50, "permeability": 0.5},
        days=40,
        initial={"u": f"1 + cos({wave} * x) if x < 50 else 1 - cos({wave} * (100 - x))"},
        probe=[{"name": "end", "at": [0]}],
        solver={"tolerance": 1e-6},
    )
    result = aedes_fem.run(scenario)
    assert result.probes["end"]["u"][-1] - 1 == pytest.approx(np.exp(-4000 * wave**2), rel=1e-3)


@pytest.mark.slow
def test_a_ring_in_a_uniform_gradient_converges_at_order_2(linear):
    """Inside, u = 100 + x/3. Outside, u = 100 + x (1 + ⅔ R²/r²), with x and r from the centre."""
    turns = np.linspace(0, 2 * np.pi, 1001)
    ring = np.column_stack([50 + 25 * np.cos(turns), 50 + 25 * np.sin(turns)])
    outside = "100 + (x - 50) * (1 + 1250 / 3 / max(625, (x - 50)**2 + (y - 50)**2))"
    errors = []
    for size in (4, 2, 1):
        keys = {"initial": STEADY, "boundary": [{"value": outside}]}
        scenario = linear(unstructured(100, 100, size), {"line": ring, "permeability": 1}, **keys)
        problem, _, state = final_state(scenario)
        space = problem.space
        z = space.points @ [1, 1j] - (50 + 50j)
        exact = 100 + z.real * (1 + 1250 / 3 / (np.abs(z) ** 2).clip(1))
        inside = space.cells[np.abs(z[space.cells].mean(axis=1)) < 25]
        exact[inside] = 100 + z.real[inside] / 3
        errors.append(np.sqrt(space.mean((state["u"] - exact) ** 2)))
    assert orders(errors) == pytest.approx([2, 2], abs=0.25)
    assert errors[-1] < 0.003


@pytest.mark.parametrize("permeability", [0, 2])
def test_mosquitoes_are_conserved_and_no_wind_takes_them_through_a_wall(linear, permeability):
    scenario = linear(
        town().domain.model_dump(exclude_none=True),
        SLANT | {"permeability": permeability},
        days=20,
        initial={"u": {"total": 1000, "where": {"circle": [150, 40, 20]}}},
        movement=[{"preference": {"house": 3}, "drift": [-3, 5]}],
        probe=[{"name": "beyond", "at": [100, 90]}],
    )
    result = aedes_fem.run(scenario)
    np.testing.assert_allclose(result.totals["u"], 1000, rtol=1e-9)
    assert (result.probes["beyond"]["u"][-1] > 1e-3) == bool(permeability)
    assert result.probes["beyond"]["u"].any() == bool(permeability)


def test_a_barrier_is_no_part_of_the_edge_of_the_map(linear):
    wall = {"line": [[-1, 10], [70, 30]], "permeability": 0}
    leaky = {"initial": {"u": 1}, "boundary": [{"permeability": 0.01}], "days": 0.1}
    with aedes_fem.Simulation(linear(unstructured(100, 40, 7), wall, **leaky)) as simulation:
        edge = dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * simulation.ds()))
        assert MPI.COMM_WORLD.allreduce(edge) == pytest.approx(280)
        simulation.advance(0.1)
        assert 4000 - simulation.totals["u"] == pytest.approx(0.01 * 280 * 0.1, rel=0.01)


def test_other_species_pass_as_if_there_were_no_barrier():
    moving = {"movement": [{"preference": {"house": 2}, "drift": [2, -4]}], "initial": None}
    moving |= {"solver.tolerance": 1e-5, "release.0.where": {"circle": [120, 50, 20]}}
    moving |= {"probe": [{"name": "beyond", "at": [110, 110]}]}

    def beyond(*species):
        barriers = [SLANT | {"permeability": 0, "species": list(species)}] * len(species)
        result = aedes_fem.run(town(days=3).with_changes(moving | {"barrier": barriers}))
        return result.probes["beyond"]["gm_males"][-1]

    assert beyond("females") == pytest.approx(beyond(), rel=0.01)
    assert beyond("gm_males") == 0


def test_a_huge_permeability_is_no_barrier():
    females = [
        aedes_fem.run(town(barrier=[SLANT | keys], solver__tolerance=1e-4)).females[-1]
        for keys in ({"permeability": 1e12}, {"permeability": 1e12, "species": ["males"]})
    ]
    assert females[0] == pytest.approx(females[1], rel=2e-4)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_species_of_unequal_diffusion_cross_as_they_do_when_solved_apart(ranks, tmp_path):
    # The compiled solver takes all species at once. With options, PETSc has a matrix for each.
    scenario = town(
        days=2,
        barrier=[SLANT | {"permeability": 2}, {"line": [[93, -5], [120, 160]], "permeability": 40}],
        movement=[{"preference": {"house": 3}}],
        probe=[{"name": "beyond", "at": [150, 40]}],
        solver={"scheme": "strang", "step": 0.25, "cross_check": False},  # whose solves are exact
    )
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=ranks)
    together = aedes_fem.Result.load(tmp_path / "out")
    apart = aedes_fem.run(scenario.with_changes({"solver.petsc": {"diffusion_ksp_type": "cg"}}))
    for name, densities in apart.probes["beyond"].items():
        np.testing.assert_allclose(together.probes["beyond"][name], densities, rtol=1e-6)
    assert together.summary["work"]["linear_solves"] < apart.summary["work"]["linear_solves"]


@pytest.mark.slow
def test_two_ranks_give_the_same_run_and_its_page_shows_the_barriers(tmp_path):
    barriers = [
        SLANT | {"permeability": 1},
        {"line": [[93, -5], [120, 160]], "permeability": 0, "species": ["females"]},
    ]
    scenario = town(barrier=barriers, solver__tolerance=1e-5, output__report=True)
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    together, alone = aedes_fem.Result.load(tmp_path / "out"), aedes_fem.run(scenario)
    for name, totals in alone.totals.items():
        np.testing.assert_allclose(together.totals[name], totals, rtol=1e-4)
    assert '<path stroke="#ff8c1a"' in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_a_run_goes_on_from_another_with_the_same_lines(tmp_path):
    whole = town(barrier=[SLANT | {"permeability": 1}], solver__tolerance=1e-5)
    aedes_fem.run(whole.with_changes({"days": 5}), tmp_path / "first")
    rest = whole.with_changes({"days": 5, "initial": {"from": tmp_path / "first"}})
    reused = rest.with_changes({"domain": {"mesh": tmp_path / "first" / "fields.h5"}})
    assert aedes_fem.run(reused).females[-1] == pytest.approx(
        aedes_fem.run(whole).females[-1], 1e-4
    )
    with pytest.raises(InputError, match=r"the same lines in \[\[barrier\]\]"):
        aedes_fem.run(rest.with_changes({"barrier": None}))


def test_a_well_mixed_run_says_that_it_ignores_barriers():
    scenario = town(barrier=[SLANT | {"permeability": 1}], solver__well_mixed=True)
    assert "[[barrier]] is ignored" in " ".join(aedes_fem.run(scenario).summary["warnings"])


@pytest.mark.parametrize(
    ("barrier", "message"),
    [
        (SLANT, "barrier.0.permeability: this key is required"),
        (SLANT | {"permeability": -1}, "barrier.0.permeability"),
        (SLANT | {"permeability": 1, "at": 5}, "found line and at"),
        (SLANT | {"permeability": 1, "species": ["eggs"]}, "mobile species 'eggs'"),
        (SLANT | {"permeability": 1, "layer": "walls"}, "layer applies to a file only"),
        ({"roads": "primry", "permeability": 1}, "Did you mean 'primary'"),
    ],
)
def test_a_wrong_table_is_refused(barrier, message):
    with pytest.raises(InputError, match=message):
        town(barrier=[barrier])


@pytest.mark.slow
def test_a_barrier_off_the_map_stops_every_rank(tmp_path):
    scenario = town(barrier=[{"line": [[300, 0], [300, 50]], "permeability": 1}])
    message = refusal("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    assert "barrier.0: no part of it lies inside the map" in message

"""`Simulation`: a script steps a run, reads it and changes it."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from support import command, linear_model, saved, town

import aedes_fem
from aedes_fem import InputError, Result, Scenario, Simulation
from aedes_fem.models import Model, Parameter, Species


def integral(form):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(form))


@pytest.mark.parametrize(
    "solver", [{}, {"step": 0.25}, {"scheme": "strang", "step": 0.1}, {"well_mixed": True}]
)
def test_releases_from_a_script_equal_those_of_a_scenario(solver):
    release = {"species": "gm_males", "count": 3e5, "where": {"zone": "street"}}
    spray = [{"kill_rate": 20, "start": 4, "every": 3}]
    planned = aedes_fem.run(town(release=[release | {"every": 4}], spray=spray, solver=solver))
    with Simulation(town(release=[], spray=spray, solver=solver)) as sim:
        for day in (0, 4, 8):
            sim.advance(day)
            sim.release(**release)
        sim.advance(10)
        scripted = sim.result()
    for name, totals in planned.totals.items():
        assert scripted.totals[name] == pytest.approx(totals, rel=1e-9)
    for key in ("released", "mean", "dose", "warnings"):
        assert scripted.summary[key] == pytest.approx(planned.summary[key])


def test_functions_integrate_to_the_counts_of_each_zone():
    with Simulation(town()) as sim:
        sim.advance(2.5)
        result = sim.result()
        assert (sim.day, result.days.tolist()) == (2.5, [0, 1, 2, 2.5])
        assert result.summary["released"] == pytest.approx({"gm_males": 2.5 * 110_000})
        for name in ("females", "eggs"):
            density = sim.function(name)
            assert integral(density * sim.dx()) == pytest.approx(sim.totals[name])
            assert integral(density * sim.dx("house")) == pytest.approx(
                result.zones["house"][name][-1]
            )
        sim.advance(4)
        assert sim.result().days.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("name", ["females", "eggs"])
def test_a_species_is_set_from_a_number_a_callable_a_function_or_an_expression(name):
    with Simulation(town()) as sim:
        before = sim.totals
        eggs = sim.function("eggs")
        for density, total in [
            (0.5, 20_000),
            (lambda x: x[0] / 100, 40_000),
            (eggs, before["eggs"]),
            (2 * eggs, 2 * before["eggs"]),
        ]:
            sim.set(name, density)
            assert sim.totals == pytest.approx(before | {name: total})
        assert sim.result().totals[name] == pytest.approx([2 * before["eggs"]])
        sim.set("eggs", eggs)
        assert sim.function("eggs").x.array == pytest.approx(eggs.x.array)


def test_a_state_that_is_set_on_the_way_goes_on_from_there(tmp_path):
    content = {"model": linear_model(tmp_path), "days": 4, "domain": {"interval": 10}}
    with Simulation(Scenario.from_dict(content | {"parameters": {"growth": -0.5}})) as sim:
        sim.advance(2)
        sim.set("u", 3)
        sim.advance(4)
        assert sim.totals["u"] == pytest.approx(30 / np.e, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sim: sim.advance(11), "to the scenario's days = 10"),
        (lambda sim: sim.advance(-1), "from today's 0"),
        (lambda sim: sim.function("female"), "Did you mean 'females'"),
        (lambda sim: sim.set("females", -1), "not negative"),
        (lambda sim: sim.set("females", "x"), "found a str"),
        (lambda sim: sim.release("gm_males", float("nan")), "0 or more"),
        (lambda sim: sim.release("gm_males", 1, {"zones": "street"}), "Did you mean 'zone'"),
        (lambda sim: sim.dx("park"), "unknown zone 'park'"),
        (lambda sim: (sim.close(), sim.totals), "closed"),
    ],
)
def test_a_wrong_call_names_its_cause(call, message):
    with pytest.raises(InputError, match=message), Simulation(town()) as sim:
        call(sim)


def test_a_script_fills_a_folder_that_the_command_will_not_continue(tmp_path):
    with Simulation(town(days=2), out=tmp_path) as sim:
        sim.advance(2)
        result = sim.result()
        females = sim.function("females").x.array
    assert Result.load(tmp_path).females == pytest.approx(result.females)
    assert sorted(result.field("females")) == pytest.approx(sorted(females))
    with pytest.raises(InputError, match="a script"):
        aedes_fem.run(town(days=2), tmp_path, resume=True)


@pytest.mark.slow
def test_an_error_on_one_rank_ends_them_all(tmp_path):
    code = """
import sys, aedes_fem
with aedes_fem.Simulation(sys.argv[1]) as sim:
    assert sim.mesh.comm.rank == 0, "a fault of the script"
    sim.advance(1)"""
    _, err = command(saved(town(), tmp_path), ranks=2, program=("-c", code), expect=1)
    assert "a fault of the script" in err


def decay(rate):
    n = Species("n", Parameter("diffusion", 1))
    return Model(name="decay", rates={n: -Parameter("mortality", rate) * n})


def test_a_model_object_is_run_swept_and_told_from_its_namesake(tmp_path):
    content = {"days": 1, "domain": {"interval": 1}, "initial": {"n": 1}}
    slow, fast = (Scenario.from_dict(content | {"model": decay(rate)}) for rate in (0.1, 0.2))
    ends = [aedes_fem.run(scenario).totals["n"][-1] for scenario in (slow, fast)]
    assert ends == pytest.approx(np.exp([-0.1, -0.2]), rel=1e-3)
    runs = aedes_fem.sweep(slow, tmp_path, vary={"parameters.mortality": [0.3]})["runs"]
    assert runs[0]["final_females"] == pytest.approx(np.exp(-0.3), rel=1e-3)
    with pytest.raises(InputError, match="cannot be saved"):
        slow.save(tmp_path / "scenario.toml")


OWN_MESH = """
from mpi4py import MPI
import dolfinx, numpy as np, aedes_fem, sys
mesh = dolfinx.mesh.create_rectangle(
    MPI.COMM_WORLD, [[0, 0], [40, 10]], [8, 4], getattr(dolfinx.mesh.CellType, sys.argv[1])
)
cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
west = dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] < 10
tags = dolfinx.mesh.meshtags(mesh, 2, cells, np.where(west, 7, 2).astype(np.int32))
east = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > 39.9)
sides = dolfinx.mesh.meshtags(mesh, 1, east, np.full(len(east), 5, dtype=np.int32))
scenario = aedes_fem.Scenario.from_dict({
    "model": "life-cycle", "days": 1,
    "domain": {"mesh": (mesh, tags, sides, {"house": 7, "river": 5})},
    "initial": {"eggs": {"house": 1, 2: 2}}, "boundary": [{"group": "river", "value": 3}],
})
with aedes_fem.Simulation(scenario) as sim:
    own = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    own.interpolate(lambda x: x[0])
    sim.set("females", own)
    area = dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * sim.dx(2)))
    found = [sim.totals["eggs"], sim.totals["females"], mesh.comm.allreduce(area)]
    np.testing.assert_allclose(found, [700, 8000, 300])
    sim.advance(1)
    assert abs(sim.totals["females"] / 1200 - 1) < 0.02
"""


@pytest.mark.parametrize(("cells", "ranks"), [("triangle", 2), ("quadrilateral", 1)])
def test_a_scripts_own_mesh_keeps_its_tags(cells, ranks):
    command(cells, ranks=ranks, program=("-c", OWN_MESH))


def test_a_number_that_tags_both_cells_and_facets_needs_two_dictionaries():
    line = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 2, [0, 30])
    first = np.zeros(1, dtype=np.int32)
    tagged = (line, *(dolfinx.mesh.meshtags(line, d, first, first + 7) for d in (1, 0)))
    content = {"model": decay(0), "days": 1, "boundary": [{"group": "river"}]}
    with pytest.raises(InputError, match="is 'yard' already"):
        Scenario.from_dict(content | {"domain": {"mesh": (*tagged, {"yard": 7, "river": 7})}})
    named = {"domain": {"mesh": (*tagged, {"yard": 7}, {"river": 7})}}
    assert list(aedes_fem.run(Scenario.from_dict(content | named)).zones) == ["domain", "yard"]


def test_a_mesh_without_tags_is_one_zone_and_a_solid_is_refused():
    content = {"model": decay(0), "days": 1, "initial": {"n": 2}}
    line = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 5, [0, 30])
    result = aedes_fem.run(Scenario.from_dict(content | {"domain": {"mesh": line}}))
    assert result.zones["domain"]["n"] == pytest.approx([60, 60])
    cube = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1)
    with pytest.raises(InputError, match="tetrahedrons"):
        Scenario.from_dict(content | {"domain": {"mesh": cube}})
    with pytest.raises(InputError, match=r"write the form on sim\.mesh"):
        Simulation(
            Scenario.from_dict(content | {"domain": {"mesh": line}}),
            lambda sim, u, v: ufl.SpatialCoordinate(line)[0] * v["n"] * sim.dx(),
        )

"""`smoothed` in a model's rates, against exact solutions and differences of runs."""

import json
import os
import signal

import numpy as np
import pytest
from adjoint import taylor
from support import command, final_state, model_file, orders, problem_of, saved, strip, town

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.adjoint.step import AdjointStep
from aedes_fem.analysis.patterns import can_form_patterns
from aedes_fem.base.errors import Interrupted
from aedes_fem.models import Model, Parameter, Species, load_model, smoothed
from aedes_fem.models.catalogue import model_from_source
from aedes_fem.models.source import source_of
from aedes_fem.reports.model_text import describe_model
from aedes_fem.solver.instant import UNFORCED
from aedes_fem.solver.stepping.leading_mode import leading_eigenvalue
from aedes_fem.solver.stepping.local_modes import LocalModes
from aedes_fem.solver.system import System
from aedes_fem.solver.transport.smoother import Smoother, smoother_of

DISPERSAL = """
u = Species("u")
jumps, reach = Parameter("jumps", 1), Parameter("reach", 1)
growth, crowding = Parameter("growth", 0.5, minimum=-1), Parameter("crowding", 0.5)
rate = jumps * (smoothed(u, reach) - u) + growth * u - crowding * u**2
model = Model(name="dispersal", rates={u: rate})
"""
# People are bitten partly away from home, by mosquitoes that compete with their neighbours.
BITES = """
females = Species("females", Parameter("diffusion", 100))
well, ill = Species("well"), Species("ill")
capacity, residents = Parameter("capacity", 0.1), Parameter("residents", 0.02)
bites, away, reach = Parameter("bites", 0.3), Parameter("away", 0.4), Parameter("reach", 40)

def visited(u):
    return (1 - away) * u + away * smoothed(u, reach)

infections = well * visited(bites * females * visited(ill) / visited(residents) ** 2)
model = Model(
    name="bites",
    rates={
        females: 0.5 * females * vacancy(smoothed(females, 15), capacity) - 0.1 * females,
        well: -infections,
        ill: infections,
    },
    people=[well, ill],
    cases=infections,
)
"""
FENCE = [{"line": [[80, -5], [130, 205]], "permeability": 0}]


@pytest.fixture(scope="module")
def dispersal(tmp_path_factory):
    return model_file(tmp_path_factory.mktemp("dispersal"), DISPERSAL)


@pytest.fixture(scope="module")
def bites(tmp_path_factory):
    """The grid town, whose people and mosquitoes both jump at the kerbs."""
    content = {
        "model": model_file(tmp_path_factory.mktemp("bites"), BITES),
        "days": 2,
        "domain": town(domain__cell_size=25).domain.model_dump(exclude_unset=True),
        "parameters": {
            "capacity": {"house": 0.1, "street": 0.05},
            "residents": {"house": 0.02, "street": 0},
            "bites": "0.3 + t / 10 + x / 1000",
            "away": 0.4,
            "reach": 40,
        },
        "initial": {
            "state": "empty",
            "females": "0.02 + x / 4000",
            "well": {"house": 0.02, "street": 0},
            "ill": {"house": "y / 1e5", "street": 0},
        },
        "movement": [{"preference": {"house": 2, "street": 1}}],
        "solver": {"step": 0.5, "cross_check": False},
        "output": {"report": False},
    }
    return Scenario.from_dict(content)


def on_a_line(model, length=80, **changes):
    content = {
        "model": model,
        "days": 20,
        "domain": {"interval": length, "cell_size": length / 400},
        "initial": {"state": "empty", "u": "exp(-x**2)"},
        "solver": {"cross_check": False},
        "output": {"report": False},
    }
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario.from_dict(content).with_changes(dotted)


def system_of(scenario):
    system = System(problem_of(scenario).equations, 1e-12)
    system.set_instant(UNFORCED.at(1))
    return system


SPREAD = 22.936179  # ∫u on day 20, by a spectral method


@pytest.mark.parametrize(
    "solver",
    [{}, {"scheme": "newton"}, {"scheme": "strang", "step": 0.25}, {"backend": "petsc"}],
    ids=str,
)
def test_a_front_that_spreads_by_jumps_matches_the_reference(dispersal, solver):
    result = aedes_fem.run(on_a_line(dispersal, solver=solver | {"cross_check": False}))
    assert result.totals["u"][-1] == pytest.approx(SPREAD, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "ranks"), [(1, 2), (2, 1), (2, 2)])
def test_the_front_is_the_same_on_a_strip_and_on_two_ranks(dispersal, tmp_path, dimension, ranks):
    domain = strip(tmp_path, dimension, cell_size=0.2, length=80, width=1)
    path = saved(on_a_line(dispersal, domain=domain), tmp_path)
    command("run", path, "--out", tmp_path / "out", ranks=ranks)
    result = aedes_fem.Result.load(tmp_path / "out")
    assert result.totals["u"][-1] == pytest.approx(SPREAD, rel=0.005)


@pytest.mark.parametrize(("jumps", "reach"), [(1, 1), (100, 0.1), (3, 0), (1, 1e9)])
def test_a_wave_fades_at_its_exact_rate_and_fast_jumps_do_not_slow_the_total(
    dispersal, jumps, reach
):
    parameters = {"jumps": jumps, "reach": reach, "growth": -0.02, "crowding": 0}
    scenario = on_a_line(dispersal, np.pi, days=2, parameters=parameters, initial__u="2 + cos(x)")
    _, result, last = final_state(scenario.with_changes({"solver.tolerance": 1e-4}))
    wave = np.exp(2 * (jumps * (1 / (1 + reach**2) - 1) - 0.02))
    assert np.ptp(last["u"]) / 2 == pytest.approx(wave, rel=0.005)
    assert result.totals["u"][-1] == pytest.approx(2 * np.pi * np.exp(-0.04), rel=1e-5)


def test_a_point_is_smoothed_into_an_exponential_down_to_the_tiniest_values(dispersal):
    space = problem_of(on_a_line(dispersal, 400, domain__cell_size=0.02)).space
    x = space.points[:, 0]
    field = smoother_of(space, 1.0)(np.where(x == 0, 1 / space.site_weights, 0))
    assert field / np.exp(-x) == pytest.approx(1 + np.exp(2 * (x - 400)), rel=0.01)


def test_smoothing_is_symmetric_keeps_totals_and_passes_through_barriers():
    means = []
    for barriers in ([], FENCE):
        space = problem_of(town(barrier=barriers)).space
        smooth = smoother_of(space, 50.0)
        a, b = np.random.default_rng(0).random((2, space.sites))
        assert space.mean(a * smooth(b)) == pytest.approx(space.mean(b * smooth(a)), rel=1e-12)
        assert space.mean(smooth(a)) == pytest.approx(space.mean(a), rel=1e-12)
        x = space.points[space.site_vertex, 0]
        means.append(space.mean(x**2 * smooth(np.exp(-x / 30))))
    assert means[1] == pytest.approx(means[0], rel=0.01)


def test_fields_in_pairs_are_smoothed_as_petsc_smooths_each_on_a_large_mesh(monkeypatch):
    space = problem_of(town(barrier=FENCE)).space
    fields = list(np.random.default_rng(0).random((3, space.sites)))
    fields[1][0] = np.nan  # which must not spoil its partner
    in_pairs = Smoother(space, 50.0).each(fields)
    monkeypatch.setattr("aedes_fem.solver.transport.smoother._MOST_PAIRED", 0)
    by_petsc = Smoother(space, 50.0)
    assert np.isnan(in_pairs[1]).all()
    for index in (0, 2):
        assert in_pairs[index] == pytest.approx(by_petsc(fields[index]), rel=1e-12)


def test_the_whole_jacobian_and_its_transpose_are_exact(bites):
    system = system_of(bites)
    layout = system.layout
    random = np.random.default_rng(0)
    state = random.uniform(0.01, 0.1, layout.size)
    x, y = random.normal(size=(2, layout.size))
    difference = (system.rates(state + 1e-7 * x) - system.rates(state - 1e-7 * x)) / 2e-7
    negated = np.empty(layout.size)
    system.stage_product(state, 0, x, negated)
    assert -negated == pytest.approx(difference, rel=1e-6, abs=1e-6)

    weights = np.concatenate([layout.weights(species.name) for species in layout.order])
    step = AdjointStep(system, 1e-12, [])
    for step.reaction.sums_gradients in (True, False):
        transposed = step.product(state, y)
        assert weights @ (x * transposed) == pytest.approx(-weights @ (y * negated), rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "first", "later"),
    [({}, 4, 3), ({"parameters.away": 0}, 1, 1), ({"parameters.reach": 0}, 1, 1)],
)
def test_only_smoothings_that_differ_change_and_matter_are_solved(bites, changes, first, later):
    system = system_of(bites.with_changes(changes))
    state = np.random.default_rng(0).uniform(0.01, 0.1, system.layout.size)
    system.rates(state)
    system.cases(state)
    assert system.smoothings.solves == first
    system.rates(2 * state)
    assert system.smoothings.solves == first + later


def test_people_are_conserved_and_their_cases_are_counted(bites):
    result = aedes_fem.run(bites.with_changes({"solver.step": None, "solver.tolerance": 1e-4}))
    well, ill = result.totals["well"], result.totals["ill"]
    assert well + ill == pytest.approx(well[0] + ill[0], rel=1e-12)
    assert ill[-1] > 2 * ill[0]
    assert result.summary["cases"] == pytest.approx(ill[-1] - ill[0], rel=1e-3)


KEYS = [f"parameters.{key}" for key in ("reach", "away", "bites", "residents.house")]
KEYS += ["parameters.capacity.street"]


def test_taylor_remainders_are_of_second_order(bites):
    for key, row in taylor.remainders(bites, "cases * females", KEYS).items():
        assert orders(row).round(1).tolist() == [2], key


@pytest.mark.slow
def test_taylor_remainders_from_a_steady_start_on_two_ranks_with_a_barrier(bites, tmp_path):
    changes = {"initial.state": "steady", "initial.females": None, "barrier": FENCE}
    words = saved(bites.with_changes(changes), tmp_path), "cases * females", *KEYS[::4]
    out, _ = command(*words, ranks=2, program=[taylor.__file__])
    for key, row in json.loads(out).items():
        assert orders(row).round(1).tolist() == [2], key


def test_a_factor_of_zero_still_has_its_gradient(bites):
    at_home = bites.with_changes({"parameters.away": 0, "parameters.residents": 0.02})
    answer = aedes_fem.sensitivities(at_home, of="cases")
    nudged = aedes_fem.run(at_home.with_changes({"parameters.away": 1e-5})).summary["cases"]
    difference = (nudged - answer["value"]) / 1e-5
    assert answer["parameters"]["away"]["derivative"] == pytest.approx(difference, rel=1e-3)


def test_a_pattern_that_only_smoothing_makes_is_found(dispersal):
    u = Species("u")
    model = Model(name="clumps", rates={u: u * (1 + 2 * smoothed(u, 0.5) - 3 * smoothed(u, 2))})
    assert can_form_patterns(model)
    assert not can_form_patterns(load_model(dispersal))

    system = system_of(on_a_line(model, 40))
    state = np.ones(system.layout.size)
    squares = np.linspace(0, 10, 1000)
    fastest = (2 / (1 + squares / 4) - 3 / (1 + 4 * squares)).max()
    (mode,) = LocalModes(system).growing(state, 0)
    assert mode.eigenvalue.real == pytest.approx(fastest, rel=0.01)
    assert leading_eigenvalue(system, state, shift=3).real == pytest.approx(fastest, rel=0.005)


def test_a_steady_state_and_its_eigenvalues_are_exact(dispersal):
    simulation = aedes_fem.Simulation(on_a_line(dispersal, np.pi, initial__u="0.8 + cos(x) / 5"))
    simulation.solve_steady()
    exact = [1 / (1 + k**2) - 1.5 for k in range(3)]
    assert np.real(simulation.eigenvalues(3)) == pytest.approx(exact, rel=1e-4)


@pytest.mark.slow
def test_an_accuracy_is_met(dispersal):
    scenario = on_a_line(dispersal, domain__cell_size=1, solver={"accuracy": 0.003})
    assert aedes_fem.run(scenario).totals["u"][-1] == pytest.approx(SPREAD, rel=0.003)


def test_resuming_changes_nothing(bites, tmp_path):
    scenario = bites.with_changes({"solver.step": None})

    def stop(day, _):
        if day > 1:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(Interrupted):
        aedes_fem.run(scenario, tmp_path, progress=stop)
    resumed = aedes_fem.run(scenario, tmp_path, resume=True).summary["cases"]
    assert resumed == pytest.approx(aedes_fem.run(scenario).summary["cases"], rel=1e-9)


def test_well_mixed_it_is_the_identity(dispersal):
    scenario = on_a_line(dispersal, days=3, initial__u=0.1, solver__well_mixed=True)
    logistic = 1 / (1 + 9 * np.exp(-1.5))
    assert aedes_fem.run(scenario).totals["u"][-1] == pytest.approx(80 * logistic, rel=1e-4)


def test_analysis_gives_no_figure_that_would_leave_a_smoothing_out(dispersal):
    record = aedes_fem.analyze(on_a_line(dispersal, parameters__growth="0.5 - x / 200"), period=10)
    assert "smoothed()" in record["periodic"]["r0_obstacle"]
    (zone,) = record["zones"].values()
    assert zone["equilibria"][0]["densities"]["u"] == pytest.approx(0.6, rel=1e-6)
    assert zone["q0_obstacle"] == "births not declared"
    spatial = record["spatial"]
    assert spatial["growth_rate"] is spatial["r0"] is spatial["front_speed"] is None
    assert "smoothed()" in spatial["r0_obstacle"]
    assert "smoothed()" in spatial["front_obstacle"]


def test_crowding_by_neighbours_leaves_the_growth_rate_of_the_rare(bites):
    assert aedes_fem.analyze(bites)["spatial"]["growth_rate"] == pytest.approx(0.4, rel=1e-6)


def test_a_model_prints_and_is_saved_with_its_smoothings(dispersal):
    copy = model_from_source(source_of(load_model(dispersal)), "its text")
    assert "smoothed(u, reach)" in describe_model(copy)


@pytest.mark.parametrize("reach", ["1 + x", "1 + t"])
def test_a_reach_that_varies_is_refused(dispersal, reach):
    with pytest.raises(InputError, match=r"parameters\.reach is the reach .* one finite number"):
        aedes_fem.run(on_a_line(dispersal, parameters__reach=reach))


def test_a_reach_that_is_no_distance_is_refused():
    u = Species("u")
    for reach in (-1, np.inf, u, 2 * Parameter("reach", 1)):
        with pytest.raises(InputError, match="whose reach must be"):
            Model(name="bad", rates={u: smoothed(u, reach)})

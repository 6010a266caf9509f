"""What holds for every model, mesh and start."""

from functools import cache

import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from support import final_state, linear_model, problem_of, town, unmeasured

import aedes_fem
from aedes_fem.models import load_model, model_names
from aedes_fem.solver.instant import UNFORCED
from aedes_fem.solver.reaction.kernel import Function
from aedes_fem.solver.system import System
from aedes_fem.solver.tableaus import RALSTON, TWO_M

# The genetic models share one life cycle, so one of them stands for all in the quick tests.
ALIKE = {"female-killing", "spray-resistance", "wolbachia-males"}
MODELS = [
    pytest.param(name, marks=pytest.mark.slow) if name in ALIKE else name for name in model_names()
]
seeds = st.integers(0, 2**32 - 1)


def on_town(model, **content):
    capacity = {"capacity": {"street": 0}} if model != "two-stage" else {}
    usual = {
        "model": model,
        "days": 3,
        "domain": town().to_dict()["domain"],
        "parameters": capacity,
    }
    return unmeasured(usual | {"weather": {"temperature": 25}} | content)


@cache
def system_of(model):
    system = System(problem_of(on_town(model)).equations, 1e-12)
    system.set_instant(UNFORCED.at(0))
    return system


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=10)
@given(seeds)
def test_the_generated_jacobian_matches_differences(model, seed):
    system = system_of(model)
    random = np.random.default_rng(seed)
    state = 10 ** random.uniform(-2, 0) * random.uniform(0.1, 1, system.layout.size)
    direction = state * random.normal(size=state.size)
    product, up, down = np.empty((3, state.size))
    system.stage_product(state, 0, direction, product)
    for out, sign in ((up, 1), (down, -1)):
        system.residual(state + sign * 1e-7 * direction, 0 * state, out)
    assert product == pytest.approx((up - down) / 2e-7, abs=1e-6 * np.abs(product).max())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("tableau", [TWO_M, RALSTON])
def test_the_site_solve_inverts_the_site_matrix(model, tableau):
    """Each column of the Jacobian is eased, by a factor that follows from its diagonal."""
    problem = problem_of(on_town(model, domain={"rectangle": [20, 20]}, parameters={}))
    system = System(problem.equations, 1e-12)
    random = np.random.default_rng(1)
    system.set_instant(UNFORCED.at(0))
    state, x, b, solution = random.uniform(0.01, 0.05, (4, problem.layout.size))
    system.set_tableau(tableau)
    eased = x.copy()
    for part in problem.layout.slices.values():
        unit = np.zeros(len(x))
        unit[part] = 1
        system.kernel.sweep(Function.PRODUCT, state, b, scale=0.3, x=unit)
        eased[part] *= 1 - tableau.gamma_reduction / (1 + 2 * b[part] ** 2)
    system.kernel.sweep(Function.PRODUCT, state, b, scale=-0.3, x=eased, plus=(1, x))
    system.kernel.sweep(Function.SOLVE, state, solution, x=b, tau=0.3)
    assert solution == pytest.approx(x, rel=1e-10)


def test_reaction_at_sites_is_vertex_quadrature_of_the_form():
    problem = problem_of(town(parameters__female_mortality={"house": 0.1, "street": 0.7}))
    space = problem.space
    layout = problem.layout
    system = System(problem.equations, 1e-12)
    state, rates = np.zeros((2, layout.size))
    females = dolfinx.fem.Function(space.functions)
    females.x.array[:] = np.random.default_rng(0).random(space.vertices)
    state[layout.slices["females"]] = females.x.array
    system.set_instant(UNFORCED.at(0))
    system.react(state, rates)
    mortality = dolfinx.fem.Function(dolfinx.fem.functionspace(space.functions.mesh, ("DG", 0)))
    mortality.x.array[:] = np.array([0.1, 0.7])[space.cell_zones]
    at_vertices = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    form = dolfinx.fem.form(-mortality * females * ufl.TestFunction(space.functions) * at_vertices)
    assert rates[layout.slices["females"]] * space.vertex_weights == pytest.approx(
        dolfinx.fem.assemble_vector(form).array
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_uniform_run_equals_its_ode_reduction(model):
    names = load_model(model).names
    scenario = on_town(
        model,
        days=5,
        parameters={},
        initial={name: 0.01 * (1 + index % 3) for index, name in enumerate(names)},
        release=[
            {"species": names[-1], "per_day": 50},
            {"species": names[0], "ratio": 0.5, "every": 2},
        ],
        spray=[{"kill_rate": 20, "every": 3}],
        weather={"temperature": list(range(20, 32))},
        solver={"tolerance": 3e-6},
    )
    stepped, mixed = (
        aedes_fem.run(scenario.with_changes({"solver.well_mixed": m})) for m in (False, True)
    )
    for name in names:
        assert stepped.totals[name] == pytest.approx(mixed.totals[name], rel=2e-4)
        assert stepped.summary["mean"][name] == pytest.approx(mixed.summary["mean"][name], rel=2e-4)
    assert stepped.summary["released"] == pytest.approx(mixed.summary["released"], rel=2e-4)
    assert (stepped.summary["cases"] or 0) == pytest.approx(mixed.summary["cases"] or 0, rel=2e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_any_start_stays_finite_and_not_negative(model, seed):
    assert_not_negative_from_a_random_start(model, seed)


@pytest.mark.xfail(strict=True, reason="the retries of steps run out, and the run warns")
@pytest.mark.parametrize(("model", "seed"), [("mendelian", 359183753), ("sit-replacement", 358078)])
def test_a_species_that_is_all_but_absent_stays_above_zero(model, seed):
    assert_not_negative_from_a_random_start(model, seed)


def assert_not_negative_from_a_random_start(model, seed):
    random = np.random.default_rng(seed)
    initial = {}
    for name in load_model(model).names:
        x, y = random.uniform(0, 200, 2)
        patch = {
            "density": 10 ** random.uniform(-4, 1.5),
            "where": {"circle": [x, y, random.uniform(2, 80)]},
        }
        initial[name] = [0, patch, patch, {"house": patch["density"]}][random.integers(4)]
    _, result, state = final_state(on_town(model, initial=initial))
    assert all(np.isfinite(values).all() and values.min() >= 0 for values in state.values())
    assert result.summary["lowest_share_of_peak"] >= -1e-6


@pytest.mark.parametrize(
    "solver", [{}, {"scheme": "newton"}, {"scheme": "lie", "step": 0.05, "theta": 1}]
)
@pytest.mark.parametrize("wind", [None, [900, -400]])
def test_transport_conserves_and_stays_positive_even_when_wind_dominates(tmp_path, solver, wind):
    result = aedes_fem.run(
        on_town(
            linear_model(tmp_path),
            days=0.5,
            parameters={"diffusion": {"house": 5, "street": "500 * (1 + t)"}},
            initial={"u": {"total": 1000, "where": {"points": [[33, 148]]}}},
            weather={"wind": wind},
            solver=solver,
            output={"every": 0.1},
        )
    )
    assert result.totals["u"] == pytest.approx(1000, rel=1e-9)
    assert result.summary["lowest_share_of_peak"] >= -1e-6


def test_nothing_breeds_at_capacity_zero():
    result = aedes_fem.run(town(parameters__capacity={"house": 0.1402, "street": 0}))
    assert not result.zones["street"]["aquatic"].any()
    assert result.zones["street"]["females"][-1] > 100

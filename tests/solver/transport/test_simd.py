"""`BatchedCG` and its fixed parts, against matrices that are assembled afresh and solved by KSP."""

import platform

import numpy as np
import pytest
from support import problem_of, town

from aedes_fem.base.errors import InputError
from aedes_fem.solver.backend import compiler
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.transport.affine_parts import WeightedSum
from aedes_fem.solver.transport.operator import Transport
from aedes_fem.solver.transport.simd import cg

SEASONS = {
    "parameters__diffusion": {"house": "60 + 30 * sin(t)", "street": 150},
    "parameters__gm_diffusion": {"house": "200 + t", "street": "400 - t"},
}
TURNING = [{"drift": ["8 * cos(t)", "8 * sin(t)"]}]
PRODUCT = {"parameters__diffusion": "(50 + x) * (3 - t)"}
FENCE = [{"line": [[45, 0], [45, 200]], "permeability": 2, "species": ["females", "gm_males"]}]
CASES = {
    "seasons": SEASONS,
    "a turning drift": {"movement": TURNING},
    "a gale": {"weather__wind": [900, -400]},
    "a whirl for one species": {"movement": [{"species": ["males"], "drift": ["y / 2", "-x / 2"]}]},
    "place and time": {"parameters__diffusion": "50 + x * t / 10"},
    "products of place and time": {
        "parameters__diffusion": {"house": "(60 if x > 47 else y) * (1 + t)", "street": "9 + t"},
        "parameters__gm_diffusion": "(-1 - x) * (t - 19)",
        "movement": [{"drift": ["(y - 90) / 9 * cos(t)", "(3 if x > 47 else -2) / (1 + t)"]}],
    },
    "place and time, with a preference that changes": {
        "parameters__diffusion": "50 + x * t / 10",
        "movement": [{"preference": {"house": "1 + t"}, "drift": ["sin(x / 9 + t)", 2]}],
    },
    "a preference, a Robin edge and a drift": SEASONS
    | {
        "movement": [TURNING[0] | {"preference": {"house": 3}}],
        "boundary": [{"permeability": 2}],
    },
    "dirichlet edges": SEASONS | {"boundary": [{"value": 0}]},
    "fokker-planck": SEASONS | {"movement": [{"law": "fokker-planck"}]},
    "a barrier": SEASONS | {"movement": TURNING, "barrier": FENCE},
}


def results(problem, x, tolerance, adjoint):
    transport = Transport(problem.space, problem.movement, tolerance, "", adjoint)
    actual = []
    for day, tau in ((0.5, 0.01), (2, 0.3), (4, 10)):
        transport.update(day)
        product, solution, moved = np.empty((3, len(x)))
        transport.multiply(x, product)
        transport.solve(tau, x, solution, exact=True)
        moved[:] = x
        transport.solve(tau, moved, moved, exact=True, u=x[::-1].copy())
        actual += [product * transport.scales.repeat(problem.space.vertices), solution, moved]
    return actual


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_batched_cg_agrees_with_a_direct_solve(case, adjoint):
    problem = problem_of(town(**CASES[case]))
    x = np.random.default_rng(0).random(3 * problem.space.vertices)
    with petsc_options({"diffusion_ksp_type": "preonly", "diffusion_pc_type": "lu"}):
        direct = results(problem, x, 1e-12, adjoint)
    for actual, expected in zip(results(problem, x, 1e-12, adjoint), direct, strict=True):
        assert actual == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("case", ["seasons", "a turning drift", "a gale", "a barrier"])
def test_single_precision_and_loose_solves_lose_no_mosquito(case):
    problem = problem_of(town(**CASES[case]))
    weights = problem.space.vertex_weights
    x = np.random.default_rng(0).random(3 * len(weights))
    actual = np.reshape(results(problem, x, 0.03, adjoint=False), (3, 3, 3, -1))
    products = actual[:, 0]
    solutions = actual[:, 1:].reshape(6, 3, -1)
    assert np.abs(products.sum(axis=2)).max() < 1e-14 * np.abs(products).sum()
    assert solutions @ weights == pytest.approx(np.tile(x.reshape(3, -1) @ weights, (6, 1)), 1e-12)


@pytest.mark.parametrize("case", [SEASONS, {"movement": TURNING}, PRODUCT])
def test_changing_weights_need_no_assembly(case, monkeypatch):
    problem = problem_of(town(days=2, **case))
    transport = Transport(problem.space, problem.movement, 0.03, "")
    x, first, later = np.random.default_rng(0).random((3, 3 * problem.space.vertices))
    transport.update(0)
    transport.multiply(x, first)
    monkeypatch.delattr(WeightedSum, "parts")
    transport.update(1)
    transport.multiply(x, later)
    transport.solve(0.1, x, x.copy())
    assert first != pytest.approx(later, rel=1e-3)


def test_a_product_is_refused_on_the_day_that_it_falls_below_zero():
    problem = problem_of(town(days=2, **PRODUCT))
    transport = Transport(problem.space, problem.movement, 0.03, "")
    transport.update(3)
    with pytest.raises(InputError, match=r"'\(50 \+ x\) \* \(3 - t\)' is outside .* on day 3.5"):
        transport.update(3.5)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are those of x86")
@pytest.mark.parametrize("without", ["-mno-avx512f", "-mno-avx"])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-12])
def test_narrower_vectors_give_the_same_results(without, tolerance, monkeypatch):
    problem = problem_of(town(**CASES["a preference, a Robin edge and a drift"]))
    x = np.random.default_rng(0).random(3 * problem.space.vertices)
    usual = results(problem, x, tolerance, adjoint=False)
    monkeypatch.setattr(compiler, "_FLAGS", [*compiler._FLAGS, without])
    monkeypatch.setattr(cg, "_library", cg._library.__wrapped__)
    for actual, expected in zip(results(problem, x, tolerance, adjoint=False), usual, strict=True):
        assert actual == pytest.approx(expected, abs=100 * tolerance * np.abs(expected).max())


@pytest.mark.parametrize("cell_size", [20, 17, 15, 12])  # whose last slices are not all full
def test_a_solve_shows_its_own_nan_and_leaves_none_to_the_next(cell_size):
    problem = problem_of(town(domain__cell_size=cell_size))
    transport = Transport(problem.space, problem.movement, 0.03, "")
    transport.update(0)
    x, before, spoilt, after = np.random.default_rng(0).random((4, 3 * problem.space.vertices))
    transport.solve(1, x, before, u=x)
    transport.solve(1, np.append(np.nan, x[1:]), spoilt, u=x)
    transport.solve(1, x, after, u=x)
    assert np.isnan(spoilt[: problem.space.vertices]).all()
    assert np.array_equal(after, before)


@pytest.mark.parametrize("rate", [1e-10, 1e-15, 1e-18, 1e-21, 1e-30, 0])
def test_rates_that_are_tiny_beside_the_densities_give_tiny_changes(rate):
    """Their squares underflow in single precision. A population at rest has such rates."""
    problem = problem_of(town())
    transport = Transport(problem.space, problem.movement, 0.03, "")
    transport.update(0)
    rates = rate * np.random.default_rng(0).normal(size=3 * problem.space.vertices)
    changes = np.empty(len(rates))
    transport.solve(300, rates, changes, u=np.ones(len(rates)))
    assert np.abs(changes).max() <= 1e-6
    assert transport.work["linear_iterations"] < 50

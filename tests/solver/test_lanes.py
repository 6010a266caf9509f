"""The lanes and their fixed parts, against matrices that are assembled afresh and solved by KSP."""

import numpy as np
import pytest
from support import problem_of, town

from aedes_fem.solver.options import petsc_options
from aedes_fem.solver.transport import Transport

SEASONS = {
    "parameters__diffusion": {"house": "60 + 30 * sin(t)", "street": 150},
    "parameters__gm_diffusion": {"house": "200 + t", "street": "400 - t"},
}
TURNING = [{"drift": ["8 * cos(t)", "8 * sin(t)"]}]
FENCE = [{"line": [[45, 0], [45, 200]], "permeability": 2, "species": ["females", "gm_males"]}]
CASES = {
    "seasons": SEASONS,
    "a turning drift": {"movement": TURNING},
    "a gale": {"weather__wind": [900, -400]},
    "a whirl for one species": {"movement": [{"species": ["males"], "drift": ["y / 2", "-x / 2"]}]},
    "place and time": {"parameters__diffusion": "50 + x * t / 10"},
    "a preference, a leak and a drift": SEASONS
    | {
        "movement": [TURNING[0] | {"preference": {"house": 3}}],
        "boundary": [{"permeability": 2}],
    },
    "held edges": SEASONS | {"boundary": [{"value": 0}]},
    "fokker-planck": SEASONS | {"movement": [{"law": "fokker-planck"}]},
    "a barrier": SEASONS | {"movement": TURNING, "barrier": FENCE},
}


def results(problem, x, tolerance, adjoint):
    transport, found = Transport(problem.space, problem.movement, tolerance, "", adjoint), []
    for day, tau in ((0.5, 0.01), (2, 0.3), (4, 10)):
        transport.update(day)
        product, solution = np.empty((2, len(x)))
        transport.multiply(x, product)
        transport.solve(tau, x, solution, exact=True)
        found += [product * transport.scales.repeat(problem.space.vertices), solution]
    return found


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_lanes_agree_with_a_direct_solve(case, adjoint):
    problem = problem_of(town(**CASES[case]))
    x = np.random.default_rng(0).random(3 * problem.space.vertices)
    with petsc_options({"diffusion_ksp_type": "preonly", "diffusion_pc_type": "lu"}):
        direct = results(problem, x, 1e-12, adjoint)
    for found, wanted in zip(results(problem, x, 1e-12, adjoint), direct, strict=True):
        assert found == pytest.approx(wanted, abs=1e-9 * np.abs(wanted).max())


@pytest.mark.parametrize("case", ["seasons", "a turning drift", "a gale", "a barrier"])
def test_single_precision_and_loose_solves_lose_no_mosquito(case):
    problem = problem_of(town(**CASES[case]))
    weights = problem.space.vertex_weights
    x = np.random.default_rng(0).random(3 * len(weights))
    found = np.reshape(results(problem, x, 0.03, adjoint=False), (3, 2, 3, -1))
    products, solutions = found[:, 0], found[:, 1]
    assert np.abs(products.sum(axis=2)).max() < 1e-14 * np.abs(products).sum()
    assert solutions @ weights == pytest.approx(np.tile(x.reshape(3, -1) @ weights, (3, 1)), 1e-12)


@pytest.mark.parametrize("case", ["seasons", "a turning drift"])
def test_changing_weights_need_no_assembly(case, monkeypatch):
    problem = problem_of(town(**CASES[case]))
    transport = Transport(problem.space, problem.movement, 0.03, "")
    x, first, later = np.random.default_rng(0).random((3, 3 * problem.space.vertices))
    transport.update(0)
    transport.multiply(x, first)
    monkeypatch.delattr("dolfinx.fem.petsc.assemble_matrix")
    transport.update(1)
    transport.multiply(x, later)
    transport.solve(0.1, x, x.copy())
    assert first != pytest.approx(later, rel=1e-3)

"""Exact solutions, and orders checked from both sides."""

from itertools import pairwise

import numpy as np
import pytest
from shapely import box
from support import final_state, linear_model, model_file, orders, town, write_map

import aedes_fem
from aedes_fem import Scenario

SCHEMES = ["rosenbrock", "newton", "strang"]


def error_of(scenario, exact, name="u"):
    """Return the relative L² error on the last day."""
    problem, _, state = final_state(scenario)
    truth = exact(*problem.space.points.T)
    weights = problem.space.vertex_weights
    return np.sqrt(weights @ (state[name] - truth) ** 2 / (weights @ truth**2))


@pytest.mark.parametrize("domain", [{"interval": 1}, {"rectangle": [1, 1]}])
def test_diffusion_has_order_2_in_space(tmp_path, domain):
    content = {"model": linear_model(tmp_path), "days": 0.05, "solver": {"step": 2e-4}}
    errors = [
        error_of(
            Scenario.from_dict(
                content
                | {"domain": domain | {"cell_size": size}, "initial": {"u": "1 + cos(pi * x)"}}
            ),
            lambda x, *_: 1 + np.cos(np.pi * x) * np.exp(-(np.pi**2) * 0.05),
        )
        for size in (1 / 8, 1 / 16, 1 / 32)
    ]
    assert orders(errors) == pytest.approx([2, 2], abs=0.1)
    assert errors[-1] < 4e-4


def test_order_2_in_space_where_diffusion_and_capacity_jump(tmp_path):
    """Larvae rest at each zone's capacity k, so that D F'' − F + k = 0 has a closed form."""
    body = (
        'A, F = Species("A"), Species("F", Parameter("diffusion", 1))\n'
        'k = Parameter("capacity", 1)\n'
        'model = Model(name="kerb", rates={A: 5 * (k - A), F: A - F})'
    )
    zones = [(box(0, 0, 10, 10), "house"), (box(10, 0, 20, 10), "street")]
    left = 3  # √D on each side
    right = 6
    amplitudes = np.linalg.solve(
        [
            [np.cosh(10 / left), -np.cosh(10 / right)],
            [left * np.sinh(10 / left), right * np.sinh(10 / right)],
        ],
        [0.2 - 1, 0],
    )

    def exact(x, _):
        house, street = (
            1 + amplitudes[0] * np.cosh(x / left),
            0.2 + amplitudes[1] * np.cosh((20 - x) / right),
        )
        return np.where(x < 10, house, street)

    scenario = Scenario.from_dict(
        {
            "model": model_file(tmp_path, body),
            "days": 40,
            "domain": {"map": write_map(tmp_path / "map.geojson", zones), "cell_size": 2},
            "parameters": {
                "diffusion": {"house": 9, "street": 36},
                "capacity": {"house": 1, "street": 0.2},
            },
            "solver": {"step": 1},
        }
    )
    errors = [error_of(scenario.with_changes({"domain.refine": n}), exact, "F") for n in range(3)]
    assert orders(errors) == pytest.approx([2, 2], abs=0.2)
    assert errors[-1] < 5e-4


@pytest.mark.parametrize(("scheme", "order"), [*((scheme, 2) for scheme in SCHEMES), ("lie", 1)])
def test_order_in_time_with_coefficients_that_change(tmp_path, scheme, order):
    """u = 2 + cos(πx) e⁻ᵗ is made exact, even in space, by the source."""
    spread = "4 * 64 * sin(pi / 16)^2 * 0.1 * (1 + t)"  # D times the eigenvalue of the mesh
    scenario = Scenario.from_dict(
        {
            "model": linear_model(tmp_path),
            "days": 1,
            "domain": {"interval": 1, "cell_size": 1 / 8},
            "parameters": {
                "diffusion": "0.1 * (1 + t)",
                "growth": "-x",
                "source": f"({spread} - 1 + x) * cos(pi * x) * exp(-t) + 2 * x",
            },
            "initial": {"u": "2 + cos(pi * x)"},
            "solver": {"scheme": scheme, "step": 1, "runge_kutta": "rk4"},
        }
    )
    errors = [
        error_of(
            scenario.with_changes({"solver.step": step}), lambda x: 2 + np.cos(np.pi * x) / np.e
        )
        for step in (1 / 32, 1 / 64, 1 / 128)
    ]
    assert orders(errors) == pytest.approx([order, order], abs=0.2)
    assert errors[-1] < (1e-4 if order == 2 else 1e-2)


@pytest.mark.parametrize("scheme", ["rosenbrock", "newton"])
def test_order_2_in_time_on_the_town(scheme):
    scenario = town(
        days=1, parameters__diffusion={"house": 50, "street": 200}, solver__scheme=scheme
    )
    states = [
        final_state(scenario.with_changes({"solver.step": 2.0**-n}))[2]["females"]
        for n in (4, 5, 6, 7)
    ]
    changes = [np.abs(coarse - fine).mean() for coarse, fine in pairwise(states)]
    assert orders(changes) == pytest.approx([2, 2], abs=0.1)


def test_dirichlet_values_on_named_sides_and_on_the_whole_boundary(tmp_path):
    content = {
        "model": linear_model(tmp_path),
        "days": 20,
        "domain": {"rectangle": [2, 1], "cell_size": 0.25},
    }
    sides = [{"group": "left", "value": 1}, {"group": "right", "value": 5}]
    for scheme in SCHEMES:
        solver = {"scheme": scheme, "step": 0.25, "theta": 1}
        for boundary in (sides, [{"value": "1 + 2 * x"}]):
            scenario = Scenario.from_dict(content | {"boundary": boundary, "solver": solver})
            assert error_of(scenario, lambda x, _: 1 + 2 * x) < 1e-8


def test_a_drifting_gaussian_matches_its_exact_solution(tmp_path):
    scenario = Scenario.from_dict(
        {
            "model": linear_model(tmp_path),
            "days": 2,
            "domain": {"rectangle": [40, 40]},
            "initial": {"u": "exp(-((x - 17)^2 + (y - 22)^2) / 8)"},
            "weather": {"wind": [1.5, -1]},
            "solver": {"step": 0.02},
        }
    )
    errors = [
        error_of(
            scenario.with_changes({"domain.cell_size": size}),
            lambda x, y: np.exp(-((x - 20) ** 2 + (y - 20) ** 2) / 16) / 2,
        )
        for size in (1, 0.5)
    ]
    assert orders(errors) == pytest.approx([2], abs=0.15)
    assert errors[-1] < 0.01


@pytest.mark.parametrize("length", [150, 1500])
def test_a_users_nagumo_front_has_the_exact_speed(tmp_path, length):
    body = (
        'u = Species("u", Parameter("diffusion", 2))\n'
        'model = Model(name="nagumo", rates={u: u * (1 - u) * (u - Parameter("threshold", 0.25))})'
    )
    content = {"model": model_file(tmp_path, body), "days": 100, "initial": {"u": "x < 40"}}
    totals = aedes_fem.run(
        Scenario.from_dict(content | {"domain": {"interval": length, "cell_size": 0.25}})
    ).totals["u"]
    assert (totals[100] - totals[50]) / 50 == pytest.approx(np.sqrt(2 * 2) * (0.5 - 0.25), rel=0.01)

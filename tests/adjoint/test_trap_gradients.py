"""What a small trap clears on the mesh depends on the diffusion, and so do the derivatives."""

import json

import pytest
from adjoint import taylor
from support import command, orders, saved, town

TRAPS = [
    {"where": {"points": [[30, 32], [101, 50]]}, "radius": 2, "clears": 300, "end": 1.5},
    {"where": {"points": [[52, 140]]}, "radius": 6, "clears": {"females": 900}, "start": 0.5},
]


def trapped(**changes):
    solver = {"step": 0.5, "cross_check": False}
    return town(domain__cell_size=25, days=2, solver=solver, trap=TRAPS, **changes)


def assert_second_order(table):
    for key, remainders in table.items():
        assert orders(remainders) == pytest.approx([2], abs=0.05), key


@pytest.mark.parametrize("of", ["caught", pytest.param("females", marks=pytest.mark.slow)])
def test_the_derivatives_by_each_zones_diffusion(of):
    scenario = trapped(
        parameters__diffusion={"house": 111, "street": 150}, parameters__gm_diffusion=330
    )
    keys = ["parameters.diffusion.house", "parameters.diffusion.street"]
    assert_second_order(taylor.remainders(scenario, of, keys))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_diffusion_that_changes_under_a_preference_from_a_steady_start(ranks, tmp_path):
    scenario = trapped(
        parameters__diffusion="100 + 20 * t + x / 4",
        parameters__gm_diffusion=330,
        movement=[{"preference": {"house": 3, "street": 1}}],
        initial__state="steady",
    )
    words = saved(scenario, tmp_path), "caught", "parameters.diffusion", "parameters.gm_diffusion"
    out, _ = command(*words, ranks=ranks, program=[taylor.__file__])
    assert_second_order(json.loads(out))

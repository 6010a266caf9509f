"""Releases whose size or place follows a formula of the day, and caps on a ratio."""

import numpy as np
import pytest
from adjoint import taylor
from support import final_state, linear_model, orders, town

import aedes_fem
from aedes_fem import InputError, Scenario

SOLVERS = [{}, {"well_mixed": True}, {"scheme": "newton"}, {"scheme": "strang", "step": 0.25}]
CARPET = {"per_day": 10, "where": {"box": [0, 20]}, "shift": ["8 * t"]}


def released(folder, release, **content):
    """Return a scenario in which nothing moves, breeds or dies by itself."""
    usual = {"model": linear_model(folder), "days": 10, "domain": {"interval": 100}}
    usual |= {"parameters": {"diffusion": 0}, "release": [{"species": "u"} | release]}
    return Scenario.from_dict(usual | content)


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("100 * exp(-t / 3)", lambda t: 300 * (1 - np.exp(-t / 3))),
        ("1 + (900 if 4.3 < t < 4.4 else 0)", lambda t: t + 90 * (t > 4.4)),
    ],
)
def test_a_rate_follows_its_formula(tmp_path, rate, integral, solver):
    result = aedes_fem.run(released(tmp_path, {"per_day": rate}, solver=solver))
    assert result.totals["u"] == pytest.approx(integral(result.days), rel=0.005)
    assert result.summary["released"]["u"] == pytest.approx(integral(10), rel=1e-7)


def test_pulses_follow_their_formula_and_their_cap(tmp_path):
    counts = aedes_fem.run(released(tmp_path, {"count": "10 - t", "every": 4}))
    assert counts.totals["u"][[1, 5, 9]] == pytest.approx([10, 16, 18])
    ratio = {"ratio": "1 + t", "every": 4, "cap": 1500}
    capped = aedes_fem.run(released(tmp_path, ratio, initial={"u": 1}))
    assert capped.totals["u"][[1, 5, 9]] == pytest.approx([200, 1200, 2700])
    assert capped.summary["released"]["u"] == pytest.approx(2600)


def test_a_carpet_leaves_its_exact_trail(tmp_path):
    scenario = released(tmp_path, CARPET, domain={"interval": 100, "cell_size": 1})
    problem, result, state = final_state(scenario)
    x = problem.space.points[:, 0]
    inner = (x > 0) & (x < 100)  # an end has the mean of the half cell beside it
    days_under_it = np.minimum(x, 100 - x).clip(max=20) / 8
    assert state["u"][inner] == pytest.approx(10 / 20 * days_under_it[inner], abs=0.015)
    assert result.totals["u"][-1] == pytest.approx(100)


@pytest.mark.parametrize(
    ("release", "centre"),
    [
        ({"per_day": 1, "where": {"points": [[10, 10]]}}, [35, 10 + 100 / 6]),
        ({"count": 1, "every": 4, "where": {"circle": [10, 10, 5]}}, [30, 10 + 40 / 3]),
    ],
)
def test_a_place_moves_in_the_plane(tmp_path, release, centre):
    release = release | {"shift": ["5 * t", "t^2 / 2"]}
    problem, _, state = final_state(released(tmp_path, release, domain={"rectangle": [70, 70]}))
    counts = state["u"] * problem.space.vertex_weights
    assert counts @ problem.space.points / counts.sum() == pytest.approx(centre, rel=1e-3)


def test_a_place_that_jumps_is_several_releases(tmp_path):
    rolling = CARPET | {"shift": ["30 * floor(t / 4)"]}
    blocks = [
        {"species": "u", "per_day": 10, "where": {"box": [30 * n, 30 * n + 20]}}
        | {"start": 4 * n, "end": 4 * n + 4}
        for n in range(3)
    ]
    one = released(tmp_path, rolling)
    several = one.with_changes({"release": blocks})
    assert final_state(one)[2]["u"] == pytest.approx(final_state(several)[2]["u"], abs=1e-7)


@pytest.mark.parametrize(
    ("release", "message"),
    [
        ({"per_day": "5 - t"}, r"release.0.per_day: must be finite and not negative.* on day 5"),
        ({"count": "1 / t"}, "release.0.count: .* is inf on day 0"),
        ({"per_day": "x * t"}, "the day t alone; found 'x'"),
        ({"per_day": "2 - 3"}, "greater than or equal to 0"),
        ({"count": 1, "cap": 1}, "there is no ratio"),
        ({"count": 1, "shift": [1]}, "shift moves the box"),
        (CARPET | {"shift": [1, 2]}, "one entry on an interval"),
        (CARPET | {"shift": ["11 * t"]}, "outside the map.* on day 10"),
    ],
)
def test_mistakes_are_refused(tmp_path, release, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.run(released(tmp_path, release))


@pytest.mark.slow
def test_gradients_pass_through_what_changes_and_stop_at_a_cap():
    males, box = {"species": "gm_males"}, {"box": [0, 0, 60, 200]}
    releases = [
        males | {"per_day": "1e4 * (1 + t)", "where": box, "shift": ["40 * t", 0]},
        males | {"ratio": 2, "every": 0.5, "where": box, "shift": ["50 * t", 0]},
        males | {"ratio": 3, "every": 1, "start": 0.25, "cap": 1000},
    ]
    changes = {"release": releases, "spray": [{"kill_rate": 1, "half_life": 1, "start": 0.5}]}
    solver = {"step": 0.5, "cross_check": False}
    scenario = town(domain__cell_size=25, days=2, solver=solver, **changes)
    table = taylor.remainders(scenario, "eggs", ["release.1.ratio", "parameters.capacity.house"])
    assert [orders(row).round(1).tolist() for row in table.values()] == [[2], [2]]
    found = aedes_fem.sensitivities(scenario, of="eggs")
    moving, _, capped = found["releases"]
    assert (moving["derivative"], capped["derivative"]) == (None, 0)
    assert [pulse["count"] for pulse in capped["pulses"]] == [1000, 1000]
    assert "release.0 is continuous and follows a formula" in " ".join(found["warnings"])

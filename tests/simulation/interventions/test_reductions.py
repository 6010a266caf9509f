"""Source reductions down to nothing, side by side and on top of each other."""

import pytest
from support import GRID_TOWN, model_file, problem_of, unmeasured

import aedes_fem

WEDGES = [
    [[0, 0], [100, 0], [100, 71.3], [0, 13.1]],
    [[0, 13.1], [100, 71.3], [100, 100], [0, 100]],
]
HALVES = [{"box": [0, 0, 50, 100]}, {"box": [50, 0, 100, 100]}]


def reduced(reductions, **content):
    usual = {"model": "life-cycle", "days": 10, "initial": {"state": "equilibrium"}}
    usual |= {"domain": {"rectangle": [100, 100], "cell_size": 10}}
    return unmeasured(usual | {"source_reduction": reductions} | content)


@pytest.mark.parametrize(
    "solver",
    [
        {},
        {"scheme": "newton"},
        {"step": 0.1},
        {"scheme": "strang", "step": 0.1},
        {"well_mixed": True},
    ],
)
@pytest.mark.parametrize("fraction", [1, 1 - 1e-6])
def test_capacity_zero_is_the_limit_of_a_small_capacity(solver, fraction):
    """The larvae die at once, so the 249.336 females only die off."""
    scenario = reduced([{"fraction": fraction, "start": 500}], days=510, solver=solver)
    if "step" in solver:
        scenario = reduced([{"fraction": fraction}], solver=solver)
    assert aedes_fem.run(scenario).females[-1] == pytest.approx(76.85, rel=0.002)


@pytest.mark.parametrize("solver", [{}, {"step": 0.25, "cross_check": False}])
def test_logistic_adults_die_where_there_is_no_capacity_as_at_a_deadly_end(tmp_path, solver):
    body = """
u = Species("u", Parameter("diffusion", 100))
model = Model(name="logistic", rates={u: 0.2 * u * vacancy(u, Parameter("capacity", 1))})"""
    content = {"model": model_file(tmp_path, body), "days": 60, "solver": solver}
    content |= {"domain": {"interval": 140, "cell_size": 0.125}, "initial": {"u": 0.6}}
    cuts = [{"fraction": 1, "where": {"box": box}} for box in ([0, 20], [120, 140])]
    result = aedes_fem.run(reduced(cuts, **content, probe=[{"name": "middle", "at": [70]}]))
    assert result.probes["middle"]["u"][-1] == pytest.approx(0.588652, rel=0.01)
    assert result.summary["steps"] < 1500


def test_a_capacity_that_dries_up_and_returns_agrees_with_scipy():
    drying = reduced([], parameters={"capacity": "0.059 * max(0, cos(t))"})
    mixed = aedes_fem.run(drying, well_mixed=True)
    assert aedes_fem.run(drying).females == pytest.approx(mixed.females, rel=2e-3)


def test_a_zone_without_capacity_does_not_make_logistic_adults_stiff(tmp_path):
    body = """
u = Species("u", Parameter("diffusion", 10))
model = Model(name="logistic", rates={u: 0.4 * u * vacancy(u, Parameter("capacity", 1))})"""
    content = {"model": model_file(tmp_path, body), "parameters": {"capacity": {"street": 0}}}
    result = aedes_fem.run(reduced([], domain={"map": GRID_TOWN}, **content))
    assert result.summary["steps"] < 500
    assert result.zones["street"]["u"][-1] < 1e-3 * result.zones["house"]["u"][-1]


@pytest.mark.parametrize("places", [HALVES, [{"polygon": wedge} for wedge in WEDGES]])
def test_no_breeding_survives_along_a_seam(places):
    scenario = reduced([{"fraction": 1, "where": where} for where in places], days=200)
    assert aedes_fem.run(scenario).females[-1] < 1e-6


@pytest.mark.parametrize(
    ("cuts", "left"),
    [
        ([(0.6, {"polygon": wedge}) for wedge in WEDGES], 40_000 - 6000),
        ([(0.5, {"box": [0, 0, 52, 10]}), (0.2, {"box": [51, 0, 99, 10]})], 40_000 - 255 - 94 - 6),
        ([(0.5, {"box": [0, 0, 33, 33]})] * 2, 40_000 - 0.75 * 33**2),
        ([(0.5, {}), (1, {"box": [0, 0, 23, 23], "zone": "house"})], (40_000 - 18**2) / 2),
    ],
)
def test_reductions_add_side_by_side_and_compound_where_they_overlap(cuts, left):
    reductions = [{"fraction": fraction, "where": where} for fraction, where in cuts]
    problem = problem_of(reduced(reductions, domain={"map": GRID_TOWN, "cell_size": 10}))
    remaining = problem.schedule.forcing(problem.space, 0).factors["capacity"]
    assert remaining @ problem.space.site_weights == pytest.approx(left, rel=1e-8)

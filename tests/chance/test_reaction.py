"""Leaps of births, passages and deaths, against closed forms and the models' own rates."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import shapely
import sympy
from scipy import integrate, special, stats
from support import final_state, unmeasured, write_map

from aedes_fem.base.errors import RunError
from aedes_fem.chance.neighbours import Neighbours
from aedes_fem.chance.places import Places
from aedes_fem.chance.reaction import Reaction
from aedes_fem.chance.streams import Streams
from aedes_fem.models import Model, Parameter, Species, vacancy
from aedes_fem.models.catalogue import model_names, register
from aedes_fem.simulation.setup.build import build_problem
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.solver.equations import Forcing
from aedes_fem.solver.transport.smoother import smoother_of

ERRORS = 4  # standard errors
MIXED = {"domain": {"rectangle": [100, 100], "cell_size": 50}, "solver": {"well_mixed": True}}
DENGUE = {"people": 0.02, "away": 0.3, "imports": 0.05}
PREDATOR_PREY = str(Path(__file__).parents[2] / "scenarios" / "predator_prey.py")

u = Species("u", Parameter("diffusion", 100))
births = Parameter("births", 0) * u * vacancy(u, Parameter("capacity", 1e30))
deaths = Parameter("deaths", 0.1) * u
LOGISTIC = register(
    Model(name="logistic", rates={u: births - deaths}, births={u: births}, females=[u])
)


def built(model, keys, magnification=1):
    usual = {"model": model, "days": 1, "initial": {"state": "empty"}, "output": {"report": False}}
    problem = build_problem(unmeasured(usual | keys), MPI.COMM_SELF)
    return problem, Places(problem, magnification)


def leapt(problem, places, counts, days, step=0.5, forcing=None, numbers=None):
    reaction = Reaction(problem, places, reach=30)
    counts = np.array(counts, np.int64, order="C")
    streams = Streams(1, numbers or range(len(counts)))
    for day in np.arange(0, days, step):
        reaction.leap(counts, streams, day, step, forcing or Forcing())
    return counts


def assert_chance(happened, chance):
    error = np.sqrt(chance * (1 - chance) / len(happened))
    assert happened.mean() == pytest.approx(chance, abs=ERRORS * error)


def assert_mean(values, mean):
    assert values.mean() == pytest.approx(mean, abs=ERRORS * stats.sem(values))


def nearest(problem, x, y):
    return np.linalg.norm(problem.space.points - [x, y], axis=1).argmin()


def test_a_thousand_die_out_as_often_as_they_should_at_any_step():
    counts = leapt(*built(LOGISTIC, MIXED), np.full((5000, 1), 1000), days=70, step=10)
    assert_chance(counts[:, 0] == 0, 0.40160)


@pytest.mark.parametrize("keys", [MIXED, {"domain": MIXED["domain"]}], ids=["mixed", "map"])
def test_three_founders_fail_as_often_as_they_should_even_in_long_steps(keys):
    problem, places = built(LOGISTIC, keys | {"parameters": {"births": 0.2}})
    counts = np.zeros((8000, places.size))
    counts[:, 0] = 3
    totals = leapt(problem, places, counts, days=40, step=2).sum(axis=1)
    assert_chance(totals == 0, 0.12157)
    totals = leapt(problem, places, counts, days=40).sum(axis=1)
    assert_mean(totals, 3 * np.exp(4))


def test_the_mean_of_births_and_deaths_is_right_to_second_order():
    problem, places = built(LOGISTIC, MIXED | {"parameters": {"births": 0.2}})
    ends = [leapt(problem, places, [[1e10]], days=40, step=step)[0, 0] for step in (1, 0.5)]
    coarse, fine = np.abs(np.array(ends) / 1e10 / np.exp(4) - 1)
    assert fine < 0.002
    assert coarse / fine == pytest.approx(4, abs=0.5)


def errors_against_the_rates(model, keys, steps, days=5):
    """Return the worst relative error of 10¹² individuals or so, well mixed, for each step."""
    problem, places = built(model, MIXED | keys, magnification=1e10)
    order = problem.layout.order
    model = problem.model
    rates = sympy.lambdify(
        [order, model.reaction_parameters],
        [model.guarded_rates[model.species.index(species)] for species in order],
        [{"reciprocal": lambda x, _: 1 / x if x else 0}, "math"],
    )
    values = [problem.reaction[each.name].mean(0) for each in model.reaction_parameters]
    counts = (np.random.default_rng(0).uniform(0.002, 0.012, places.size) * places.areas).round()
    start = places.with_parts(counts) / places.areas
    exact = integrate.solve_ivp(
        lambda _, state: rates(state, values), (0, days), start, "LSODA", rtol=1e-9, atol=1e-13
    ).y[:, -1]
    ends = [leapt(problem, places, [counts], days, step)[0] for step in steps]
    return [np.abs(places.with_parts(end) / places.areas / exact - 1).max() for end in ends]


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("life-cycle", {"dengue": DENGUE}),
        *(pytest.param(name, {}, marks=pytest.mark.slow) for name in model_names()),
        pytest.param("wolbachia-males", {"dengue": DENGUE}, marks=pytest.mark.slow),
        pytest.param(PREDATOR_PREY, {}, marks=pytest.mark.slow, id="predator-prey"),
    ],
)
def test_large_numbers_follow_the_rates_to_second_order(model, keys):
    coarse, fine = errors_against_the_rates(model, keys, [0.25, 0.0625])
    assert fine < 0.001
    assert fine < coarse / 8  # the first order would give 4, and the second 16


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("life-cycle", {"parameters": {"capacity": 0.002, "oviposition": 30}}),
        (LOGISTIC, {"parameters": {"capacity": 0.001, "births": 1}}),
        (LOGISTIC, {"parameters": {"capacity": 0.1, "births": 20}}),
        (LOGISTIC, {"dengue": DENGUE, "parameters": {"capacity": 0.005, "births": 1}}),
    ],
    ids=["stiff hatching", "negative births", "fast births", "infected and crowded"],
)
def test_stiff_and_overcrowded_populations_follow_the_rates_in_long_steps(model, keys):
    (error,) = errors_against_the_rates(model, keys, [0.5])
    assert error < 0.01


def test_a_capacity_of_0_kills_the_larvae_at_once_and_leaves_the_eggs_their_own_rate():
    problem, places = built("life-cycle", MIXED | {"parameters": {"oviposition": 0}})
    eggs, aquatic = (places.slices[name].start for name in ("eggs", "aquatic"))
    counts = np.full((400, 3), 1000)
    emptied = Forcing(factors={"capacity": np.zeros(problem.space.sites)})
    counts = leapt(problem, places, counts, days=1, forcing=emptied)
    assert not counts[:, aquatic].any()
    assert_mean(counts[:, eggs], 1000 * np.exp(-problem.reaction["hatching"].mean(0)))


def test_arrivals_under_a_strong_spray_are_poisson_with_the_exact_mean():
    problem, places = built(LOGISTIC, MIXED)
    ones = np.ones(problem.space.sites)
    forcing = Forcing(sources={"u": 1e-3 * ones}, deaths={"u": 7.9 * ones})
    counts = leapt(problem, places, np.zeros((4000, 1)), days=2, step=1, forcing=forcing)[:, 0]
    assert_mean(counts, 10 / 8)
    assert_chance(counts == 0, np.exp(-10 / 8))


def test_a_replicate_does_not_depend_on_its_batch():
    problem, places = built("life-cycle", {"domain": MIXED["domain"]})
    counts = np.random.default_rng(0).poisson([[0.1], [3000], [5]], (3, places.size))
    together = leapt(problem, places, counts, days=3)
    assert (leapt(problem, places, counts[2:], days=3, numbers=[2]) == together[2:]).all()


def test_a_population_beyond_counting_is_an_error():
    problem, places = built(LOGISTIC, MIXED | {"parameters": {"births": 5}})
    with pytest.raises(RunError, match="over 1e15 individuals"):
        leapt(problem, places, [[100]], days=20)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Return an unstructured domain of houses, a street and a pond."""
    street = shapely.box(50, 0, 70, 60)
    pond = shapely.box(100, 0, 120, 20)
    houses = shapely.box(0, 0, 120, 60) - street - pond
    features = [(street, "street"), (pond, "pond"), (houses, "house")]
    path = write_map(tmp_path_factory.mktemp("map") / "map.geojson", features)
    return {"map": path, "cell_size": 12}


def test_the_density_at_an_individuals_own_vertex_is_that_of_the_smoothing(town):
    problem, places = built(LOGISTIC, {"domain": town})
    solver = smoother_of(problem.space, 30).paired_solver
    inverse = np.array(solver.solve(list(np.eye(places.vertices))))
    assert Neighbours(problem, places, 30).at_origin == pytest.approx(inverse.diagonal())


@pytest.mark.parametrize("cell_size", [30, 10])
def test_one_alone_is_crowded_by_one_in_a_neighbourhood_whatever_the_cells(cell_size):
    """Its vacancy is then −1, so that it dies at the rate of the births."""
    parameters = {"births": 1, "deaths": 0, "capacity": 0.5 / (4 * np.pi * 30**2)}
    domain = {"rectangle": [120, 120], "cell_size": cell_size}
    problem, places = built(LOGISTIC, {"domain": domain, "parameters": parameters})
    counts = np.zeros((2000, places.size))
    counts[:, nearest(problem, 60, 60)] = 1
    assert_chance(leapt(problem, places, counts, days=0.5).sum(axis=1) == 1, np.exp(-0.5))


@pytest.mark.parametrize("distance", [0, 60, 150])
def test_a_female_finds_a_lone_male_only_within_reach(distance):
    """Her chance is the kernel K₀(d/reach)/(2π reach²) over a neighbourhood, and at most 1."""
    still = {"maturation": 0, "immature_mortality": 0, "female_mortality": 0, "male_mortality": 0}
    domain = {"rectangle": [390, 240], "cell_size": 10}
    problem, places = built("wolbachia-males", {"domain": domain, "parameters": still})
    counts = np.zeros((1, places.size))
    counts[0, places.slices["females_U"].start + nearest(problem, 120, 120)] = 1e7
    counts[0, places.slices["males_U"].start + nearest(problem, 120 + distance, 120)] = 1
    laid = leapt(problem, places, counts, days=0.5)[0, places.slices["immature_U"]].sum()
    mated = laid / (0.5 * 1e7 * problem.reaction["oviposition"].mean(0))
    assert mated == pytest.approx(min(1, 2 * special.k0(distance / 30)), rel=0.05)


def test_large_numbers_in_houses_and_streets_follow_the_equations(town):
    """The females stay in place. In the street, crowding is far quicker than a step."""
    capacity = {"house": 0.14, "street": 0.02, "pond": 0}
    people = {"house": 0.02, "street": 0.002, "pond": 0}
    keys = {
        "domain": town,
        "days": 10,
        "parameters": {"capacity": capacity, "diffusion": 1e-9},
        "dengue": DENGUE | {"people": people, "infectious": 0.05},
        "initial": {"state": "empty", "females": 0.05, "eggs": 3},
    }
    problem, places = built("life-cycle", keys, magnification=1e6)
    counts = [places.expected(starting_state(problem)[0]).round()]
    replicates = places.with_parts(leapt(problem, places, 4 * counts, days=10))
    _, _, exact = final_state(problem.scenario)
    space = problem.space
    expected = np.bincount(space.site_zones, exact["aquatic"] * space.site_weights)
    for counts in replicates:
        by_zone = np.bincount(space.site_zones, counts[places.slices["aquatic"]]) / 1e6
        assert by_zone == pytest.approx(expected, rel=0.01, abs=1e-6)
    infected = counts[places.slices["females_incubating_1"]].sum() / 1e6
    assert infected == pytest.approx(exact["females_incubating_1"] @ space.vertex_weights, rel=0.02)

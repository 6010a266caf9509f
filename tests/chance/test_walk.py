"""The random walk against closed forms, and against the deterministic run."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import shapely
from scipy import stats
from support import final_state, linear_model, strip, unmeasured, write_map

from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.chance.streams import Streams
from aedes_fem.chance.walk import Walk, transitions
from aedes_fem.simulation.setup.build import build_problem
from aedes_fem.simulation.setup.starts import starting_state

ERRORS = 4  # standard errors


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    """Return a function that makes a scenario of u' = 100 Δu."""
    usual = {
        "model": linear_model(tmp_path_factory.mktemp("model")),
        "days": 1,
        "parameters": {"diffusion": 100},
        "output": {"report": False},
    }
    return lambda domain, **keys: unmeasured(usual | {"domain": domain} | keys)


@pytest.fixture(scope="module")
def two_zones(tmp_path_factory):
    """Return an unstructured domain with a slanted kerb."""
    park = shapely.Polygon([(0, 0), (45, 0), (60, 60), (0, 60)])
    features = [(park, "park"), (shapely.box(0, 0, 100, 60) - park, "houses")]
    path = write_map(tmp_path_factory.mktemp("map") / "map.geojson", features)
    return {"map": path, "cell_size": 12}


def problem_of(scenario):
    return build_problem(scenario, MPI.COMM_SELF)


def walked(problem, counts, days, numbers=None, walk=None):
    walk = walk or Walk(problem)
    streams = Streams(1, range(len(counts)) if numbers is None else numbers)
    counts = counts.copy()
    for day, length in zip(days, np.diff(days), strict=False):
        walk.move(counts, streams, day, length)
    return counts


def from_the_middle(problem, replicates, individuals):
    x = problem.space.points[:, 0]
    middle = np.abs(x - x.max() / 2).argmin()
    counts = np.zeros((replicates, len(x)), np.int64)
    counts[:, middle] = individuals
    return counts, x - x[middle]


def assert_poisson(counts, means):
    """Check counts against their means: in all, one by one, and by their χ²."""
    is_large = means > 10
    counts = np.append(counts[is_large], counts[~is_large].sum())
    means = np.append(means[is_large], max(means[~is_large].sum(), 1))
    scores = (counts - means) / np.sqrt(means)
    assert abs(counts.sum() - means.sum()) < ERRORS * np.sqrt(means.sum())
    assert np.abs(scores).max() < ERRORS + 1
    assert scores @ scores < stats.chi2.isf(stats.norm.sf(ERRORS), len(scores))


# Few individuals are followed jump by jump, more are placed singly, and many by a multinomial.
@pytest.mark.parametrize("individuals", [1, 12, 60, 10**4, 10**9])
@pytest.mark.parametrize("time", [0.5, 0.37])
def test_a_displacement_on_a_line_is_the_difference_of_two_poisson_counts(
    linear, individuals, time
):
    problem = problem_of(linear({"interval": 160, "cell_size": 5}))
    start, x = from_the_middle(problem, 100_000 if individuals < 100 else 3000, individuals)
    counts = start.copy()
    walk = Walk(problem)
    streams = Streams(1, range(500))
    for batch in counts.reshape(-1, len(streams), len(x)):
        walk.move(batch, streams, 0, time)
    chances = stats.skellam.pmf(np.round(x / 5), 4 * time, 4 * time)
    assert (counts.sum(axis=1) == individuals).all()
    if individuals < 10**9:  # whose total would show the chances that are dropped
        assert_poisson(counts.sum(axis=0), start.sum() * chances)
    assert_poisson(counts[:3].sum(axis=0), 3 * individuals * chances)

    # Individuals are independent, so the count on one side is binomial.
    share = chances[x > 1].sum()
    squares = (counts[:, x > 1].sum(axis=1) - individuals * share) ** 2
    variance = individuals * share * (1 - share)
    assert squares.mean() == pytest.approx(variance, abs=ERRORS * stats.sem(squares))


def test_a_time_too_long_for_the_memory_is_taken_in_parts(linear, monkeypatch):
    monkeypatch.setattr(transitions, "_ENTRIES_ON_ANY_MESH", 0)
    monkeypatch.setattr(transitions, "_ENTRIES_BY_VERTEX", 40)
    problem = problem_of(linear({"interval": 1000, "cell_size": 5}))
    start, x = from_the_middle(problem, 1, 10**7)
    walk = Walk(problem)
    counts = walked(problem, start, [0, 8], walk=walk)
    assert_poisson(counts[0], 10**7 * stats.skellam.pmf(np.round(x / 5), 32, 32))
    assert walk._chains["u"]._transitions.longest_within(8).time < 1


@pytest.mark.parametrize("diffusion", [0, 0.37])
def test_a_strong_drift_carries_individuals_and_immigrants_at_its_speed(linear, diffusion):
    scenario = linear(
        {"interval": 700, "cell_size": 7},
        parameters={"diffusion": diffusion},
        movement=[{"drift": [333.3]}],
        boundary=[{"value": 1e4, "group": "left"}],
    )
    problem = problem_of(scenario)
    start, _ = from_the_middle(problem, 1, 0)
    counts = walked(problem, start, [0, 1])
    # An upwinded drift only jumps forwards, so the cells that one crosses are a Poisson count.
    cells = np.round(problem.space.points[:, 0] / 7)
    assert_poisson(
        counts[0], 1e4 * problem.space.vertex_weights * stats.poisson.sf(cells - 1, 333.3 / 7)
    )


def test_a_magnified_replicate_moves_as_its_mean(linear):
    problem = problem_of(linear({"interval": 400, "cell_size": 5}))
    start, x = from_the_middle(problem, 1, 10**10)
    counts = walked(problem, start, [0, 0.5, 3], walk=Walk(problem, magnification=1e10))
    chances = stats.skellam.pmf(np.round(x / 5), 12, 12)
    assert counts[0] / 1e10 == pytest.approx(chances, abs=1e-4 * chances.max())
    assert counts.sum() == pytest.approx(10**10, abs=len(x))


WALL = {"line": [[30, -1], [30, 61]], "permeability": 2}
FEATURES = {
    "zones": {"parameters": {"diffusion": {"park": 300, "houses": 30}}},
    "preference": {"movement": [{"preference": {"park": 0.2, "houses": 1}}]},
    "fokker-planck": {
        "parameters": {"diffusion": {"park": 300, "houses": 60}},
        "movement": [{"law": "fokker-planck"}],
    },
    "drift": {"movement": [{"drift": [25, "-0.1 * x"]}]},
    "turning drift": {"movement": [{"drift": ["10 * cos(t)", "10 * sin(t)"]}]},
    "wind": {"weather": {"wind": [15, -5]}},
    "changing diffusion": {"parameters": {"diffusion": "200 * t"}},
    "barrier": {"barrier": [WALL]},
    "repellent": {
        "repellent": [{"where": {"zone": "park"}, "efficacy": 0.8, "start": 0.5, "days": 1}]
    },
    "leaky edge": {"boundary": [{"value": "level * (1 + t)", "permeability": 8}]},
    "held edge": {
        "boundary": [{"value": "level * (2 - t / 2) * (1 + y / 60)"}],
        "movement": [{"preference": {"park": 0.5, "houses": 1}, "drift": [10, 0]}],
    },
    "undisturbed edge": {"boundary": [{"value": "undisturbed"}]},
}


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize(("replicates", "level"), [(3000, 0.002), (1, 30)])
def test_means_follow_the_deterministic_run(linear, two_zones, feature, replicates, level):
    scenario = linear(
        two_zones,
        days=2,
        constants={"level": level},
        initial={"u": "level * (0.2 + 4 * exp(-((x - 35)**2 + (y - 25)**2) / 400))"},
        solver={"step": 0.04},
        **FEATURES[feature],
    )
    problem, _, last = final_state(scenario)
    areas = problem.space.vertex_weights
    first = starting_state(problem)[0]
    start = np.random.default_rng(0).poisson(first * areas, (replicates, len(areas)))
    counts = walked(problem, start, [0, 0.5, 0.8, 1.1, 1.5, 2])
    assert_poisson(counts.sum(axis=0), replicates * last["u"] * areas)


def test_a_species_crosses_the_barrier_of_another_freely(two_zones):
    scenario = unmeasured(
        {
            "model": "gm-males",
            "days": 1,
            "domain": two_zones,
            "barrier": [WALL | {"permeability": 0, "species": ["males"]}],
        }
    )
    problem = problem_of(scenario)
    x = problem.space.mesh.frame.to_map(problem.space.points)[:, 0]
    slices = problem.layout.slices
    start = np.zeros((1, problem.layout.size), np.int64)
    for name in problem.layout.mobile:
        start[0, slices[name].start + x.argmin()] = 10**6
    counts = walked(problem, start, [0, 256])[0]
    assert counts[slices["males"]][x > 30.01].sum() == 0
    areas = problem.space.vertex_weights
    assert_poisson(counts[slices["females"]], 10**6 * areas / areas.sum())


def test_immigrants_fill_a_map_with_poisson_counts(linear, tmp_path):
    edges = [{"value": 0.01, "group": "left"}, {"value": 0.01, "group": "right", "permeability": 9}]
    problem = problem_of(linear(strip(tmp_path, 2, 10, width=30), boundary=edges))
    start, _ = from_the_middle(problem, 2000, 0)
    totals = walked(problem, start, np.linspace(0, 200, 21)).sum(axis=1)
    assert totals.mean() == pytest.approx(30, abs=ERRORS * stats.sem(totals))
    squares = (totals - 30.0) ** 2
    assert squares.mean() == pytest.approx(30, abs=ERRORS * stats.sem(squares))


@pytest.mark.parametrize("feature", ["zones", "turning drift", "held edge"])
def test_a_replicate_depends_on_neither_its_batch_nor_earlier_ones(linear, two_zones, feature):
    problem = problem_of(linear(two_zones, days=2, constants={"level": 0.01}, **FEATURES[feature]))
    start, _ = from_the_middle(problem, 4, [0, 3, 500, 10**7])
    days = [0, 0.3, 0.8, 2]
    used = Walk(problem)
    together = walked(problem, start, days, walk=used)
    for number in range(4):
        for walk in (used, Walk(problem)):
            alone = walked(problem, start[[number]], days, [number], walk)
            assert (alone[0] == together[number]).all()


def mesh_file(folder, points, triangles):
    path = folder / "mesh.vtu"
    meshio.write_points_cells(path, [[x, y, 0.0] for x, y in points], [("triangle", triangles)])
    return {"mesh": path, "crs": "local"}


def zigzag(folder, height, vertices=20):
    points = [(5 * n, height * (n % 2)) for n in range(vertices)]
    return mesh_file(folder, points, [[n, n + 1, n + 2] for n in range(vertices - 2)])


def test_individuals_spread_exactly_on_a_mesh_that_is_not_delaunay(linear, tmp_path):
    points = [(10 * i + 5 * j, 10 * j) for j in range(21) for i in range(21)]
    corners = [21 * j + i for j in range(20) for i in range(20)]
    triangles = [[n, n + 1, n + 22] for n in corners] + [[n, n + 22, n + 21] for n in corners]
    problem = problem_of(linear(mesh_file(tmp_path, points, triangles)))
    offsets = problem.space.points - problem.space.points.mean(axis=0)
    start = np.zeros((1, len(points)), np.int64)
    start[0, np.linalg.norm(offsets, axis=1).argmin()] = 10**7
    shares = walked(problem, start, [0, 1])[0] / 10**7
    covariance = (offsets.T * shares) @ offsets
    # The standard error of a variance of 200 m² is at most 0.1 here.
    assert covariance == pytest.approx(200 * np.eye(2), abs=ERRORS * 0.1)


def variance_along_x(problem, days):
    """Return that of the individuals who start from the middle, and any warnings."""
    start, x = from_the_middle(problem, 1, 10**8)
    with recorded_warnings() as warnings:
        shares = walked(problem, start, [0, days])[0] / 10**8
    return shares @ x**2, warnings


def test_individuals_spread_exactly_along_a_street_of_obtuse_triangles(linear, tmp_path):
    problem = problem_of(linear(zigzag(tmp_path, 2, vertices=80)))
    variance, warnings = variance_along_x(problem, 4)
    assert variance == pytest.approx(2 * 100 * 4, rel=0.002)
    assert warnings == []


def test_a_quick_street_between_slow_houses_spreads_individuals_at_their_mean(linear, tmp_path):
    """The street is 2 m wide, and has vertices on its two kerbs in turn, as on a real map."""
    rows = [(0, -10), (0, 0), (5, 2), (5, 12)]
    points = [(10 * n + shift, y) for shift, y in rows for n in range(80)]
    lower = [80 * row + n for row in range(3) for n in range(79)]
    triangles = [[n, n + 1, n + 80] for n in lower] + [[n + 1, n + 81, n + 80] for n in lower]
    diffusion = {"diffusion": "30 + 270 * (y > 0) * (y < 2)"}
    problem = problem_of(linear(mesh_file(tmp_path, points, triangles), parameters=diffusion))
    early, _ = variance_along_x(problem, 16)
    late, warnings = variance_along_x(problem, 64)
    mean = (2 * 300 + 20 * 30) / 22  # of the diffusion over the width, once individuals have mixed
    assert (late - early) / (2 * 48) == pytest.approx(mean, rel=0.005)
    assert warnings == []


def test_a_mesh_with_negative_rates_is_warned_of_or_refused(linear, tmp_path):
    # A single row of obtuse triangles, whose longest sides lie on a leaky edge and cannot flip.
    leaky = [{"value": 0, "permeability": 1}]
    with recorded_warnings() as warnings:
        Walk(problem_of(linear(zigzag(tmp_path, 4.9), boundary=leaky)))
    assert "as if the diffusion were 2.1% higher" in warnings[-1]
    with pytest.raises(InputError, match="obtuse triangles"):
        Walk(problem_of(linear(zigzag(tmp_path, 3), boundary=leaky)))

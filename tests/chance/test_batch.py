"""The start, the events and the rows of replicates, against exact values."""

import math

import numpy as np
import pytest

from aedes_fem import ReducedFunctional, Scenario, Simulation, analyze, sensitivities
from aedes_fem.base.errors import InputError, Interrupted
from aedes_fem.chance.batch import simulate_batch
from aedes_fem.chance.individuals import rounded
from aedes_fem.results.fields import reading_fields
from tests.support import problem_of, strip

# With these, the females of `life-cycle` only move, and nothing else happens.
INERT = {"oviposition": 0, "female_mortality": 0, "aquatic_mortality": 0, "maturation": 0}
EGGS, AQUATIC, FEMALES = range(3)


def inert(parameters=None, solver=None, **tables):
    content = {
        "model": "life-cycle",
        "days": 2,
        "domain": {"interval": 100, "cell_size": 10},
        "parameters": INERT | {"diffusion": 50} | (parameters or {}),
        "chance": {},
        "solver": {"cross_check": False} | (solver or {}),
    }
    return problem_of(Scenario.from_dict(content | tables))


def totals_of(problem, replicates):
    """Return the counts on the map, as [replicate, row, species]."""
    return np.array([each.totals for each in simulate_batch(problem, range(replicates))])


def assert_share(events, chance):
    """Allow 4 standard errors."""
    assert np.mean(events) == pytest.approx(
        chance, abs=4 * math.sqrt(chance * (1 - chance) / len(events))
    )


def test_rounding_keeps_each_mean_and_the_total():
    means = np.array([0.25, 0, 2.5, 0.1, 7, 0.15])
    generator = np.random.default_rng(0)
    draws = np.array([rounded(means, generator) for _ in range(2000)])
    assert (draws.sum(axis=1) == 10).all()
    assert (np.abs(draws - means) < 1).all()
    assert draws.mean(axis=0) == pytest.approx(means, abs=4 * 0.5 / math.sqrt(2000))


@pytest.mark.parametrize("well_mixed", [False, True])
def test_a_start_keeps_whole_totals_and_the_mean_of_others(well_mixed):
    initial = {"females": {"total": 1000}, "aquatic": {"total": 2.3}}
    first = totals_of(inert(initial=initial, solver={"well_mixed": well_mixed}), 600)[:, 0]
    assert (first[:, FEMALES] == 1000).all()
    assert set(first[:, AQUATIC]) == {2, 3}
    assert_share(first[:, AQUATIC] == 3, 0.3)


def test_each_individual_draws_its_place_by_the_density():
    initial = {"females": {"total": 1, "where": {"points": [[42]]}}, "aquatic": "x / 50"}
    problem = inert({"diffusion": 0}, initial=initial)
    survivors = np.array([each.survivors for each in simulate_batch(problem, range(600))])
    x = problem.space.points[:, 0]
    females, larvae = (survivors[:, problem.layout.slices[name]] for name in ("females", "aquatic"))

    assert (females.sum(axis=1) == 1).all()
    assert set(np.round(females @ x)) == {40, 50}
    assert_share(females @ x > 45, 0.2)
    west = larvae[:, x < 55].sum(axis=1)  # a binomial of 100, with 30% of the density
    assert west.mean() == pytest.approx(30, abs=4 * math.sqrt(21 / 600))
    assert west.var() == pytest.approx(21, rel=4 * math.sqrt(2 / 600))


def test_a_mixed_pulse_has_its_count_and_follows_the_row_of_its_day():
    release = {"species": {"aquatic": 0.99, "females": 0.01}, "count": 100, "start": 1}
    replicates = simulate_batch(inert(release=[release]), range(600))
    totals = np.array([each.totals for each in replicates])
    assert (totals.sum(axis=2) == [0, 0, 100]).all()
    assert_share(totals[:, -1, FEMALES] == 0, 0.99**100)
    assert replicates[0].released == {"release.0": 100}
    assert replicates[0].means.sum() == pytest.approx(50)


def test_a_ratio_is_to_the_replicates_own_count_and_has_its_cap():
    release = {"species": "aquatic", "ratio": 3, "of": "females", "cap": 20, "start": 1}
    problem = inert(
        {"female_mortality": 0.5}, initial={"females": {"total": 10}}, release=[release]
    )
    totals = totals_of(problem, 60)
    assert totals[:, 2, AQUATIC].tolist() == np.minimum(3 * totals[:, 1, FEMALES], 20).tolist()
    assert len(set(totals[:, 2, AQUATIC])) > 3


def triggered():
    release = {"species": "aquatic", "count": 1, "every": 1, "trigger": {"until": "females < 1"}}
    initial = {"females": {"total": 3}}
    return inert({"female_mortality": 0.7}, days=6, initial=initial, release=[release])


def test_rounding_errors_never_make_one_female_fewer_than_one(tmp_path):
    release = {"species": "aquatic", "count": 1, "every": 1, "trigger": {"when": "females < 1"}}
    domain = strip(tmp_path, 2, cell_size=5)
    problem = inert(days=4, domain=domain, initial={"females": {"total": 1}}, release=[release])
    assert not totals_of(problem, 20)[:, -1, AQUATIC].any()


def test_a_trigger_reads_the_replicates_own_count():
    totals = totals_of(triggered(), 30)
    days_with_females = (totals[:, :-1, FEMALES] > 0).sum(axis=1).clip(min=1)
    assert totals[:, -1, AQUATIC].tolist() == days_with_females.tolist()
    assert len(set(days_with_females)) > 2


@pytest.mark.parametrize("well_mixed", [False, True])
def test_a_trigger_reads_the_individuals_that_its_own_traps_took(well_mixed):
    """The western trap alone is read. By symmetry it takes half of those that are caught."""
    trap = {"clears": 20, "radius": 5, "where": {"points": [[20], [80]]}}
    trigger = {"when": "caught >= 1", "every": 2, "where": {"box": [0, 50]}}
    release = {"species": "aquatic", "count": 1, "start": 2, "trigger": trigger}
    problem = inert(
        solver={"well_mixed": well_mixed, "step": 2},
        days=4,
        output={"every": 2},
        initial={"females": {"total": 1}},
        trap=[trap],
        release=[release],
    )
    totals = totals_of(problem, 200)
    is_caught = totals[:, 1, FEMALES] == 0
    has_released = totals[:, 2, AQUATIC] == 1
    assert not has_released[~is_caught].any()
    assert_share(has_released[is_caught], 0.5)
    if well_mixed:
        assert_share(is_caught, 1 - math.exp(-2 * 40 / 100))


def breeding():
    return inert(
        {"oviposition": 2, "maturation": 0.1, "female_mortality": 0.1, "capacity": 0.5},
        days=4,
        initial={"state": "equilibrium"},
        release=[{"species": "females", "ratio": 0.5, "of": "females", "every": 1.3}],
        area=[{"name": "west", "where": {"box": [0, 33]}}],
    )


@pytest.mark.parametrize("make_problem", [breeding, triggered])
def test_a_replicate_does_not_depend_on_its_batch(make_problem, tmp_path):
    together = simulate_batch(make_problem(), [3, 5, 9])
    (alone,) = simulate_batch(make_problem(), [5], fields_in=tmp_path)
    np.testing.assert_equal(vars(alone), vars(together[1]))
    assert not np.array_equal(together[0].totals, alone.totals)


def test_the_first_replicate_writes_its_fields(tmp_path):
    problem = breeding()
    first, _ = simulate_batch(problem, [0, 1], fields_in=tmp_path)
    space = problem.space
    with reading_fields(tmp_path / "fields.h5") as file:
        frames = np.array([file[f"fields/females/{day}"][:] for day in range(5)])
    counts = frames[:, space.vertex_numbers] @ space.vertex_weights
    assert counts == pytest.approx(first.totals[:, FEMALES])
    assert first.zones.sum(axis=1) == pytest.approx(first.totals)
    assert (tmp_path / "fields.xdmf").exists()


def test_a_stop_is_heard_between_steps():
    shares = []

    def watch(share):
        shares.append(share)
        if share >= 0.5:
            raise Interrupted("stopped")

    with pytest.raises(Interrupted):
        simulate_batch(inert(), [0], watch)
    assert shares == [0, 0.25, 0.5]


def test_more_individuals_than_can_be_counted_are_refused():
    with pytest.raises(InputError, match=r"individuals released on day 0.*remove \[chance\]"):
        simulate_batch(inert(release=[{"species": "females", "count": 1e19}]), [0])


@pytest.mark.slow
def test_whatever_makes_no_replicates_says_so():
    scenario = breeding().scenario.with_changes({"days": 0.1})
    with Simulation(scenario) as simulation:
        of_script = simulation.result().summary["warnings"]
    by_call = {
        "Simulation": of_script,
        "analyze": analyze(scenario)["warnings"],
        "sensitivities": sensitivities(scenario)["warnings"],
        "ReducedFunctional": ReducedFunctional(scenario, control="parameters.capacity").warnings,
    }
    for call, warnings in by_call.items():
        assert any(f"{call} is deterministic, and ignores [chance]" in text for text in warnings)

"""Replicates against an exact simulation of the same events, which shares no code with them."""

from mpi4py import MPI

import numpy as np
import pytest
from chance import gillespie
from dengue.epidemics import epidemic
from scipy.stats import fisher_exact
from support import unmeasured

from aedes_fem.chance.batch import simulate_batch
from aedes_fem.simulation.setup.build import build_problem

ERRORS = 4  # standard errors, since each test makes some tens of comparisons
MIXED = {"domain": {"interval": 100, "cell_size": 50}, "solver": {"well_mixed": True}}


def totals(scenario, names, days, replicates):
    """Return the counts of some species, as [replicate, day, species]."""
    changes = {"days": max(days), "output.every": np.gcd.reduce(days).item()}
    changes["chance.replicates"] = replicates
    problem = build_problem(scenario.with_changes(changes), MPI.COMM_SELF)
    rows = np.array(days) // changes["output.every"]
    columns = [problem.model.names.index(name) for name in names]
    batch = simulate_batch(problem, range(replicates))
    return np.array([replicate.totals[rows][:, columns] for replicate in batch], dtype=float)


def assert_alike(found, exact):
    """Compare the mean, the variance and the chance of 0, of two samples by [replicate, ...]."""
    statistics = {
        "mean": lambda sample: sample,
        "variance": lambda sample: (sample - sample.mean(axis=0)) ** 2,
        "chance of 0": lambda sample: 1.0 * (sample == 0),
    }
    for name, statistic in statistics.items():
        ours = statistic(found)
        theirs = statistic(exact)
        error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
        gap = ours.mean(axis=0) - theirs.mean(axis=0)
        assert (abs(gap) <= ERRORS * error).all(), (name, ours.mean(axis=0), theirs.mean(axis=0))


def test_the_exact_simulation_gives_the_closed_form_for_births_and_deaths():
    model = ([[1], [-1]], lambda counts: [0.2 * counts[0], 0.1 * counts[0]])
    counts = gillespie.simulate(model, [3], [20], 20_000).ravel()
    growth = np.exp(2)
    gone = ((growth - 1) / (2 * growth - 1)) ** 3
    assert (counts == 0).mean() == pytest.approx(gone, abs=ERRORS * np.sqrt(gone / 20_000))
    assert counts.mean() == pytest.approx(3 * growth, abs=ERRORS * counts.std() / np.sqrt(20_000))


def test_a_crowded_population_under_sterile_males():
    content = {
        "model": "wolbachia-stages",
        "days": 120,
        "parameters": {"oviposition": 0.8, "capacity": 0.1},
        "initial": {"immature": 0.5, "females": 0.04, "males": 0.03},
        "release": [{"species": "infected_males", "count": 15, "every": 10, "end": 55}],
    }
    days = [20, 60, 120]
    names = ["immature", "females", "males", "infected_males"]
    found = totals(unmeasured(MIXED | content), names, days, 4000)
    pulses = dict.fromkeys(range(0, 55, 10), (0, 0, 0, 15))
    model = gillespie.sterile_males(eggs=0.8, capacity=10)
    exact = gillespie.simulate(model, [50, 4, 3, 0], days, 4000, pulses)
    assert 0.1 < (exact[:, -1].sum(axis=1) == 0).mean() < 0.9
    assert_alike(found, exact)


@pytest.mark.slow
def test_an_outbreak_from_one_case():
    virus = {"people": 0.04, "infectious": 1 / 40, "incubation_rate": 0.125, "biting_rate": 0.5}
    virus |= {"to_people": 0.8, "to_mosquitoes": 0.8}
    scenario = epidemic(dengue=virus, solver__well_mixed=True)
    days = [20, 80]
    names = ["females", "females_infectious", "infectious_people", "cases"]
    found = totals(scenario, names, days, 3000)
    model = gillespie.outbreak(females=40, people=40, bites=0.4, incubation=0.125)
    counts = gillespie.simulate(model, [40, 0, 0, 0, 0, 39, 0, 1, 0], days, 3000).T
    exact = np.array([counts[:5].sum(axis=0), counts[4], counts[7], 39 - counts[5]]).T
    assert 0.1 < (exact[:, -1, -1] == 0).mean() < 0.9
    assert_alike(found, exact)


def test_crowding_and_mating_within_reach_on_a_few_cells():
    content = {
        "model": "wolbachia",
        "days": 60,
        "domain": {"interval": 120, "cell_size": 30},
        "parameters": {"capacity": 0.3},
        "release": [
            {"species": "wild", "count": 20, "where": {"points": [[120]]}},
            {"species": "infected", "count": 10, "where": {"points": [[0]]}},
        ],
        "chance": {"reach": 20},
    }
    days = [10, 60]
    found = totals(unmeasured(content), ["wild", "infected"], days, 3000)
    model = gillespie.wolbachia_on_a_line(points=5, spacing=30, capacity=0.3, reach=20)
    counts = gillespie.simulate(model, [0, 0, 0, 0, 20, 10, 0, 0, 0, 0], days, 3000)
    assert_alike(found, counts.reshape(-1, 2, 2, 5).sum(axis=3))


@pytest.mark.slow
def test_a_neutral_allele_is_lost_as_often_as_it_was_absent():
    content = {
        "model": "mendelian",
        "days": 2500,
        "parameters": {"capacity": 0.25, "recruitment": 0.3, "natural_mortality": 0.05},
        "initial": {"wild": 0.12, "heterozygous": 0.04, "homozygous": 0.04},
    }
    names = ["wild", "heterozygous", "homozygous"]
    wild, mixed, other = totals(unmeasured(MIXED | content), names, [2500], 1500)[:, 0].T
    assert ((mixed == 0) & ((wild == 0) != (other == 0))).mean() > 0.995
    lost = (mixed + other == 0).mean()
    assert lost == pytest.approx(0.7, abs=3 * np.sqrt(0.7 * 0.3 / 1500))


DRIVE = [
    f"{stage}_{genotype}"
    for stage in ("immature", "females", "males")
    for genotype in gillespie.GENOTYPES
]


@pytest.mark.slow
def test_a_drive_and_the_resistance_that_it_makes():
    content = {
        "model": "homing-drive",
        "days": 400,
        "parameters": {"oviposition": 1, "homing": 0.9, "capacity": 0.25},
        "initial": {"immature_WW": 2, "females_WW": 0.1, "males_WW": 0.07},
        "release": [{"species": "males_HH", "count": 20}],
    }
    days = [100, 400]
    found = totals(unmeasured(MIXED | content), DRIVE, days, 1500)
    start = np.zeros(18)
    start[[0, 6, 12, 15]] = [200, 10, 7, 20]
    model = gillespie.homing_drive(eggs=1, capacity=25, homing=0.9)
    exact = gillespie.simulate(model, start, days, 1500)
    assert 0.1 < (exact[:, -1].sum(axis=1) == 0).mean() < 0.9
    copies = np.array([[name[-2:].count(allele) for allele in "WHR"] for name in DRIVE])
    assert_alike(found @ copies, exact @ copies)


@pytest.mark.slow
def test_a_strong_drive_eliminates_99_females_as_often_as_in_slim():
    """SLiM lost the population in 29 runs of 30, which is itself a sample."""
    content = {
        "model": "homing-drive",
        "days": 730,
        "domain": {"rectangle": [100, 50], "cell_size": 50},
        "parameters": {"oviposition": 2, "homing": 0.9999},
        "initial": {"state": "equilibrium"},
        "release": [{"species": "males_HH", "count": 50}],
    }
    counts = totals(unmeasured(MIXED | content), DRIVE, [730], 600)
    gone = (counts.sum(axis=(1, 2)) == 0).sum()
    assert gone < 600
    assert fisher_exact([[gone, 600 - gone], [29, 1]]).pvalue > 0.01

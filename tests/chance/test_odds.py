"""Intervals, what counts as vanished, and which species must go."""

import numpy as np
import pytest
from scipy.stats import binomtest
from support import unmeasured

from aedes_fem.chance.lineages import lineages_of
from aedes_fem.models import Model, Parameter, Species, load_model
from aedes_fem.reports.chance_words import percentage
from aedes_fem.results.odds import fewest_replicates, wilson_interval
from aedes_fem.results.replicates import Presence


def groups(model):
    return {lineage.name: set(lineage.species) for lineage in lineages_of(model)}


@pytest.mark.parametrize(("count", "total"), [(0, 1), (0, 50), (7, 20), (199, 200), (73, 73)])
def test_intervals_are_scipys(count, total):
    expected = binomtest(count, total).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson_interval(count, total), expected, atol=1e-12)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.95, 0.99])
def test_the_fewest_replicates_just_show_a_probability(level):
    fewest = fewest_replicates(level)
    assert wilson_interval(fewest, fewest)[0] >= level > wilson_interval(fewest - 1, fewest - 1)[0]
    assert fewest_replicates(1 - level) == fewest


def test_a_near_certainty_is_not_printed_as_one():
    chances = [0, 0.0001, 0.5, 0.9996, 1]
    assert [percentage(chance) for chance in chances] == ["0%", "0.01%", "50.0%", "99.96%", "100%"]


def test_a_first_arrival_is_no_return():
    rows = {"stays": "1111", "arrives": "0011", "goes": "1100", "returns": "1001", "twice": "1010"}
    presence = Presence(np.array([[digit == "1" for digit in row] for row in rows.values()]))
    assert presence.none_left[:, -1].tolist() == [False, False, True, False, True]
    assert presence.has_vanished[:, -1].tolist() == [False, False, True, True, True]
    assert presence.came_back[:, -1].tolist() == [False, False, False, True, False]


def test_released_males_neither_prevent_elimination_nor_keep_wolbachia():
    assert groups(load_model("gm-males")) == {"mosquitoes": {"eggs", "aquatic", "females", "males"}}
    stages = groups(load_model("wolbachia-stages"))
    assert stages["Wolbachia"] == {"infected_immature", "infected_females"}
    assert stages["Wolbachia"] < stages["mosquitoes"]
    assert "infected_males" not in stages["mosquitoes"]


def test_males_keep_an_allele_that_they_can_pass_on():
    carriers = groups(load_model("spray-resistance"))["allele R"]
    stages = ("immature", "females", "males")
    assert carriers == {f"{stage}_{genotype}" for stage in stages for genotype in ("SR", "RR")}


def test_the_virus_is_in_people_and_females_and_people_are_no_mosquitoes():
    scenario = {"model": "life-cycle", "days": 1, "domain": {"interval": 10}}
    with_virus = unmeasured(scenario | {"dengue": {"people": 1}, "weather": {"temperature": 28}})
    dengue = groups(with_virus.solved_model)
    assert dengue["mosquitoes"] == {"eggs", "aquatic", "females"}
    assert {"exposed_people", "infectious_visitors", "females_incubating_1"} < dengue["the virus"]
    assert not {"immune_people", "cases", "females"} & dengue["the virus"]
    assert "infected_humans" in groups(load_model("sit-replacement"))["the virus"]


def test_a_bank_of_eggs_counts_and_a_tally_of_the_dead_does_not():
    eggs, adults, dead = Species("eggs"), Species("adults"), Species("dead")
    hatching, mortality = Parameter("hatching", 0.1), Parameter("mortality", 0.2)
    rates = {
        eggs: -hatching * eggs,
        adults: hatching * eggs - mortality * adults,
        dead: mortality * adults,
    }
    assert groups(Model(name="bank", rates=rates, females=[adults])) == {
        "mosquitoes": {"eggs", "adults"}
    }

"""A species keeps its name in goals, objectives and triggers, whatever else is called so."""

import math

import pytest

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.models import Model, Parameter, Species, load_model
from aedes_fem.simulation.observers.counts import MeanCount
from aedes_fem.studies.measures import meanings

NAMES = ("released", "dose", "caught", "cases", "days", "mean_u", "initial_u", "mean_females")
NAMES += ("spatial_r0", "recent_catch", "pi", "females")
DECAY = Parameter("removal", 0.1)
SPECIES = [Species("u", Parameter("diffusion", 10)), *map(Species, NAMES)]
MODEL = Model(
    name="namesakes",
    rates={species: -DECAY * species for species in SPECIES},
    females=SPECIES[:1],
    cases=SPECIES[0],
)
LEFT = math.exp(-0.1 * 5)


def scenario(**changes):
    """Each species starts with 20 on the interval, but for u, which has 10 and gets 30 more."""
    content = {
        "model": MODEL,
        "days": 5,
        "domain": {"interval": 10, "cell_size": 5},
        "initial": dict.fromkeys(NAMES, 2) | {"u": 1},
        "release": [{"species": "u", "count": 30}],
        "solver": {"tolerance": 1e-5},
    }
    return Scenario.from_dict(content | changes)


@pytest.mark.parametrize("name", NAMES[:8])
def test_an_objective_is_the_count_of_the_species(name):
    answer = aedes_fem.sensitivities(scenario(), of=name)
    assert answer["value"] == pytest.approx(20 * LEFT, rel=1e-4)
    assert answer["parameters"]["removal"]["derivative"] == pytest.approx(-100 * LEFT, rel=1e-3)
    assert answer["releases"][0]["derivative"] == 0
    assert f"'{name}' is taken as the count of {name}" in " ".join(answer["warnings"])


def test_female_days_and_removal_are_the_same_in_every_model():
    answer = aedes_fem.sensitivities(scenario())
    assert answer["value"] == pytest.approx(40 * (1 - LEFT) / 0.1, rel=1e-4)
    assert not answer["best_removals"]  # the model has no capacity
    assert "parameters.removal" in answer["fields"]


@pytest.mark.parametrize("name", ["released", pytest.param("spatial_r0", marks=pytest.mark.slow)])
def test_a_goal_is_about_the_species(tmp_path, name):
    vary = {f"initial.{name}": (1, 4)}
    answer = aedes_fem.threshold(scenario(), tmp_path, vary=vary, goal=f"{name} > 15")
    assert answer["value"] == pytest.approx(1.5 / LEFT, rel=3e-3)


def test_a_sweep_counts_what_the_model_calls_females(tmp_path):
    (row,) = aedes_fem.sweep(scenario(), tmp_path, vary={"release.0.count": [30]})["runs"]
    assert row["final_females"] == pytest.approx(40 * LEFT, rel=1e-4)
    assert row["suppression"] == pytest.approx(-3, rel=1e-4)
    assert row["released"] == pytest.approx(30)


@pytest.mark.parametrize("name", ["caught", "recent_catch", "initial_u"])
def test_a_trigger_reads_the_species(name):
    release = {"species": "u", "count": 1, "trigger": {"when": f"{name} < 15"}}
    summary = aedes_fem.run(scenario(release=[release])).summary
    assert summary["triggered"]["release.0"] == [[3, 5]]


def test_a_name_that_cannot_be_told_apart_is_refused(tmp_path):
    with pytest.raises(InputError, match="'pi' is a species"):
        aedes_fem.sensitivities(scenario(), of="u + pi")
    with pytest.raises(InputError, match="'pi' is a species"):
        aedes_fem.check(scenario(spray=[{"kill_rate": 1, "trigger": {"when": "u > pi"}}]))
    with pytest.raises(InputError, match="clashes with the species spatial_r0"):
        aedes_fem.threshold(scenario(), tmp_path, vary={"days": (1, 2)}, goal="spatial.r0 < 1")


def test_a_stage_stands_for_all_its_genotypes():
    model = load_model("spray-resistance")
    named, warnings = meanings("mean_males", ["mean_males"], model, "goal")
    assert named == {"mean_males": MeanCount(("males_SS", "males_SR", "males_RR"))}
    assert not warnings

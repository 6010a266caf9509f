"""What `[dengue]` accepts, what it makes of it, and what it refuses."""

import re

import pytest
from dengue.epidemics import epidemic

import aedes_fem
from aedes_fem import InputError
from aedes_fem.models import Model, Parameter, Species, vacancy

b, mu, D = Parameter("b", 0.3), Parameter("mu", 0.1), Parameter("diffusion", 100)
F, G = Species("females", D), Species("carriers", D)
TWO_KINDS = {"rates": {F: b * F - mu * F, G: b * G - mu * G}, "births": {F: b * F, G: b * G}}


def on(model, **section):
    return epidemic(model=model, parameters=None, initial=None, dengue={"people": 0.02, **section})


def blocking_of(scenario):
    return {str(F): str(share) for F, share in scenario.solved_model.blocking.items()}


def test_other_numbers_give_the_very_same_model():
    changed = epidemic(dengue__away=0.3, dengue__blocking=0.5, dengue__people="0.01 + x / 1e6")
    assert changed.solved_model is epidemic().solved_model


def test_the_females_with_wolbachia_bite_and_may_block():
    assert blocking_of(on("wolbachia-stages", blocking={"infected_females": 0.75})) == {
        "females": "0",
        "infected_females": "dengue_blocking_infected_females",
    }
    assert list(blocking_of(on("wolbachia-stages", biting="females"))) == ["females"]


def test_a_genotype_overrides_the_blocking_of_its_stage():
    assert blocking_of(on("wolbachia-males", blocking={"females_I": 0.8, "females": 0.1})) == {
        "females_U": "dengue_blocking_females",
        "females_I": "dengue_blocking_females_I",
    }


def test_a_mother_that_is_not_said_to_bite_is_warned_of():
    model = Model(name="two", females=[F], **TWO_KINDS)

    def warnings(**section):
        scenario = on(model, **section)
        return scenario.dengue.warnings(scenario.solved_model)

    assert "carriers may be females too" in warnings()[0]
    assert warnings(biting=["females"]) == warnings(blocking={"carriers": 0.5}) == []


def test_constants_and_zones_reach_its_keys(tmp_path):
    scenario = epidemic(constants={"share": 0.2}, dengue__blocking={"females": "2 * share"})
    scenario.with_changes({"dengue.immune.domain": 0.1}).save(tmp_path / "scenario.toml")
    loaded = aedes_fem.Scenario.load(tmp_path / "scenario.toml", {"constants.share": 0.3})
    assert loaded.dengue.blocking == {"females": 0.6}
    assert loaded.dengue.immune == {"default": 0.3, "domain": 0.1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dengue__people": None}, "dengue.people"),
        ({"dengue__people": -1}, "dengue.people: must not be negative"),
        ({"dengue__people": 0}, "nobody lives on the map"),
        ({"dengue__people": "0.02 + t"}, "dengue.people: it describes day 0"),
        ({"dengue__immune": 30}, "dengue.immune: must be between 0 and 1"),
        ({"dengue__immune": "x / 1000"}, "add up to 1.001"),
        ({"dengue__away": "x / 100"}, "dengue.away: must be between 0 and 1"),
        ({"dengue__reach": "x"}, "dengue.reach"),
        ({"dengue__reported": 2}, "dengue.reported"),
        ({"observations": {"species": ["cases"]}}, "observations.columns.cases"),
        ({"observations": {"species": ["females"], "among": ["females_infectious"]}}, "include"),
        ({"dengue__imports": "x"}, "use a [[release]]"),
        ({"dengue__blocking": {"females": 75}}, "dengue.blocking.females: must be between"),
        ({"dengue__blocking": {"female": 0.5}}, "Did you mean 'females'"),
        ({"dengue__imune": 0.1}, "Did you mean 'immune'"),
        ({"parameters__dengue_away": 0.1}, "as dengue.away"),
        ({"parameters__dengue_population": 5}, "unknown"),
        ({"initial__infectious_people": 0.1}, "only the virus changes infectious_people"),
        ({"release": [{"species": "cases", "count": 1}]}, "only the virus changes cases"),
        ({"spray": [{"species": ["immune_people"], "kill_rate": 1}]}, "only the virus changes"),
    ],
)
def test_impossible_input_is_refused(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        aedes_fem.check(epidemic(**changes))


def test_a_model_that_cannot_carry_it_is_told_what_to_declare():
    logistic = b * F * vacancy(F, Parameter("capacity", 1))
    ageless = Model(name="ageless", rates={F: logistic}, births={F: logistic}, females=[F])
    for model, section, message in [
        ("sit-replacement", {}, "has people and a disease of its own"),
        ("wolbachia", {}, "name those that bite in dengue.biting"),
        ("wolbachia-stages", {"blocking": {"infected_males": 1}}, "those do not bite"),
        (ageless, {}, "would live for ever"),
    ]:
        with pytest.raises(InputError, match=message):
            on(model, **section)

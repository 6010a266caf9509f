"""Infections that arrive from elsewhere are no intervention, so a baseline keeps them."""

import math

import pytest

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.models import Model, Parameter, Species, load_model

D = Parameter("diffusion", 100)
WILD, STERILE, LATENT, BITING = (Species(name, D) for name in ("a", "b", "c", "d"))
HOSTS, ILL = Species("e"), Species("f")
# The names say nothing. Each of `f` causes 0.2 cases a day, and each of `d` causes 0.5.
MODEL = Model(
    name="town",
    rates={
        WILD: -0.1 * WILD,
        STERILE: -0.1 * STERILE,
        LATENT: -0.3 * LATENT,
        BITING: 0.3 * LATENT - 0.1 * BITING,
        HOSTS: 0,
        ILL: -0.1 * ILL,
    },
    introduced=[STERILE, LATENT, BITING, ILL],
    people=[HOSTS, ILL],
    cases=0.2 * ILL + 0.5 * BITING,
)


def town(*releases, **more):
    content = {
        "model": MODEL,
        "days": 10,
        "domain": {"rectangle": [100, 100], "cell_size": 50},
        "initial": {"a": 1},
        "release": list(releases),
        "solver": {"well_mixed": True},
        "output": {"baseline": True, "report": False},
    }
    return Scenario.from_dict(content | more)


@pytest.mark.parametrize(("species", "cases_a_day"), [("f", 0.2), ("d", 0.5)])
def test_the_baseline_has_the_cases_of_the_imports(species, cases_a_day, tmp_path):
    scenario = town(
        {"species": "b", "count": 50},
        {"species": species, "count": 3},
        spray=[{"kill_rate": 1, "half_life": 30}],
    )
    baseline = aedes_fem.run(scenario, tmp_path / "out").summary["baseline"]
    assert baseline["cases"] == pytest.approx(3 * cases_a_day * (1 - math.exp(-1)) / 0.1, rel=1e-4)
    assert max(baseline["totals"]["b"]) == 0


def test_imports_alone_need_no_baseline(tmp_path):
    result = aedes_fem.run(town({"species": "f", "count": 3}), tmp_path / "out")
    assert result.summary["baseline"] is None


def test_which_releases_are_kept():
    kept = [
        {"species": "c", "per_day": 1},
        {"species": {"a": 0.9, "d": 0.1}, "count": 10},
        {"species": "e", "count": 10, "trigger": {"when": "a > 5"}},
    ]
    removed = [
        {"species": "a", "count": 10},
        {"species": "e", "count": 10, "trigger": {"when": "caught > 5"}},
    ]
    assert town(*removed, *kept).without_interventions().release == town(*kept).release


def test_mosquitoes_that_only_pass_on_the_virus_of_people_are_an_intervention():
    blocked = Species("blocked", D)
    model = Model(
        name="blocking",
        rates={WILD: -WILD, blocked: -blocked, ILL: -ILL},
        introduced=[blocked],
        people=[ILL],
        cases=(WILD + 0.1 * blocked) * ILL,
    )
    assert model.imported == {"f"}


def test_the_infected_of_the_built_in_model():
    model = load_model("sit-replacement")
    assert {s.name for s in model.infected} == {
        "infected_mated_females",
        "infected_sterile_mated_females",
        "infected_cross_mated_females",
    }


def test_the_baseline_repeats_the_imports_of_a_script():
    with aedes_fem.Simulation(town()) as sim:
        sim.release("b", 50)
        sim.advance(4)
        sim.release("f", 3)
        sim.advance(10)
        baseline = sim.result().summary["baseline"]
    assert baseline["cases"] == pytest.approx(3 * 0.2 * (1 - math.exp(-0.6)) / 0.1, rel=1e-4)

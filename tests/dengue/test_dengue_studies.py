"""Studies and gradients by the keys of `[dengue]`."""

import numpy as np
import pytest
from dengue.epidemics import HALVES, PATCHY, epidemic

import aedes_fem
from aedes_fem.studies.fit.draws import Draws
from aedes_fem.studies.sweep.variants import variants_of

VALUES = {
    "people": 0.02,
    "immune": 0.3,
    "infectious": 0.01,
    "imports": 0.02,
    "away": 0.4,
    "reach": 200,
    "blocking": 0.1,
    "biting_rate": 0.3,
    "to_people": 0.7,
    "to_mosquitoes": 0.6,
    "incubation_rate": 0.14,
    "onset_rate": 0.2,
    "recovery_rate": 0.25,
    "waning_rate": 0.01,
}
PEOPLE = "(0.5 + x / 1000) * {}"


def stepped(**changes):
    section = VALUES | {"people": PEOPLE.format(VALUES["people"])}
    usual = {"days": 20, "solver__step": 1, "area": HALVES, "parameters__usual": PATCHY}
    return epidemic(**usual, dengue=section, **changes)


def right_cases(scenario):
    return aedes_fem.run(scenario).areas["right"]["cases"][-1]


def difference(scenario, key):
    """Return the derivative by a key's logarithm, from two runs."""
    cases = []
    for factor in (0.999, 1.001):
        value = factor * VALUES[key]
        change = {f"dengue.{key}": PEOPLE.format(value) if key == "people" else value}
        cases.append(right_cases(scenario.with_changes(change)))
    return (cases[1] - cases[0]) / 0.002


def test_the_gradient_by_every_key_matches_differences():
    scenario = stepped()
    found = aedes_fem.sensitivities(scenario, of="right.cases")["parameters"]
    assert {name for name in found if "dengue" in name} == {f"dengue_{key}" for key in VALUES}
    gradient = {key: found[f"dengue_{key}"]["relative"] for key in VALUES}
    assert gradient == pytest.approx({key: difference(scenario, key) for key in VALUES}, rel=1e-3)


def test_the_gradient_follows_the_people_of_an_earlier_run(tmp_path):
    aedes_fem.run(stepped(), tmp_path)
    scenario = stepped(initial={"from": tmp_path})
    found = aedes_fem.sensitivities(scenario, of="right.cases")["parameters"]
    assert found["dengue_immune"]["derivative"] == 0
    expected = difference(scenario, "people")
    assert found["dengue_people"]["relative"] == pytest.approx(expected, rel=1e-3)


def test_the_people_can_be_a_control():
    J = aedes_fem.ReducedFunctional(stepped(), of="cases", control="dengue.people")
    change = 1e-3 * J.values * np.random.default_rng(0).uniform(0, 1, len(J.values))
    _, gradient = J(J.values)
    expected = (J(J.values + change)[0] - J(J.values - change)[0]) / 2
    assert gradient @ change == pytest.approx(expected, rel=1e-3)


def test_a_link_tells_apart_two_fitted_keys_of_one_zone():
    drawn = {"dengue.people.house": 0.02, "parameters.usual.house": 0.04}
    draws = Draws([drawn], drawn, None, [])
    sweep = {"fit": "fit", "samples": 1, "link": {"dengue.imports": "dengue_people_house"}}
    (variant,) = variants_of(epidemic(sweep=sweep), draws)
    assert variant.changes["dengue.imports"] == 0.02


@pytest.mark.slow
def test_a_threshold_finds_the_blocking_that_keeps_cases_under_a_goal(tmp_path):
    key = "dengue.blocking.females"
    goal = aedes_fem.run(epidemic(dengue__blocking=0.4)).summary["cases"]
    found = aedes_fem.threshold(epidemic(), tmp_path, vary={key: (0, 1)}, goal=f"cases < {goal}")
    assert found["value"] == pytest.approx(0.4, abs=0.005)
    assert not found.get("warnings")


@pytest.mark.slow
def test_a_fit_to_infected_females_gives_a_sweep_its_band_of_cases_averted(tmp_path):
    truth = epidemic(dengue__infectious=0.02, dengue__biting_rate=0.25, solver__well_mixed=True)
    result = aedes_fem.run(truth)
    shares = result.totals["females_infectious"] / result.totals["females"]
    random = np.random.default_rng(0)
    rows = [f"{day},{random.binomial(20_000, shares[day])},20000" for day in range(10, 60, 3)]
    (pools := tmp_path / "pools.csv").write_text("\n".join(["day,positive,tested", *rows]))
    observations = {"file": pools, "species": ["females_infectious"], "among": ["females"]}
    scenario = truth.with_changes({"observations": observations, "dengue.biting_rate": None})
    fit = aedes_fem.fit(scenario, tmp_path / "fit", vary={"dengue.biting_rate": (0.1, 0.6)})
    assert fit["parameters"]["dengue.biting_rate"]["value"] == pytest.approx(0.25, rel=0.03)

    plan = {"spray": [{"kill_rate": 0.05, "minutes": 30 * 24 * 60}]}
    sweep = {"fit": tmp_path / "fit", "samples": 8, "cases": {"spraying": plan}}
    answer = aedes_fem.sweep(scenario.with_changes({"sweep": sweep}), tmp_path / "out")

    def averted(biting_rate):
        changed = truth.with_changes(plan | {"dengue.biting_rate": biting_rate})
        return aedes_fem.run(changed).summary["cases_averted"]

    by_draw = [averted(row["dengue.biting_rate"]) for row in answer["runs"]]
    low, high = answer["groups"][0]["averted"]["cases_averted_band"]
    assert [low, high] == pytest.approx(np.quantile(by_draw, [0.05, 0.95]), rel=1e-4)
    assert low < averted(0.25) < high

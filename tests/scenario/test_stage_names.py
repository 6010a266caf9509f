"""A stage of a genetic model stands for its genotypes, wherever that has one meaning."""

import math

import pytest

import aedes_fem
from aedes_fem import InputError, Scenario

GENOTYPES = ("SS", "SR", "RR")


def adults(**content):
    """Return 100 adults of each sex and genotype, which neither breed nor die by themselves."""
    usual = {
        "model": "spray-resistance",
        "days": 1,
        "domain": {"rectangle": [10, 10]},
        "parameters": {"oviposition": 0, "female_mortality": 0, "male_mortality": 0},
        "initial": {f"{sex}_{kind}": 1 for sex in ("females", "males") for kind in GENOTYPES},
        "solver": {"well_mixed": True},
    }
    return Scenario.from_dict(usual | content)


def death_rates(scenario):
    final = aedes_fem.run(scenario).summary["final"]
    return [-math.log(final[name] / 100) for name in ("females_SS", "females_RR", "males_SS")]


@pytest.mark.parametrize(
    "rates", [{"females": 1, "females_RR": 0.25}, {"females_RR": 0.25, "females": 1}]
)
def test_a_genotypes_own_kill_rate_comes_before_its_stages(rates):
    scenario = adults(spray=[{"kill_rate": rates, "minutes": 1440}])
    assert death_rates(scenario) == pytest.approx([1, 0.25, 0], abs=1e-6)
    changed = scenario.with_changes({"spray.0.kill_rate.females": 2})
    assert death_rates(changed) == pytest.approx([2, 0.25, 0], abs=1e-6)


def test_a_trap_clears_a_stage():
    trap = {"where": {"points": [[5, 5]]}, "radius": 1, "clears": {"males": 50}}
    assert death_rates(adults(trap=[trap])) == pytest.approx([0, 0, 0.5], abs=1e-6)


def test_a_trigger_counts_a_stage():
    trigger = {"until": "males < 0.5 * initial_males + 20", "every": 0.25}
    spray = {"kill_rate": {"males": 1}, "every": 0.25, "minutes": 360, "trigger": trigger}
    summary = aedes_fem.run(adults(spray=[spray])).summary
    assert summary["triggered"] == {"spray.0": [[0, 0.75]]}  # 300 fall to 170 on day 0.57


@pytest.mark.parametrize(
    "content", [{"release": [{"species": "males", "count": 5}]}, {"initial": {"males": 1}}]
)
def test_an_amount_of_a_stage_is_refused_with_its_genotypes(content):
    with pytest.raises(InputError, match=r"'males' is a stage.*'males_SS', 'males_SR', 'males_RR'"):
        adults(**content)


@pytest.mark.slow
def test_an_observed_count_may_be_of_a_stage():
    totals = aedes_fem.analyze(adults(parameters={}), observed={"females": 70})["capacity"][
        "totals"
    ]
    assert sum(totals.get(f"females_{kind}", 0) for kind in GENOTYPES) == pytest.approx(70)

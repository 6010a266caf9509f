"""Runs of models with genotypes: against exact laws, all pairs of parents, and differences."""

import csv
from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ROOT, SCENARIOS, model_file, town

import aedes_fem
from aedes_fem import InputError, Result, Scenario
from aedes_fem.models import load_model
from aedes_fem.reports.pages.run_words import key_numbers
from aedes_fem.solver.reaction import site_loops

SPLIT_DRIVE = str(SCENARIOS / "split_drive.py")
LINE = {"interval": 100, "cell_size": 10}


def mixed(model, days, **content):
    usual = {"domain": LINE, "solver": {"well_mixed": True}, "output": {"baseline": False}}
    return Scenario.from_dict(usual | {"model": model, "days": days} | content)


def on_town(model, **content):
    domain = town(domain__cell_size=25).to_dict()["domain"]
    return Scenario.from_dict({"model": model, "domain": domain} | content)


def test_a_neutral_allele_keeps_its_frequency_and_settles_to_hardy_and_weinberg():
    start = {
        f"{stage}_{g}": n for stage in ("females", "males") for g, n in (("SS", 0.03), ("RR", 0.01))
    }
    result = aedes_fem.run(
        mixed("spray-resistance", 1500, parameters={"resistance_cost": 0}, initial=start)
    )
    assert result.allele_frequencies()["R"] == pytest.approx(0.25)
    assert np.isnan(result.allele_frequencies("immature")["R"][0])
    computed = [result.totals[f"females_{g}"][-1] / result.females[-1] for g in ("SS", "SR", "RR")]
    assert computed == pytest.approx([9 / 16, 6 / 16, 1 / 16])


def test_a_spray_selects_by_the_kill_rate_of_each_genotype():
    """Without males nothing is born, so the odds of R grow as the difference in deaths."""
    spray = {"kill_rate": {"females_SS": 3, "females_RR": 1}, "minutes": 1440}
    start = {"females_SS": 0.09, "females_RR": 0.01}
    result = aedes_fem.run(mixed("spray-resistance", 1, initial=start, spray=[spray]))
    computed = result.allele_frequencies()
    assert computed["R"][-1] / computed["S"][-1] == pytest.approx(np.exp(2) / 9)


def test_released_females_turn_suppression_into_replacement():
    def ending(changes):
        usual = {"domain": LINE, "parameters.capacity": 0.04, "release.0.count": 30}
        usual |= {"solver.well_mixed": True, "output.baseline": False}
        result = aedes_fem.run(Scenario.load(SCENARIOS / "wolbachia_males.toml", usual | changes))
        return result.females[-1] / result.females[0], result.allele_frequencies("females")["I"][-1]

    assert ending({}) == pytest.approx((0.89, 1), abs=0.01)
    assert ending({"release.0.species": "males_I"}) == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.slow
def test_the_files_and_the_page_give_allele_frequencies(tmp_path):
    release = {"species": "males_LL", "count": 2000, "where": {"zone": "street"}}
    content = {"days": 10, "initial": {"state": "equilibrium"}, "release": [release]}
    aedes_fem.run(on_town("female-killing", **content), tmp_path)
    result = Result.load(tmp_path)
    for zone, counts in ((None, result.totals), ("street", result.zones["street"])):
        males = [counts[f"males_{genotype}"] for genotype in ("WW", "WL", "LL")]
        expected = (males[1] / 2 + males[2]) / sum(males)
        assert result.allele_frequencies("males", zone)["L"] == pytest.approx(expected)
    with (tmp_path / "alleles.csv").open() as file:
        stored = [float(row["L"]) for row in csv.DictReader(file) if row["stage"] == "males"]
    assert stored == pytest.approx(result.allele_frequencies("males")["L"])
    assert stored[-1] > 0.2
    assert not result.allele_frequencies("females")["L"].any()
    page = (tmp_path / "report.html").read_text()
    assert "Allele frequencies" in page
    assert "<option selected>females</option><option>males</option><option>allele L<" in page
    with pytest.raises(InputError, match="Did you mean 'males'"):
        result.allele_frequencies("male")
    with pytest.raises(InputError, match="one of the files that are exported"):
        aedes_fem.export(result, tmp_path / "alleles.csv", polygons="x.gpkg", overwrite=True)


def test_the_page_adds_up_the_catch_of_each_stage():
    trap = {"where": {"points": [[50]]}, "radius": 10, "clears": 5}
    initial = {"females_SS": 1, "females_SR": 2, "males_RR": 1}
    result = aedes_fem.run(mixed("spray-resistance", 2, initial=initial, trap=[trap]))
    tiles = {k: v for k, v in key_numbers(result).items() if k.startswith("Caught")}
    assert list(tiles) == ["Caught females", "Caught males"]
    assert sum(tiles.values()) == pytest.approx(sum(result.summary["caught"].values()))
    assert tiles["Caught females"] > 3 * tiles["Caught males"] > 0


def test_a_run_without_alleles_says_so():
    stored = next((ROOT / "tests" / "formats").rglob("summary.json")).parent
    with pytest.raises(InputError, match="no species with alleles"):
        Result.load(stored).allele_frequencies()


def by_all_pairs(start, days):
    """Return the split drive's densities, from a table of every cross that shares no code."""
    names = [name.removeprefix("immature_") for name in load_model(SPLIT_DRIVE).names[:30]]

    def gametes(name, c, h):
        second = [(allele, 0.5) for allele in name[2:]]
        if "C" in name and name[2:] == "WH":
            lost = c * (1 - h) / 2
            second = [
                ("W", (1 - c) / 2),
                ("H", (1 + c * h) / 2),
                ("R", lost / 4),
                ("B", lost * 0.75),
            ]
        return [(a + b, share / 2) for a in name[:2] for b, share in second]

    crosses = np.zeros((30, 30, 30))
    for (i, mother), (j, father) in product(enumerate(names), repeat=2):
        for (egg, p), (sperm, q) in product(gametes(mother, 0.95, 0.9), gametes(father, 0.9, 0.8)):
            crosses[i, j, names.index("".join(sorted(egg + sperm, key="NCWHRB".index)))] += p * q
    fit = np.array([0.9 ** (name.count("C") + name.count("B")) for name in names])

    def time_derivative(_, state):
        young, females, males = state.reshape(3, 30)
        born = 6.9 * np.einsum("i,j,ijk->k", fit * females, fit * males / (fit @ males), crosses)
        grown = 0.1 * 0.05 / (0.05 + young.sum()) * young
        adults = grown / 2 - 0.12 * females, grown / 2 - 0.17 * males
        return np.concatenate([born - grown - 0.035 * young, *adults])

    return solve_ivp(time_derivative, (0, days), start, "DOP853", rtol=1e-11, atol=1e-16).y[:, -1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "error"), [({"well_mixed": True}, 1e-7), ({"tolerance": 1e-5}, 1e-3)]
)
def test_a_split_drive_on_a_town_follows_all_pairs_of_parents(solver, error):
    names = load_model(SPLIT_DRIVE).names
    start = {"immature_NNWW": 1, "females_NNWW": 0.02, "males_NNWW": 0.01, "males_CCHH": 0.03}
    result = aedes_fem.run(on_town(SPLIT_DRIVE, days=120, initial=start, solver=solver))
    expected = by_all_pairs([start.get(name, 0) for name in names], 120)
    computed = [result.totals[name][-1] / result.summary["mesh"]["area"] for name in names]
    assert computed == pytest.approx(expected, rel=error, abs=1e-6 * error)


def assert_gradients_match_differences(scenario, of, names):
    computed = aedes_fem.sensitivities(scenario, of=of)["parameters"]
    for name in names:
        value = scenario.parameters[name]
        up, down = (
            aedes_fem.run(scenario.with_changes({f"parameters.{name}": value * factor}))
            for factor in (1.0001, 0.9999)
        )
        expected = (up.totals[of][-1] - down.totals[of][-1]) / (0.0002 * value)
        assert computed[name]["derivative"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_gradient_of_a_homing_drive_matches_differences():
    scenario = on_town(
        "homing-drive",
        days=30,
        parameters={"homing": 0.9, "oviposition": 6.9, "diffusion": 450},
        initial={"state": "steady"},
        release=[{"species": "males_HH", "count": 2000, "where": {"circle": [50, 50, 30]}}],
        solver={"step": 1, "cross_check": False},
    )
    assert_gradients_match_differences(scenario, "immature_WR", scenario.parameters)


@pytest.mark.slow
def test_a_life_cycle_of_ones_own_has_a_gradient_where_adults_crowd_each_other(
    tmp_path, monkeypatch
):
    """Its pivots pass through pools, and every body is carried out step by step."""
    monkeypatch.setattr(site_loops, "_LONGEST", 0)
    body = """
genetics = Genetics(["NC", "WHR"])
u = genetics.species("adults", Parameter("diffusion", 100))
born, total = genetics.births(u, u), sum(u.values())
b, k = Parameter("growth", 0.3), Parameter("capacity", 0.1)
model = Model(name="own", rates={u[i]: b * born[i] - b * u[i] * (1 - vacancy(total, k)) for i in u})
"""
    scenario = on_town(
        model_file(tmp_path, body),
        days=4,
        parameters={"growth": 0.3, "diffusion": 100, "capacity": {"house": 0.1, "street": 0.005}},
        initial={"adults_NNWW": 0.05, "adults_CCHR": "x / 5000"},
        solver={"step": 0.5, "cross_check": False},
    )
    assert_gradients_match_differences(scenario, "adults_NCWH", ["growth", "diffusion"])


def test_a_stage_in_a_list_stands_for_all_its_genotypes():
    content = {
        "model": "female-killing",
        "days": 2,
        "domain": {"rectangle": [1, 1]},
        "parameters": {"oviposition": 0},
        "initial": {"females_WW": 1, "females_WL": 2, "males_WL": 4},
        "spray": [{"kill_rate": 1, "minutes": 1440, "species": ["females", "females_WW"]}],
        "solver": {"well_mixed": True},
    }
    result = aedes_fem.run(aedes_fem.Scenario.from_dict(content))
    assert result.females[-1] == pytest.approx(3 * np.exp(-1 - 2 * 0.12))
    assert result.totals["males_WL"][-1] == pytest.approx(4 * np.exp(-2 * 0.17))

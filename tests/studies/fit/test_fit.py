import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from support import SCENARIOS, command, linear_model, model_file, saved, town

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.inputs.field.recaptures import read_recaptures
from aedes_fem.studies.fit.dispersal import expected_counts, fit_dispersal

RINGS = SCENARIOS / "recaptures.csv"


def test_the_thesis_values_give_its_expected_counts():
    data = read_recaptures(RINGS, 3000, 7)
    expected = expected_counts(data, 18969, 0.1177, 0.0642)
    assert expected == pytest.approx([1.576, 4.554, 15.848, 19.617, 17.578], abs=5e-4)
    assert ((data.weights * (expected - data.counts)) ** 2).sum() == pytest.approx(427.3, abs=0.05)


def test_the_weighted_fit(tmp_path):
    content = aedes_fem.fit_dispersal(RINGS, tmp_path, released=3000, day=7)
    fitted = (
        content["parameters"]["diffusion"]["value"],
        content["capture_times_survival"],
        content["loss"],
    )
    assert fitted == pytest.approx((20_154, 0.028141, 367.83), rel=5e-5)
    assert content["not_identifiable"] == [["mortality", "capture"]]
    assert Scenario.load(tmp_path / "fitted.toml").parameters["diffusion"] == fitted[0]
    assert aedes_fem.run(tmp_path / "fitted.toml").females[0] == pytest.approx(3000)


@pytest.mark.slow
def test_the_poisson_fit_has_no_upper_end(tmp_path):
    out, _ = command(
        "fit", RINGS, "--released", 3000, "--day", 7, "--method", "poisson", "--out", tmp_path
    )
    diffusion = json.loads((tmp_path / "fit.json").read_text())["parameters"]["diffusion"]
    assert (diffusion["value"], diffusion["low"]) == pytest.approx((40_128, 14_267), rel=5e-4)
    assert diffusion["high"] is None
    assert "not separately identifiable" in out and "no upper end" in out


@pytest.mark.slow
def test_two_recapture_days_tell_mortality_from_capture():
    data = read_recaptures(RINGS, 3000, 7)
    twice = {name: np.tile(getattr(data, name), 2) for name in ("inner", "outer", "weights")}
    data = replace(data, days=np.repeat([3.0, 7.0], 5), **twice)
    content = fit_dispersal(
        replace(data, counts=expected_counts(data, 9000, 0.2, 0.1)), "poisson", 0
    )
    assert content["not_identifiable"] == []
    for estimate, truth in zip(content["parameters"].values(), (9000, 0.2, 0.1), strict=True):
        assert estimate["low"] < estimate["value"] == pytest.approx(truth, rel=1e-3)
        assert estimate["high"] > truth


def test_the_flight_range_rules():
    rules = [aedes_fem.diffusion_from_range(metres, 7) for metres in (800, 65, 150)]
    assert [float(f"{rule['line']:.{n}f}") for rule, n in zip(rules, (0, 1, 1), strict=True)] == [
        16_897,
        111.5,
        594.0,
    ]
    assert np.exp(-(800**2) / (4 * 7 * rules[0]["plane"])) == pytest.approx(0.1)


def trap_file(folder, scenario, catch):
    """Write noisy weekly counts from a finer mesh than the fit will use."""
    random = np.random.default_rng(5)
    places = random.uniform(10, 190, (15, 2)).round(1)
    truth = aedes_fem.run(
        scenario.with_changes({"domain.cell_size": 2.5, "probe": [{"at": at} for at in places]})
    )
    lines = [
        f"{x},{y},{date(2024, 1, 1) + timedelta(day)},"
        f"{random.poisson(catch * series['females'][day])}"
        for (x, y), series in zip(places, truth.probes.values(), strict=True)
        for day in range(7, int(scenario.days) + 1, 7)
    ]
    (folder / "traps.csv").write_text("\n".join(["x,y,date,count", *lines]))
    return folder / "traps.csv"


@pytest.mark.slow
def test_capacity_and_diffusion_are_recovered_from_noisy_traps(tmp_path):
    scenario = town(days=42, start="2024-01-01", domain__cell_size=5)
    traps = trap_file(tmp_path, scenario, 100)
    wrong = scenario.with_changes({"parameters.capacity.house": 0.3, "parameters.diffusion": 40})
    words = [
        "--vary",
        "parameters.capacity.house=0.03,0.6",
        "--vary",
        "parameters.diffusion=10,1000",
        "--catch",
        100,
    ]
    command(
        "fit",
        traps,
        "--scenario",
        saved(wrong, tmp_path),
        *words,
        "--out",
        tmp_path / "fit",
        ranks=2,
    )
    content = json.loads((tmp_path / "fit" / "fit.json").read_text())
    assert content["converged"] and content["not_identifiable"] == []
    for estimate, truth, widest in zip(
        content["parameters"].values(), (0.1402, 111), (1.3, 5), strict=True
    ):
        assert estimate["low"] < truth < estimate["high"] < widest * estimate["low"]
    fitted = Scenario.load(tmp_path / "fit" / "fitted.toml")
    assert fitted.parameters["diffusion"] == content["parameters"]["parameters.diffusion"]["value"]


def test_what_the_traps_cannot_tell_apart_is_said(tmp_path):
    scenario = town(
        model="life-cycle",
        days=7,
        start="2024-01-01",
        release=[],
        parameters={},
        domain={"rectangle": [200, 200], "cell_size": 50},
    )
    vary = {"parameters.capacity": (0.01, 1), "parameters.diffusion": (10, 1e5)}
    content = aedes_fem.fit_traps(
        trap_file(tmp_path, scenario, 1000), tmp_path / "fit", scenario=scenario, vary=vary
    )
    assert content["not_identifiable"] == [
        ["parameters.capacity", "catch"],
        ["parameters.diffusion"],
    ]


@pytest.mark.parametrize("well_mixed", [False, True])
def test_a_trap_that_is_set_on_the_day_of_a_release_sees_all_of_it(tmp_path, well_mixed):
    """The density is 1 + 9 exp(−(t − 2)/10) after the release of day 2, and 1 before it."""
    body = 'u = Species("u", Parameter("diffusion", 1))\nm = Parameter("mortality", 0.2)\n'
    body += 'model = Model(name="decay", rates={u: m * (1 - u)}, females=[u])'
    scenario = Scenario.from_dict(
        {
            "model": model_file(tmp_path, body),
            "days": 6,
            "domain": {"rectangle": [100, 100], "cell_size": 50},
            "initial": {"u": 1},
            "release": [{"species": "u", "count": 9e4, "start": 2}],
            "solver": {"well_mixed": well_mixed},
        }
    )
    lines = ["x,y,since,day,count"]
    for since, day in ((0, 2), (2, 3), (3, 6)):
        released = 90 * (np.exp((2 - since) / 10) - np.exp((2 - day) / 10)) if since >= 2 else 0
        lines.append(f"30,60,{since},{day},{round(1e4 * (day - since + released))}")
    (tmp_path / "traps.csv").write_text("\n".join(lines))
    vary = {"parameters.mortality": (0.02, 0.5)}
    content = aedes_fem.fit_traps(
        tmp_path / "traps.csv", tmp_path / "fit", scenario=scenario, vary=vary, catch=1e4
    )
    assert content["parameters"]["parameters.mortality"]["value"] == pytest.approx(0.1, rel=0.01)
    assert content["expected"] == pytest.approx(content["observed"], rel=2e-3)


@pytest.mark.parametrize("well_mixed", [False, True])
def test_a_count_on_the_day_of_a_release_is_from_before_it(tmp_path, well_mixed):
    """Nothing but the releases of days 0 and 2 changes the density, each by 1 per m²."""
    scenario = Scenario.from_dict(
        {
            "model": linear_model(tmp_path),
            "days": 3,
            "domain": {"rectangle": [100, 100], "cell_size": 50},
            "parameters": {"growth": 0, "source": 0},
            "initial": {"u": 1},
            "release": [{"species": "u", "count": 1e4, "every": 2}],
            "solver": {"well_mixed": well_mixed},
        }
    )
    (tmp_path / "traps.csv").write_text("x,y,day,count\n5,5,0,10\n25,5,2,20\n45,5,3,30\n")
    vary = {"parameters.diffusion": (1, 2)}
    content = aedes_fem.fit_traps(
        tmp_path / "traps.csv",
        tmp_path / "fit",
        scenario=scenario,
        vary=vary,
        species="u",
        catch=10,
    )
    assert content["expected"] == pytest.approx([10, 20, 30])


def test_a_trap_outside_the_map_is_refused(tmp_path):
    (tmp_path / "traps.csv").write_text("x,y,day,count\n5,5,4,1\n5,205,3,2\n")
    with pytest.raises(InputError, match=r"traps.csv: the point .*205.* is outside the map"):
        aedes_fem.fit_traps(
            tmp_path / "traps.csv",
            tmp_path / "fit",
            scenario=town(),
            vary={"parameters.diffusion": (1, 2)},
        )


def test_a_file_with_no_count_in_the_run_is_refused_by_line(tmp_path):
    (tmp_path / "traps.csv").write_text("x,y,day,count\n5,5,40,1\n5,5,30,2\n")
    with pytest.raises(InputError, match=r"outside the run, days 0 to 10 .2 rows.*line 2"):
        aedes_fem.fit_traps(
            tmp_path / "traps.csv",
            tmp_path / "fit",
            scenario=town(),
            vary={"parameters.diffusion": (1, 2)},
        )

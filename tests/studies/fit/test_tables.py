"""`fit SCENARIO` with several tables and each kind of observation, made up from closed forms."""

import json
from datetime import date, timedelta

from mpi4py import MPI

import numpy as np
import pytest
from scipy import optimize, stats

import aedes_fem
from aedes_fem import InputError
from aedes_fem.reports.pages.field_fit import present
from aedes_fem.studies.fit.draws import draws_of
from aedes_fem.studies.fit.fit_data import read_fit_tables, settings_with
from aedes_fem.studies.fit.inference.jacobian import Response
from aedes_fem.studies.fit.inference.likelihoods import NegativeBinomial
from aedes_fem.studies.fit.inference.posterior import Hyperparameters, Posterior, Sample
from aedes_fem.studies.fit.inference.predictive import Forecast
from aedes_fem.studies.fit.inference.search import search
from aedes_fem.studies.fit.inference.skill import frozen_places
from aedes_fem.studies.fit.inference.uncertainty import covariance
from aedes_fem.studies.fit.predictions import Predictions
from aedes_fem.studies.runner import Runner
from tests.dengue.epidemics import epidemic
from tests.studies.fit.test_study import START, fitted, made_up, predictions, write_rows
from tests.support import command, problem_of, saved

AREAS = [
    {"name": "west", "where": {"box": [0, 0, 200, 100]}},
    {"name": "east", "where": {"box": [200, 0, 800, 100]}},
]


def mean_of_u(since, until, mortality=0.04):
    """The mean over some days of u = 0.3 (1 − exp(−m t))/m."""
    decay = (np.exp(-mortality * until) - np.exp(-mortality * since)) / mortality
    return 0.3 / mortality * (1 + decay / (until - since))


def holds(estimate, truth):
    return estimate["low"] < truth < estimate["high"]


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def test_two_tables_fix_together_what_neither_can_alone():
    """One table sees a + b, and the other a − b. Each has its own level and overdispersion."""
    random = np.random.default_rng(100)
    wave = 1 + np.sin(np.arange(400.0))
    designs = [np.outer(wave, [2, 2]), np.outer(wave, [2, -2])]
    counts = []
    for design, level, k in zip(designs, (3, 50), (2, 20), strict=True):
        mean = level * np.exp(design @ [0.6, 0.3])
        counts.append(random.negative_binomial(k, k / (k + mean)).astype(float))
    samples = [Sample(values, np.ones(400), NegativeBinomial, {}, True) for values in counts]

    def respond(points):
        return [Response([design @ x for design in designs], np.empty(0)) for x in points]

    def loss(unknowns):
        """Of a, b, the logarithms of the two levels, and those of the two concentrations."""
        total = 0
        for table in range(2):
            mean = np.exp(designs[table] @ unknowns[:2] + unknowns[2 + table])
            k = np.exp(unknowns[4 + table])
            total -= stats.nbinom.logpmf(counts[table], k, k / (k + mean)).sum()
        return total

    exact = optimize.minimize(loss, [0.6, 0.3, 1, 4, 1, 3], method="L-BFGS-B", tol=1e-12).x
    steps = 1e-3 * np.eye(6)
    differences = [
        [loss(exact + a + b) - loss(exact + a - b) - loss(exact - a + b) + loss(exact - a - b)]
        for a in steps
        for b in steps
    ]
    expected = np.linalg.inv(np.reshape(differences, (6, 6)) / 4e-6)[:4, :4]

    optimum = search(respond, samples, np.full(2, 0.5), starts=1, seed=0)
    assert optimum.point.x == pytest.approx(exact[:2], abs=2e-3)
    concentrations = [theta.concentration for theta in optimum.point.thetas]
    assert concentrations == pytest.approx(np.exp(exact[4:]), rel=0.02)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert covariance(optimum) / scale == pytest.approx(expected / scale, abs=0.05)


@pytest.fixture(scope="module")
def eggs_and_adults(tmp_path_factory):
    """A fit to adults whose catch is 0.5, and to eggs with 20. The eggs' last week is blank."""
    folder = tmp_path_factory.mktemp("eggs")
    scenario = made_up(
        folder,
        observations={"file": [folder / "traps.csv", folder / "ovitraps.csv"]},
        fit__vary={"parameters.source": [0.01, 10]},
        fit__local_effects=False,
        parameters__mortality=0.04,
    )
    random = np.random.default_rng(100)
    rows = [["trap", "since", "date", "eggs"]]
    for trap, week in np.ndindex(5, 16):
        mean = 20 * 7 * mean_of_u(7 * week, 7 * week + 7)
        eggs = random.negative_binomial(6, 6 / (6 + mean)) if week < 15 else ""
        rows.append([f"pot {trap}", *(START + timedelta(7 * (week + n)) for n in (0, 1)), eggs])
    write_rows(folder / "ovitraps.csv", rows)
    return scenario, aedes_fem.fit(scenario, folder / "out"), folder / "out"


def test_eggs_and_adults_have_a_catch_each(eggs_and_adults):
    _, answer, out = eggs_and_adults
    assert list(answer["parameters"]) == ["parameters.source", "catch of eggs"]
    source, catch = answer["parameters"].values()
    assert holds(source, 0.3)
    assert holds(catch, 20)
    assert catch["high"] < 4 * catch["low"]  # with no catch given, it would have no ends
    assert any("catch of 'adults'" in warning for warning in answer["warnings"])
    assert list(draws_of(out, 3, seed=0).best) == ["parameters.source"]
    assert not any("reject" in warning for warning in answer["warnings"])
    assert "On 'eggs', the model" in present(answer).lead

    eggs = [row for row in predictions(out) if row["observations"] == "eggs"]
    assert [row["trap"] for row in eggs] == [f"pot {row // 16}" for row in range(80)]


def test_blank_rows_are_predicted_and_not_scored(eggs_and_adults):
    _, answer, out = eggs_and_adults
    blank = [row for row in predictions(out) if not row["observed"]]
    assert [row["held_out"] for row in blank] == ["1"] * 5
    assert column(blank, "expected") == pytest.approx(140 * mean_of_u(105, 112), rel=0.2)

    eggs = answer["tables"][1]
    assert (eggs["fitted"]["rows"], eggs["held_out"]["rows"]) == (60, 15)
    weeks = eggs["weeks"]
    assert weeks["means"]["observed"][-1] is None
    # A mean of five traps is surer than one trap.
    one_trap = blank[0]
    ends = [float(one_trap["low"]), weeks["low"][-1], weeks["high"][-1], float(one_trap["high"])]
    assert ends == sorted(set(ends))
    assert weeks["low"][-1] < 140 * mean_of_u(105, 112) < weeks["high"][-1]


def test_the_record_gives_the_predictions_again_without_a_search(eggs_and_adults):
    scenario, answer, out = eggs_and_adults
    problem = Runner(out, MPI.COMM_WORLD, False, lambda *_: None).check(scenario)
    table = read_fit_tables(problem, scenario.fit.until)[1]
    record = answer["tables"][1]

    source = answer["parameters"]["parameters.source"]["value"]
    offset = table.offset(source / 0.3 * mean_of_u(table.rows.since, table.rows.days), {})
    jacobian = np.full((80, 1), np.log(1000))  # the range spans that factor
    sample = table.sample(settings_with(record["effects"]))
    theta = Hyperparameters(sample, record["concentration"], record["effects"])
    posterior = Posterior(theta, offset[table.fitted])
    precision = np.array(record["precision_from_the_rest"])
    forecast = Forecast(posterior, jacobian[table.fitted], precision, offset, jacobian)

    stored = column(predictions(out)[-80:], "expected")
    assert Predictions(table, forecast).forecasts["expected"] == pytest.approx(stored, rel=1e-3)


def test_a_record_without_tables_is_still_drawn(eggs_and_adults, tmp_path):
    old = json.loads((eggs_and_adults[2] / "fit.json").read_text())
    del old["tables"], old["traps"]["names"], old["weeks"]["low"], old["weeks"]["high"]
    del old["fitted"]["weeks_covered"], old["held_out"]["weeks_covered"]
    presentation = present(old)
    assert "On 32 observations that it never saw, its weekly error" in presentation.lead
    assert presentation.draw(tmp_path).axes[0].get_title().startswith("Mean count")


def test_the_frozen_map_of_a_place_is_the_mean_of_its_last_three_months():
    days = np.array([31.0, 59, 90, 120, 151, 120, 151])  # the first of February to June
    shares = np.array([0.9, 0.1, 0.2, 0.6, np.nan, 0.7, np.nan])
    places = np.array([0, 0, 0, 0, 0, 1, 2])
    frozen = frozen_places(shares, np.ones(7), days, places, fitted=days < 150)
    assert frozen[4:] == pytest.approx([0.3, 0.7, 0.4])  # the last place has no rows of its own


def test_the_frozen_map_keeps_a_place_whose_rows_ended_early():
    days = np.array([0.0, 200, 230])
    shares = np.array([0.9, 0.1, np.nan])
    frozen = frozen_places(shares, np.ones(3), days, np.array([0, 1, 0]), fitted=days < 210)
    assert frozen[2] == pytest.approx(0.9)


def test_the_cases_of_a_week_end_at_midnight_and_keep_their_date(tmp_path):
    rows = [["week_ending", "cases"], ["2024-01-13", 3], ["2024-01-20", 5]]
    write_rows(tmp_path / "cases.csv", rows)
    changes = {"start": START, "days": 20, "observations": {"file": tmp_path / "cases.csv"}}
    scenario = epidemic(solver__well_mixed=True).with_changes(changes)
    (table,) = read_fit_tables(problem_of(scenario), until=date(2024, 1, 13))
    assert [*table.rows.since, *table.rows.days] == [6, 13, 13, 20]
    assert table.rows.last_days.tolist() == [12, 19]
    assert table.fitted.tolist() == [True, False]
    assert table.weeks.tolist() == [1, 2]  # Saturdays, in the weeks that they end


def rates_and_shares(folder, seed=100, **changes):
    """Weekly rates of 0.5 u, and shares of v = 0.1 exp(0.03 t) beside u, in two areas."""
    random = np.random.default_rng(seed)
    rates = [["since", "day", "mean"]]
    shares = [["district", "day", "infected"]]
    for day in range(7, 113, 7):
        rates.append([day - 7, day, 0.5 * mean_of_u(day - 7, day) * random.gamma(100, 0.01)])
        for area, factor in (("west", 1.3), ("east", 1 / 1.3)):
            odds = factor * 0.1 * np.exp(0.03 * day) / mean_of_u(day - 1e-3, day)
            shares.append([area, day, random.beta(500 * odds / (1 + odds), 500 / (1 + odds))])
    write_rows(folder / "rates.csv", rates)
    write_rows(folder / "shares.csv", shares)
    observations = [
        {"name": "nightly", "file": folder / "rates.csv", "columns": {"rate": "mean"}},
        {
            "name": "screening",
            "file": folder / "shares.csv",
            "columns": {"share": "infected", "area": "district"},
            "species": ["v"],
            "among": ["u", "v"],
        },
    ]
    fit = {
        "vary": {"parameters.growth": [0.005, 0.1]},
        "until": date(2024, 4, 8),
        "starts": 1,
        "weekly_effects": False,
    }
    settings = {
        "parameters": {"source": 0.3, "mortality": 0.04},
        "initial": {"v": 0.1},
        "area": AREAS,
        "observations": observations,
        "fit": fit,
    }
    return made_up(folder, **settings, **changes)


def test_rates_and_bare_shares_are_fitted_in_their_own_units(tmp_path):
    answer = fitted(rates_and_shares(tmp_path), tmp_path / "out")
    assert list(answer["ranges"]) == ["parameters.growth", "misread of screening"]
    assert holds(answer["parameters"]["parameters.growth"], 0.03)
    assert holds(answer["parameters"]["catch of nightly"], 0.5)
    nightly, screening = answer["tables"]
    assert (list(nightly["effects"]), list(screening["effects"])) == ([], ["local"])
    assert screening["traps"]["names"] == ["east", "west"]
    assert screening["traps"]["positions"] == pytest.approx(np.array([[500, 50], [100, 50]]), abs=5)

    rows = predictions(tmp_path / "out")
    days = column(rows[:16], "day")
    truth = 0.5 * mean_of_u(days - 7, days)
    assert column(rows[:16], "expected") == pytest.approx(truth, rel=0.07)
    assert column(rows[:16], "high") / truth == pytest.approx(1.3, abs=0.25)

    shares = rows[16:]
    assert [row["place"] for row in shares] == ["west", "east"] * 16
    observed = column(shares, "observed")
    assert column(shares, "expected") == pytest.approx(observed, abs=0.05)
    errors = (column(shares, "expected") - observed)[-4:]
    assert screening["held_out"]["scores"]["expected"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    # The frozen map is each area's mean from day 14 to day 98.
    own_means = observed.reshape(16, 2)[1:14].mean(axis=0)
    assert column(shares, "frozen_map")[-2:] == pytest.approx(own_means)


def test_an_extinct_population_is_refused(tmp_path):
    changes = {"parameters__source": 0, "fit__vary": {"parameters.mortality": [0.01, 1]}}
    scenario = made_up(tmp_path, fit__catch=None, fit__local_effects=False, **changes)
    with pytest.raises(InputError, match="extinct in every fitted row"):
        fitted(scenario, tmp_path / "out")


def test_a_model_that_rises_while_the_rates_fall_is_rejected(tmp_path):
    observations = {"file": tmp_path / "rates.csv", "columns": {"rate": "mean"}}
    fit = {"vary": {"parameters.mortality": [0.01, 0.1]}, "starts": 1}
    rows = [[day - 7, day, 9 * np.exp(-day / 30)] for day in range(7, 113, 7)]
    write_rows(tmp_path / "rates.csv", [["since", "day", "mean"], *rows])
    answer = aedes_fem.fit(made_up(tmp_path, observations=observations, fit=fit), tmp_path / "out")
    assert any("the residuals reject the model" in warning for warning in answer["warnings"])


def test_a_table_with_nothing_to_fit_is_named(tmp_path):
    scenario = rates_and_shares(tmp_path)
    write_rows(tmp_path / "rates.csv", [["since", "day", "mean"], [105, 112, 1.5]])
    with pytest.raises(InputError, match="nightly: no observation is from 2024-04-08"):
        fitted(scenario, tmp_path / "out")


@pytest.mark.slow
def test_areas_on_a_map_are_fitted_alike_on_two_ranks(tmp_path):
    scenario = rates_and_shares(tmp_path, solver=None)
    command("fit", saved(scenario, tmp_path), "--out", tmp_path / "two", ranks=2)
    answer = json.loads((tmp_path / "two" / "fit.json").read_text())
    alone = fitted(scenario, tmp_path / "one")
    assert holds(answer["parameters"]["parameters.growth"], 0.03)
    for key, estimate in answer["parameters"].items():
        for name in ("value", "high"):
            assert estimate[name] == pytest.approx(alone["parameters"][key][name], rel=1e-5)


@pytest.mark.slow
def test_reported_cases_give_the_biting_rate_and_the_share_reported(tmp_path):
    truth = epidemic(
        days=196,
        domain={"interval": 1e6, "cell_size": 1e5},
        dengue__biting_rate=0.6,
        solver__well_mixed=True,
    )
    infections = np.diff(aedes_fem.run(truth).totals["cases"][::7])
    reports = np.random.default_rng(100).poisson(0.2 * infections)
    rows = [[7 * week + 7, cases] for week, cases in enumerate(reports)]
    write_rows(tmp_path / "cases.csv", [["day", "notified"], *rows])
    observations = {"file": tmp_path / "cases.csv", "columns": {"cases": "notified"}}
    vary = {"dengue.biting_rate": [0.1, 1], "dengue.reported": [0.01, 0.9]}
    changes = {"observations": observations, "fit": {"vary": vary, "starts": 1}}
    answer = fitted(truth.with_changes(changes | {"dengue.biting_rate": 0.3}), tmp_path / "out")

    assert list(answer["parameters"]) == list(vary)
    for key, value in (("dengue.biting_rate", 0.6), ("dengue.reported", 0.2)):
        estimate = answer["parameters"][key]
        assert holds(estimate, value)
        assert estimate["high"] < 2 * estimate["low"]

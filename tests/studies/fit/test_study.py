"""`fit SCENARIO`, on observations made up from closed forms, and on the two real sets."""

import csv
import json
import signal
import time
from datetime import date, timedelta

from mpi4py import MPI

import numpy as np
import pytest
from scipy import special

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.reports.pages.field_fit import present
from aedes_fem.studies.fit.study import fit_observations
from aedes_fem.studies.runner import Runner
from tests import support
from tests.support import SCENARIOS, command, model_file, real_file, refusal, saved, started

START = date(2024, 1, 1)
MODEL = """
D = Parameter("diffusion", 0)
u, v = Species("u", D), Species("v", D)
s, m, r = Parameter("source", 1), Parameter("mortality", 0.1), Parameter("growth", 0.1)
model = Model(name="made-up", rates={u: s - m * u, v: r * v}, females=[u])
"""
TRUTH = {
    False: {"parameters.source": 0.3, "parameters.mortality": 0.04},
    True: {"parameters.growth": 0.05, "initial.v": 0.1},
}


def made_up(folder, seed=0, shares=False, **changes):
    """Counts of u = s (1 − exp(−m t))/m, or shares of v = v₀ exp(r t) beside u = 1."""
    random = np.random.default_rng(seed)
    rows = []
    for trap, week in np.ndindex(8, 16):
        end = 7 * week + 7
        begin = end - int(random.integers(2, 8))
        if shares:
            v = 0.1 * (np.exp(0.05 * end) - np.exp(0.05 * begin)) / (0.05 * (end - begin))
            tested = random.integers(5, 30)
            share = v / (1 + v)
            counts = [random.binomial(tested, random.beta(8 * share, 8 * (1 - share))), tested]
        else:
            mean = 0.3 / 0.04 * (end - begin + (np.exp(-0.04 * end) - np.exp(-0.04 * begin)) / 0.04)
            counts = [random.negative_binomial(3, 3 / (3 + 0.5 * mean))]
        dates = [START + timedelta(day) for day in (begin, end)]
        rows.append([50 + 100 * trap, 50, *dates, *counts])
    header = ["x", "y", "since", "date", *(["positive", "tested"] if shares else ["count"])]
    write_rows(folder / "traps.csv", [header, *rows])
    content = {
        "model": model_file(folder, MODEL),
        "days": 112,
        "start": START,
        "domain": {"rectangle": [800, 100], "cell_size": 50},
        "solver": {"well_mixed": True},
        "observations": {"file": "traps.csv"},
        "fit": {"until": date(2024, 3, 25), "starts": 1},
    }
    if shares:
        content |= {"parameters": {"source": 0, "mortality": 0}, "initial": {"u": 1}}
        content["observations"] |= {"species": ["v"], "among": ["u", "v"]}
    else:
        content["fit"]["catch"] = 0.5
    content["fit"]["vary"] = {key: [x / 12, x * 5] for key, x in TRUTH[shares].items()}
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario.from_dict(content, folder).with_changes(dotted)


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def fitted(scenario, folder):
    """Fit without drawing."""
    folder.mkdir(exist_ok=True)
    return fit_observations(scenario, Runner(folder, MPI.COMM_WORLD, False, lambda *_: None))


def predictions(folder):
    with (folder / "predictions.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("shares", [False, True])
def test_the_truth_is_found_and_held_out_values_change_no_prediction(tmp_path, shares):
    scenario = made_up(tmp_path, shares=shares)
    answer = fitted(scenario, tmp_path / "a")
    before = predictions(tmp_path / "a")
    for key, truth in TRUTH[shares].items():
        low, high = (answer["parameters"][key][end] for end in ("low", "high"))
        assert low < truth < high < 16 * low  # the range spans a factor of 60
    assert [row["line"] for row in before] == [str(n) for n in range(2, 130)]
    assert all((row["held_out"] == "1") == (row["date"] > "2024-03-25") for row in before)
    assert answer["held_out"]["rows"] == 32

    rows = list(csv.reader((tmp_path / "traps.csv").read_text().splitlines()))
    for row in rows[1:]:
        row[4] = 0 if row[3] > "2024-03-25" else row[4]
    write_rows(tmp_path / "traps.csv", rows)
    changed = fitted(scenario, tmp_path / "b")
    after = predictions(tmp_path / "b")
    assert [r | {"observed": 0} for r in before] == [r | {"observed": 0} for r in after]
    assert present(changed).lead.startswith("The model loses")
    assert any("too narrow" in warning for warning in present(changed).warnings)


def test_traps_on_a_map_see_their_own_place_and_period(tmp_path):
    """The source is 1 + x/100, so u = (1 + x/100)(1 − exp(−t/10))/0.1, with no noise."""
    rows = [
        [
            x,
            50,
            since,
            since + 5,
            round(
                30
                * (1 + x / 100)
                * (5 + 10 * np.diff(np.exp(-np.array([since, since + 5]) / 10))[0])
            ),
        ]
        for x in (30, 410, 770, 900)
        for since in (0, 5, 20)
    ]
    scenario = made_up(tmp_path, solver=None, parameters__source="1 + x/100", days=25)
    write_rows(tmp_path / "traps.csv", [["x", "y", "since", "day", "count"], *rows])
    fit = {"vary": {"parameters.mortality": [0.01, 0.5]}, "starts": 1}
    answer = aedes_fem.fit(scenario.with_changes({"fit": fit}), tmp_path / "out")
    assert answer["parameters"]["parameters.mortality"]["value"] == pytest.approx(0.1, rel=0.02)
    assert answer["parameters"]["catch"]["value"] == pytest.approx(3, rel=0.02)
    assert any("3 observations outside the map" in note for note in answer["warnings"])
    assert present(answer).lead.startswith("This fit is untested")


@pytest.mark.slow
def test_priors_decide_what_the_observations_cannot(tmp_path):
    """With the catch unknown, counts say nothing of the source. In the other run, u ends at 2 s."""
    scenario = made_up(tmp_path, fit__catch=None)
    warnings = present(fitted(scenario, tmp_path / "open")).warnings
    assert any("do not fix parameters.source" in warning for warning in warnings)

    other = {"model": scenario.model, "days": 1e-3, "domain": {"rectangle": [1, 1]}}
    Scenario.from_dict(other | {"solver": {"well_mixed": True}}).save(tmp_path / "other.toml")
    for prior, interval in (
        ({"of": "parameters.source", "between": [0.4, 0.9]}, (0.4, 0.6, 0.9)),
        ({"of": "2000 * u", "scenario": "other.toml", "between": [0.98, 1.02]}, (0.49, 0.5, 0.51)),
    ):
        answer = fitted(scenario.with_changes({"fit.prior": [prior]}), tmp_path / "out")
        source = answer["parameters"]["parameters.source"]
        assert (source["low"], source["value"], source["high"]) == pytest.approx(interval, rel=0.02)


def test_a_front_speed_serves_as_a_prior(tmp_path):
    """Fisher's front runs at 2√(r D), and well-mixed counts say nothing of D."""
    scenario = made_up(tmp_path)
    body = 'u = Species("u", Parameter("diffusion", 1))\n'
    body += 'model = Model(name="f", rates={u: u * (1 - u) / 4})'
    prior = {"of": "front_speed", "between": [9.9, 10.1]}
    fit = {"vary": {"parameters.diffusion": [10, 1000]}, "starts": 1, "prior": [prior]}
    (tmp_path / "fisher").mkdir()
    changes = {"model": model_file(tmp_path / "fisher", body), "initial.u": 0.1, "fit": fit}
    answer = fitted(scenario.with_changes(changes), tmp_path / "out")
    assert answer["parameters"]["parameters.diffusion"]["value"] == pytest.approx(100, rel=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observations": None}, r"needs \[observations\]"),
        ({"fit__vary": {"parameters.source": [2, 1]}}, "must rise"),
        ({"fit__until": date(2023, 1, 1)}, "no observation is from 2023-01-01"),
        ({"observations__species": ["w"]}, "observations.species"),
        ({"fit__prior": [{"of": "growth", "between": [0, 1]}]}, "fit.prior.0.of"),
        ({"shares": True, "observations__among": None}, "a share needs"),
        ({"shares": True, "fit__catch": 2}, "fit.catch is for counts"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.fit(made_up(tmp_path, **changes), tmp_path / "out")


@pytest.mark.slow
def test_a_stopped_fit_resumes_on_two_ranks(tmp_path):
    scenario = made_up(tmp_path, fit__starts=2)
    out = tmp_path / "out"
    path = saved(scenario, tmp_path)
    with started("fit", path, "--out", out) as process:
        while len(list(out.glob("finished-runs/*.json"))) < 5 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    kept = {run: run.stat().st_mtime_ns for run in out.glob("finished-runs/[!.]*.json")}
    assert not (out / "fit.json").exists()
    _, err = command("fit", path, "--out", out, "--resume", ranks=2)
    assert "run" in err
    assert kept
    assert kept == {run: run.stat().st_mtime_ns for run in kept}
    alone = fitted(scenario, tmp_path / "alone")["parameters"]
    for key, estimate in json.loads((out / "fit.json").read_text())["parameters"].items():
        assert estimate == pytest.approx(alone[key], rel=1e-6)
        assert Scenario.load(out / "fitted.toml").parameters[key.split(".")[1]] == estimate["value"]
    assert "Seasonal mean" in (out / "report.html").read_text()


@pytest.mark.slow
def test_a_model_that_always_fails_stops_both_ranks(tmp_path):
    path = saved(made_up(tmp_path, parameters__growth=1e3, initial__v=1), tmp_path)
    assert "every start" in refusal("fit", path, "--out", tmp_path / "out", ranks=2, expect=1)


def field_fit(name, folder, *words):
    """Fit a shipped field study on two ranks, and return its held-out rows by column."""
    (folder / "data").symlink_to(real_file(name))
    (folder / "scenario.toml").write_text(
        (SCENARIOS / "field" / name / "scenario.toml").read_text()
    )
    command("fit", folder / "scenario.toml", "--out", folder / "out", *words, ranks=2)
    rows = [row for row in predictions(folder / "out") if row["held_out"] == "1"]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


@pytest.mark.slow
def test_cairns_beats_the_frozen_map(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "TIME_LIMIT", 900)
    rows = field_fit("cairns", tmp_path)
    early = rows["date"] <= "2014-01-31"
    positive, tested = (rows[key][early].astype(float) for key in ("observed", "trials"))

    def log_loss(column):
        share = (rows[column][early].astype(float) / tested).clip(0.01, 0.99)
        return (
            -(special.xlogy(positive, share) + special.xlogy(tested - positive, 1 - share)).sum()
            / tested.sum()
        )

    assert tested.sum() == 6096
    assert log_loss("frozen_map") == pytest.approx(0.322, abs=0.001)
    assert log_loss("expected") < 0.322


@pytest.mark.slow
def test_porto_alegre_beats_the_seasonal_mean(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "TIME_LIMIT", 900)
    rows = field_fit("porto_alegre", tmp_path, "--set", "fit.until=2020-12-31")
    weeks = [rows["date"] == day for day in np.unique(rows["date"]) if day < "2022-01-02"]

    def error(column):
        misses = rows[column].astype(float) - rows["observed"].astype(float)
        return np.sqrt(np.mean([misses[week].mean() ** 2 for week in weeks]))

    assert error("expected") < error("seasonal_mean")

"""`continuation`, against diagrams that are known exactly."""

import csv

import numpy as np
import pytest
import steady_cases as cases
import sympy
from scipy.optimize import brentq
from steady_cases import BISTABLE, FOLD_LENGTH, SCHNAKENBERG, held_ends, scenario_of, u
from support import command, saved, town
from ufl import dot, grad

import aedes_fem
from aedes_fem import InputError, RunError
from aedes_fem.base import hdf5
from aedes_fem.models import Model, Parameter, Species, smoothed
from aedes_fem.reports.pages import study as study_page

MIXED = {"well_mixed": True}
p = Parameter("p", 0, minimum=-9)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Return a function that follows a key's branches, and draws no page."""
    monkeypatch.setattr(study_page, "report_study", lambda *_: None)

    def follow(scenario, key, *ends):
        return aedes_fem.continuation(scenario, tmp_path, vary={key: ends}, overwrite=True)

    return follow


def special(answer):
    return [(point["kind"], point["value"]) for point in answer["points"] if point["kind"]]


def rows_of(folder):
    with (folder / "branch.csv").open() as file:
        return [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]


def one_place(rates, **tables):
    return scenario_of(Model(name="place", rates=rates), {"interval": 1}, solver=MIXED, **tables)


def test_a_branch_in_the_length_folds_and_comes_back_unstable(tmp_path):
    area = [{"name": "half", "where": {"box": [0, 7.5]}}]
    scenario = held_ends({"interval": 1, "cell_size": 0.1}, area=area)
    answer = aedes_fem.continuation(scenario, tmp_path, vary={"domain.interval": (8, 15)})
    assert answer["folds"] == pytest.approx([FOLD_LENGTH], rel=1e-4)

    rows = rows_of(tmp_path)
    fold = int(np.argmin([row["value"] for row in rows]))
    assert [row["stable"] for row in rows] == [1] * fold + [0] * (len(rows) - fold)
    assert rows[fold]["growth_rate"] == pytest.approx(0, abs=1e-3)
    for row, count in ((rows[0], 10.965692), (rows[-1], 3.213660)):
        assert [row["value"], row["u"], 2 * row["half.u"]] == pytest.approx(
            [15, count, count], 1e-3
        )
    with hdf5.reading(tmp_path / "fields.h5") as file:
        assert file[f"fields/u/{len(rows) - 1}"][:].max() == pytest.approx(0.414338, rel=1e-3)
    assert "fold at domain.interval = 8.9" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_one_side_of_a_rectangle_can_be_stretched(tmp_path, follow):
    cases.check_stretching(tmp_path)


@pytest.mark.slow
def test_a_models_own_term_is_followed_by_its_parameter_and_on_a_stretched_mesh(follow):
    extra = Parameter("extra", 1)

    def more_diffusion(sim, u, v):
        return -sim.parameter(extra) * dot(grad(u["u"]), grad(v["u"])) * sim.dx()

    model = Model(name="term", rates=BISTABLE.rates, terms=more_diffusion, term_parameters=[extra])
    scenario = held_ends({"interval": 15, "cell_size": 0.25}).with_changes({"model": model})
    (fold,) = follow(scenario, "parameters.extra", 1.5, 2)["folds"]
    assert 15 / np.sqrt(1 + fold) == pytest.approx(FOLD_LENGTH, rel=1e-3)
    (fold,) = follow(scenario, "domain.interval", 12, 14)["folds"]
    assert fold / np.sqrt(2) == pytest.approx(FOLD_LENGTH, rel=1e-3)


def test_a_smoothing_is_followed(follow):
    """The even state of u′ = u·w·(1 − w) − p·u, with w smoothed, folds at p = ¼."""
    w = smoothed(u, 0.5)
    model = Model(name="smoothed", rates={u: u * w * (1 - w) - p * u})
    scenario = scenario_of(model, {"interval": 2, "cell_size": 0.25}, initial={"u": 1})
    answer = follow(scenario, "parameters.p", 0.2, 0.3)
    assert special(answer) == [("fold", pytest.approx(0.25, rel=1e-5))]


def test_the_critical_release_of_a_well_mixed_population(tmp_path, follow):
    last = cases.check_well_mixed_release(tmp_path)["points"][-1]
    assert (last["value"], last["stable"]) == (0, False)
    assert last["counts"]["aquatic"] == pytest.approx(0.311161, rel=1e-5)


def test_a_branch_ends_where_it_meets_the_empty_state(follow):
    """A threshold of −a gives a rare population the growth a − Dπ²/L²."""
    scenario = held_ends({"interval": 10, "cell_size": 0.25}, constants={"a": 0})
    scenario = scenario.with_changes({"parameters.threshold": "-1", "parameters.diffusion": "a"})
    answer = follow(scenario, "constants.a", 1, 20)
    assert special(answer) == [("vanishes", pytest.approx(100 / np.pi**2, rel=1e-3))]
    assert all(point["stable"] and point["counts"]["u"] >= 0 for point in answer["points"])


def test_an_oscillation_changes_stability_without_a_fold(follow):
    tables = {"initial": {"u": 1, "v": 1}, "solver": MIXED}
    answer = follow(
        scenario_of(SCHNAKENBERG, {"interval": 1}, **tables), "parameters.supply", 0.5, 1
    )
    exact = brentq(lambda b: (b - 0.1) - (b + 0.1) ** 3, 0.5, 1)
    assert special(answer) == [("hopf", pytest.approx(exact, rel=1e-5))]
    assert all(point["stable"] == (point["value"] > exact + 1e-4) for point in answer["points"])


def test_a_pattern_changes_stability_without_a_fold(follow):
    domain = {"interval": 10, "cell_size": 0.1}
    scenario = scenario_of(SCHNAKENBERG, domain, initial={"u": 1, "v": 0.9})
    answer = follow(scenario, "parameters.v_diffusion", 2, 20)
    k2 = (2 * np.pi / 10) ** 2  # of the first mode to grow, when the determinant is 0
    exact = (1.8 / (0.8 - k2) - 1) / k2
    assert special(answer) == [("branch point", pytest.approx(exact, rel=1e-3))]


def test_an_s_has_two_folds_and_is_followed_once(follow):
    scenario = one_place({u: p - (u - 2) ** 3 + (u - 2)}, initial={"u": 1})
    answer = follow(scenario, "parameters.p", -2, 2)
    assert answer["folds"] == pytest.approx([2 / 27**0.5, -2 / 27**0.5], rel=1e-5)
    assert {point["branch"] for point in answer["points"]} == {0}


def test_a_loop_that_touches_neither_end_is_closed(follow):
    scenario = one_place({u: u * (1 - p**2 - (u - 2) ** 2)}, initial={"u": 3})
    assert follow(scenario, "parameters.p", -2, 3)["folds"] == pytest.approx([1, -1], rel=1e-5)


def test_a_conserved_total_is_kept_along_a_branch(follow):
    ill = Species("ill")
    scenario = one_place({u: ill - p * u * ill, ill: p * u * ill - ill}, initial={"u": 1, "ill": 1})
    answer = follow(scenario, "parameters.p", 1, 4)
    assert not answer["warnings"]
    for point in answer["points"]:
        exact = {"u": 1 / point["value"], "ill": 2 - 1 / point["value"]}
        assert point["counts"] == pytest.approx(exact, rel=1e-4)
        assert point["stable"]


def test_it_says_that_a_total_is_arbitrary_and_that_a_mixed_place_has_no_edge(follow):
    resting = Species("resting")
    scenario = one_place({u: resting - p * u, resting: p * u - resting}, boundary=[{"value": 0}])
    edge, total = follow(scenario, "parameters.p", 1, 2)["warnings"]
    assert "[[boundary]] is ignored" in edge
    assert "conserve a total of u, resting" in total


def test_what_was_found_is_kept_if_a_branch_is_lost(tmp_path, follow):
    scenario = one_place({u: 1 + sympy.sqrt(p) - u}, initial={"u": 1})  # which ends at p = 0
    with pytest.raises(RunError, match="could not be followed"):
        follow(scenario, "parameters.p", -1, 1)
    rows = rows_of(tmp_path)
    assert len(rows) > 5
    assert [row["u"] for row in rows] == pytest.approx(
        [1 + row["value"] ** 0.5 for row in rows], 1e-5
    )
    assert rows[-1]["value"] < 1e-3


def test_a_range_with_no_population_is_said(follow):
    with pytest.raises(RunError, match="no steady state with a population"):
        follow(held_ends({"interval": 1, "cell_size": 0.5}), "domain.interval", 2, 6)


@pytest.mark.parametrize(
    ("key", "ends", "message"),
    [
        ("domain.cell_size", (1, 2), "changes the mesh"),
        ("release.0.count", (1, 2), "does not change the equations"),
        ("days", (1, 2), "does not change the equations"),
        ("parameters.diffusion", (1, 1), "two different"),
        ("parameters.difusion", (1, 2), "diffusion"),
    ],
)
def test_a_key_that_cannot_be_followed_is_refused(follow, key, ends, message):
    scenario = scenario_of(BISTABLE, {"interval": 5}, release=[{"species": "u", "count": 1}])
    with pytest.raises(InputError, match=message):
        follow(scenario, key, *ends)


@pytest.mark.slow
def test_the_command_finds_the_same_fold_on_two_ranks(tmp_path):
    scenario = town(domain__cell_size=20, release__0__where=None)
    alone = aedes_fem.continuation(scenario, tmp_path / "1", vary={"release.0.per_day": (1e4, 4e4)})
    words = ("--vary", "release.0.per_day=1e4:4e4", "--out", tmp_path / "2")
    out, _ = command("continuation", saved(scenario, tmp_path), *words, ranks=2)
    assert out.count("The steady states fold at") == 1
    assert study_page.load(tmp_path / "2")["folds"] == pytest.approx(alone["folds"], rel=1e-5)

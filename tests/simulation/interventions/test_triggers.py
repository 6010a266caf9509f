"""Interventions that a count starts and stops."""

import json

import numpy as np
import pytest
from random_scenarios.product import stop_and_resume
from support import command, linear_model, model_file, saved, town, unmeasured

import aedes_fem
from aedes_fem import InputError

ENGINES = pytest.mark.parametrize("solver", [{}, {"well_mixed": True}], ids=str)


def rising(folder, **content):
    """Return a scenario whose count is 100 (1 + t), unless something is done."""
    usual = {"model": linear_model(folder), "days": 10, "domain": {"interval": 100}}
    return unmeasured(usual | {"parameters": {"source": 1}, "initial": {"u": 1}} | content)


@ENGINES
@pytest.mark.parametrize(
    ("trigger", "spells"),
    [
        ({"when": "u > 350"}, [[3, 10]]),
        ({"when": "u > 3.5 * initial_u", "every": 2}, [[4, 10]]),
        ({"until": "females > 350"}, [[0, 3]]),
        ({"when": "150 < u < 350 or u > 850"}, [[1, 3], [8, 10]]),
        ({"when": "150 < u < 250", "until": "t > 5.5"}, [[1, 6]]),
        ({"when": "u > 35", "where": {"box": [0, 10]}}, [[3, 10]]),
        ({"when": "u < 0"}, []),
    ],
)
def test_a_release_is_on_as_its_trigger_says(tmp_path, trigger, spells, solver):
    release = {"species": "u", "per_day": 1, "trigger": trigger}
    result = aedes_fem.run(rising(tmp_path, release=[release], solver=solver))
    added = sum((result.days - on).clip(0, off - on) for on, off in spells)
    assert result.summary["triggered"] == {"release.0": spells}
    assert result.totals["u"] == pytest.approx(100 * (1 + result.days) + added, rel=1e-6)
    assert result.summary["released"].get("u", 0) == pytest.approx(np.max(added))


TWICE = {"trigger": {"when": "1.5 < t < 4.5 or t > 6.5"}}  # on from 2 to 5, and from 7


@ENGINES
@pytest.mark.parametrize(
    ("kind", "table", "plain"),
    [
        ("release", {"count": 9}, [{"start": 2}, {"start": 7}]),
        ("release", {"ratio": 1, "every": 2}, [{"start": 2, "end": 5}, {"start": 7}]),
        ("spray", {"kill_rate": 0.3, "half_life": 2}, [{"start": 2}, {"start": 7}]),
        ("larvicide", {"kill_rate": 0.3, "days": 6}, [{"start": 2, "end": 7}, {"start": 7}]),
        ("source_reduction", {"fraction": 0.5}, [{"start": 2, "end": 5}, {"start": 7}]),
        (
            "trap",
            {"where": {"points": [[50]]}, "radius": 20, "clears": 9},
            [{"start": 2, "end": 5}, {"start": 7}],
        ),
    ],
)
def test_it_is_the_same_as_starting_on_those_days(tmp_path, kind, table, plain, solver):
    body = 'u, k = Species("u", Parameter("diffusion", 5)), Parameter("capacity", 3)\n'
    model = model_file(tmp_path, body + 'model = Model(name="m", rates={u: k - u}, larvae=[u])')
    table = table | ({"species": "u"} if kind == "release" else {})
    content = {"model": model, "days": 10, "domain": {"interval": 100}}
    content["solver"] = solver or {"tolerance": 1e-4}
    found, right = (
        aedes_fem.run(unmeasured(content | {kind: tables}))
        for tables in ([table | TWICE], [table | times for times in plain])
    )
    assert found.totals["u"] == pytest.approx(right.totals["u"], rel=0.003)
    for key in ("released", "dose", "caught"):
        assert found.summary[key] == pytest.approx(right.summary[key], rel=0.003)


def test_a_log_is_replayed_while_its_trigger_is_on(tmp_path):
    (log := tmp_path / "log.csv").write_text("day,count\n1,1\n2,10\n5,100\n8,1000\n")
    result = aedes_fem.run(rising(tmp_path, release=[{"species": "u", "log": log} | TWICE]))
    assert result.summary["released"] == {"u": 1010}


@ENGINES
def test_traps_in_a_place_start_a_spray(tmp_path, solver):
    """The western trap catches 0.02 t in the two days before t, and 0.01 (t + t²/2) in all."""
    trap = {"where": {"points": [[20], [80]]}, "radius": 5, "clears": 0.01}
    reading = {"where": {"box": [0, 50]}, "every": 2}
    sprays = [
        {"kill_rate": 0, "start": start, "trigger": reading | {"when": when}}
        for start, when in (
            (0, "recent_catch > 0.1"),
            (5, "recent_catch > 0.12"),
            (0, "caught > 0.3"),
        )
    ]
    result = aedes_fem.run(rising(tmp_path, trap=[trap], spray=sprays, solver=solver))
    assert list(result.summary["triggered"].values()) == [[[6, 10]], [[7, 10]], [[8, 10]]]


def test_a_trigger_sees_what_a_script_does(tmp_path):
    scenario = rising(tmp_path, spray=[{"kill_rate": 1, "trigger": {"when": "u > 5000"}}])
    with aedes_fem.Simulation(scenario) as sim:
        sim.advance(2.5)
        sim.release("u", 5000)
        sim.advance(4)
        assert sim.result().summary["triggered"] == {"spray.0": [[3, 4]]}


@pytest.mark.parametrize(
    ("trigger", "message"),
    [
        ({}, "give when, until or both"),
        ({"when": "u"}, "expected a comparison"),
        ({"when": "u >"}, "in the formula"),
        ({"until": "eggs > 1"}, "spray.0.trigger.until"),
        ({"when": "caught > 1"}, r"no \[\[trap\]\] lies in its place"),
        ({"when": "u > 1", "where": {"points": [[1]]}}, "points have no area"),
        ({"when": "u > 1", "every": 1e-9}, "spray.0: repetitions"),
    ],
)
def test_mistakes_are_refused(tmp_path, trigger, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.run(rising(tmp_path, spray=[{"kill_rate": 1, "trigger": trigger}]))


def test_derivatives_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"spray\.0\.trigger: .* no derivatives"):
        aedes_fem.sensitivities(rising(tmp_path, spray=[{"kill_rate": 1} | TWICE]))


@pytest.mark.slow
def test_a_whole_programme_is_the_same_resumed_and_on_two_ranks(tmp_path):
    trigger = {
        "when": "recent_catch > 50",
        "until": "recent_catch < 35",
        "where": {"zone": "house"},
    }
    spray = {"kill_rate": 0.5, "half_life": 1, "coverage": 0.75, "where": {"zone": "house"}}
    carpet = {"per_day": "1e3 * t", "where": {"box": [0, 0, 50, 200]}, "shift": ["10 * t", 0]}
    scenario = town(
        domain__cell_size=20,
        trap=[
            {"where": {"points": [[25, 25], [100, 100], [175, 170]]}, "radius": 10, "clears": 50}
        ],
        spray=[spray | {"every": 2, "trigger": trigger}],
        release=[{"species": "gm_males"} | carpet],
    )
    path, whole = saved(scenario, tmp_path), aedes_fem.run(scenario).summary
    out, _ = command("run", path, "--out", tmp_path / "two", ranks=2)
    two = json.loads((tmp_path / "two/summary.json").read_text())
    assert 0 < whole["triggered"]["spray.0"][0][1] < 10
    assert "Triggered: spray.0, day 1 to" in out
    for other, limit in ((stop_and_resume(path).summary, 1e-6), (two, 2e-3)):
        assert other["triggered"] == whole["triggered"]
        for key in ("final", "caught", "released", "dose"):
            assert other[key] == pytest.approx(whole[key], rel=limit)

"""The calls of a `Simulation` give one final count, and messages that fit, in any order."""

from itertools import permutations

import pytest

import aedes_fem
from aedes_fem import InputError, Result, Scenario, Simulation

AREA = 100 * 100


def plot(**changes):
    content = {
        "model": "gm-males",
        "days": 2,
        "domain": {"rectangle": [100, 100], "cell_size": 25},
        "initial": {"state": "equilibrium"},
        "probe": [{"name": "middle", "at": [50, 50]}],
        "output": {"report": False},
    }
    return Scenario.from_dict(content | changes)


CALLS = {
    "set": lambda sim: sim.set("females", 0.25),
    "release": lambda sim: sim.release("gm_males", 700),
    "result": lambda sim: sim.result(),
    "advance": lambda sim: sim.advance(sim.day),
}


@pytest.mark.parametrize("well_mixed", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("day", [0, pytest.param(0.5, marks=pytest.mark.slow), 1, 2])
def test_the_order_of_calls_within_a_day_changes_nothing(day, well_mixed):
    histories = []
    for order in list(permutations(CALLS))[::5]:
        with Simulation(plot(solver={"well_mixed": well_mixed})) as sim:
            if day:
                sim.advance(day)
            for call in order:
                CALLS[call](sim)
            today = sim.result()
            assert today.summary["final"] == pytest.approx(sim.totals)
            assert today.totals["females"][-1] == pytest.approx(0.25 * AREA)
            assert today.totals["gm_males"][-1] == pytest.approx(700)
            assert today.probes["middle"]["females"][-1] == pytest.approx(0.25)
            sim.advance(2)
            totals = sim.result().totals
        histories.append([*totals["females"], *totals["gm_males"]])
    for history in histories[1:]:
        assert history == pytest.approx(histories[0], rel=1e-9)


def test_leaving_the_block_on_the_last_day_finishes_the_folder(tmp_path):
    with Simulation(plot(), out=tmp_path / "out") as sim:
        sim.advance(2)
        totals = sim.totals
    assert Result.load(tmp_path / "out").summary["final"] == pytest.approx(totals)


def test_every_file_shows_the_changes_of_the_first_and_the_last_day(tmp_path):
    with Simulation(plot(), out=tmp_path / "out") as sim:
        sim.release("gm_males", 700)
        sim.set("females", 0.5)
        sim.advance(2)
        sim.set("females", 0.25)
        sim.release("females", AREA)
    stored = Result.load(tmp_path / "out")
    assert stored.females[[0, -1]] == pytest.approx([0.5 * AREA, 1.25 * AREA])
    assert stored.summary["final"]["females"] == pytest.approx(1.25 * AREA)
    assert stored.totals["gm_males"][0] == 0
    assert stored.probes["middle"]["females"][[0, -1]] == pytest.approx([0.5, 1.25])
    assert stored.field("females", 0) == pytest.approx(0.5)
    assert stored.field("females") == pytest.approx(1.25)
    later = aedes_fem.run(plot(initial={"from": tmp_path / "out"}))
    assert later.females[0] == pytest.approx(1.25 * AREA)


def test_a_finished_folder_stays_as_it_is(tmp_path):
    with Simulation(plot(), out=tmp_path / "out") as sim:
        sim.advance(2)
        first = sim.result()
        sim.result()
        for call in ("set", "release"):
            with pytest.raises(InputError, match=f"has finished .* Call {call} before it"):
                CALLS[call](sim)
    assert first.field("females").min() > 0


def test_the_messages_of_a_script_that_stops_early(tmp_path):
    with Simulation(plot(), out=tmp_path / "out") as sim:
        sim.advance(1.5)
        with pytest.raises(InputError, match=r"from day 1\.5, and only a finished run has fields"):
            sim.result().field("females")
    with pytest.raises(InputError, match=r"stopped early and left no checkpoint\.$"):
        Result.load(tmp_path / "out")
    with pytest.raises(InputError, match=r"^the simulation is closed\."):
        sim.result()


def test_an_error_on_the_last_day_leaves_the_folder_unfinished(tmp_path):
    with pytest.raises(KeyError), Simulation(plot(), out=tmp_path / "out") as sim:
        sim.advance(2)
        sim.totals["unicorns"]
    with pytest.raises(InputError, match="no finished run"):
        aedes_fem.Result.load(tmp_path / "out")

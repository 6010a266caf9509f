"""A run says when its result rests on under one individual, and only then."""

from mpi4py import MPI

import pytest
from support import model_file, unmeasured

import aedes_fem
from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.bottlenecks import Bottlenecks
from aedes_fem.simulation.run import Run
from aedes_fem.simulation.setup.build import build_problem

LOGISTIC = """
u = Species("u", Parameter("diffusion", 100))
rate = Parameter("growth", 1) * u * vacancy(u, Parameter("capacity", 1))
model = Model(name="logistic", rates={u: rate})"""
MIXED = {
    "domain": {"rectangle": [100, 50], "cell_size": 50},
    "initial": {"state": "equilibrium"},
    "solver": {"well_mixed": True},
    "output": {"report": False},
}


def drive(homing, **content):
    """Return a drive in 99 females, whose rare failures make the resistant allele R."""
    usual = {
        "model": "homing-drive",
        "days": 730,
        "release": [{"species": "males_HH", "count": 50}],
    }
    parameters = {"oviposition": 2, "homing": homing}
    return unmeasured(MIXED | usual | {"parameters": parameters} | content)


def warnings_of(scenario):
    return aedes_fem.run(scenario).summary["warnings"]


def test_a_recovery_that_rests_on_a_fraction_of_an_allele_is_warned_of():
    result = aedes_fem.run(drive(0.9999))
    assert result.females[-1] == pytest.approx(99, abs=0.5)
    carriers = sum(counts for name, counts in result.totals.items() if name.endswith("R"))
    first_day = (carriers >= 1).argmax()
    (warning,) = result.summary["warnings"]
    day = int(warning.partition("carriers of the allele R is under one until day ")[2][:3])
    assert day == pytest.approx(first_day, abs=5)
    assert "[chance]" in warning


@pytest.mark.parametrize("side", [100, 2000])
def test_an_allele_that_is_made_in_thousands_is_not_warned_of(side):
    """On the larger map the drive stays rare for long, so R creeps through 1 there too."""
    domain = {"rectangle": [side, side], "cell_size": side}
    assert warnings_of(drive(0.9, domain=domain, days=1500)) == []


def test_a_scenario_with_chance_is_not_pointed_to_it():
    with Run(build_problem(drive(0.9999, chance={}), MPI.COMM_SELF)) as run:
        run.advance(730)
        (warning,) = run.result().summary["warnings"]
    assert "allele R" in warning and "[chance]" not in warning


def test_a_ledger_keeps_what_was_found_and_an_older_one_is_still_read():
    problem = build_problem(drive(0.9999), MPI.COMM_SELF)
    with Run(problem) as run:
        run.advance(730)
        ledger = run.engine.history.to_dict()
        warnings = run.result().summary["warnings"]
    assert Bottlenecks(problem, History.from_dict(ledger)).warnings() == warnings != []
    del ledger["regrowths"], ledger["last_counts"]
    assert Bottlenecks(problem, History.from_dict(ledger)).warnings() == []


@pytest.mark.parametrize(
    ("release", "is_warned"),
    [({"per_day": 0.01}, True), ({"per_day": 1}, False), ({"count": 20}, False)],
)
def test_wolbachia_from_a_trickle_is_warned_of(release, is_warned):
    content = {
        "model": "wolbachia",
        "days": 600,
        "parameters": {"fecundity_cost": 0, "mortality_factor": 0.8},
        "release": [{"species": "infected"} | release],
    }
    warnings = warnings_of(unmeasured(MIXED | content))
    assert any("count of infected is under one" in each for each in warnings) == is_warned


@pytest.mark.parametrize(
    ("start", "sprayed", "is_warned"),
    [
        (1, [200, 2000], True),  # it returns from its own survivors
        ("1.0 * (x < 100)", None, False),  # a front reaches it
        (1, [980, 1020], False),  # its neighbours fill it at once
    ],
)
def test_an_area_that_returns_from_a_fraction_is_warned_of(tmp_path, start, sprayed, is_warned):
    content = {
        "model": model_file(tmp_path, LOGISTIC),
        "days": 70,
        "domain": {"interval": 2000, "cell_size": 5},
        "initial": {"u": start},
        "area": [{"name": "far", "where": {"box": [990, 1010]}}],
        "output": {"report": False},
    }
    if sprayed:
        spray = {"kill_rate": 5, "minutes": 7200, "start": 1, "where": {"box": sprayed}}
        content["spray"] = [spray]
    result = aedes_fem.run(unmeasured(content))
    in_area = result.areas["far"]["u"]
    assert in_area.min() < 1 and in_area[-1] > 19
    said = ["u in the area 'far' is under one" in each for each in result.summary["warnings"]]
    assert said == [True] * is_warned

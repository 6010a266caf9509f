"""Real runs under mpirun."""

import numpy as np
import pytest
from support import SCENARIOS, command, model_file, refusal, saved, town

import aedes_fem
from aedes_fem import Result, Scenario


def assert_same(first, second):
    for name, totals in first.totals.items():
        assert second.totals[name] == pytest.approx(totals, rel=1e-6)
        field = first.field(name)
        assert np.abs(second.field(name) - field).max() <= 1e-6 * field.max()
        for kind in ("zones", "probes"):
            for place, series in getattr(first, kind).items():
                assert getattr(second, kind)[place][name] == pytest.approx(
                    series[name], rel=1e-6, abs=1e-9
                )


def test_one_two_and_three_ranks_agree(tmp_path):
    scenario = town(
        days=3,
        parameters__diffusion={"house": 60, "street": "200 + x"},
        parameters__capacity__house="0.1 + y / 4000",
        weather__wind=[10, -5],
        release__1={
            "species": "gm_males",
            "ratio": 3,
            "every": 2,
            "where": {"points": [[100, 100], [45, 45]]},
        },
        spray=[{"kill_rate": 48, "where": {"zone": "street"}, "drift": 2}],
        source_reduction=[{"fraction": 0.5, "where": {"circle": [100, 100, 60]}}],
        boundary=[{"species": "gm_males"}],
        probe=[{"at": [100, 100]}, {"at": [55, 145]}],
        solver={"step": 0.25, "linear_tolerance": 1e-12},
    )
    alone = aedes_fem.run(scenario, tmp_path / "1")
    for ranks in (2, 3):
        command("run", saved(scenario, tmp_path), "--out", tmp_path / str(ranks), ranks=ranks)
        together = Result.load(tmp_path / str(ranks))
        assert together.summary["ranks"] == ranks
        assert_same(alone, together)


@pytest.mark.parametrize(("domain", "ranks"), [({"rectangle": [5, 5]}, 3), ({"interval": 5}, 2)])
def test_a_rank_may_own_nothing(tmp_path, domain, ranks):
    scenario = town(
        days=2,
        domain=domain,
        parameters=None,
        release__0__where={},
        release__0__per_day=5,
        solver__step=0.5,
    )
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "many", ranks=ranks)
    assert_same(aedes_fem.run(scenario, tmp_path / "one"), Result.load(tmp_path / "many"))


@pytest.mark.slow
def test_every_shipped_scenario_runs_on_two_ranks_as_on_one():
    script = """
import sys, numpy, aedes_fem
from mpi4py import MPI
for path in sys.argv[1:]:
    scenario = aedes_fem.Scenario.load(path, {"days": 2})
    scenario = scenario.with_changes({"domain.cell_size": max(10, scenario.domain.cell_size)})
    together, alone = (aedes_fem.run(scenario, comm=c) for c in (MPI.COMM_WORLD, MPI.COMM_SELF))
    numpy.testing.assert_allclose(together.females, alone.females, rtol=2e-3)
    if MPI.COMM_WORLD.rank == 0:
        print(together.summary["model"]["name"])
"""
    out, _ = command(*sorted(SCENARIOS.glob("*.toml")), ranks=2, program=("-c", script))
    assert set(out.split()) == {*aedes_fem.models.model_names(), "predator-prey"}


BAD_INPUT = {
    "domain.cellsize=5": "Did you mean 'cell_size'",
    "parameters.capacity.road=1": "unknown zone 'road'",
    "release.0.species=gm": "unknown species 'gm'",
    "parameters.hatching=-1": "must not be negative",
    "parameters.hatching=199 - x - y / 1e3": "must not be negative",
    "domain.map=missing.osm": "no such file",
    "domain.map=corrupt.geojson": "line 1: not valid JSON",
    "release.0.where.box=[500, 500, 600, 600]": "outside the map",
}


def test_bad_input_exits_with_2_and_one_message(tmp_path):
    """One launch serves all the commands, since starting the ranks takes most of the time."""
    script = """
import os, sys
from mpi4py import MPI
from aedes_fem.cli import main
scenario, out, *changes = sys.argv[1:]
for change in changes:
    code = main(["run", scenario, "--out", out, "--set", change])
    assert MPI.COMM_WORLD.allgather(code) == [2, 2], change
    assert MPI.COMM_WORLD.rank > 0 or not os.path.exists(out), change
sys.exit(code)
"""
    (tmp_path / "corrupt.geojson").write_text('{"features": [')
    words = (saved(town(), tmp_path), tmp_path / "out", *BAD_INPUT)
    _, err = command(*words, ranks=2, program=("-c", script), expect=2)
    assert "Traceback" not in err
    for message, expected in zip(err.split("error:")[1:], BAD_INPUT.values(), strict=True):
        assert expected in message


def test_a_value_that_goes_wrong_mid_run_on_one_rank_stops_all(tmp_path):
    scenario = town(parameters__hatching="-1 if 2.2 < t < 3.9 and x + y < 20 else 0.24")
    assert "must not be negative" in refusal(
        "run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2
    )


def test_divergence_exits_with_1(tmp_path):
    body = (
        'u = Species("u", Parameter("diffusion", 0))\nmodel = Model(name="boom", rates={u: u**2})'
    )
    content = {
        "model": model_file(tmp_path, body),
        "days": 5,
        "domain": {"interval": 100},
        "initial": {"u": "x < 10"},
    }
    words = ("run", saved(Scenario.from_dict(content), tmp_path), "--out", tmp_path / "out")
    assert "diverged on day" in refusal(*words, ranks=2, expect=1)


def test_a_failure_on_one_rank_ends_them_all(tmp_path):
    script = """
import sys, aedes_fem
from mpi4py import MPI
aedes_fem.run(sys.argv[1], progress=lambda day, _: 1 / (day < 1 or MPI.COMM_WORLD.rank == 0))
"""
    _, err = command(saved(town(), tmp_path), ranks=2, program=("-c", script), expect=1)
    assert "error: rank 1 failed: ZeroDivisionError" in err

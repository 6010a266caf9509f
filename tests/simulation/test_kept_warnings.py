"""A warning reaches the summary from any rank, and from before a run was stopped."""

import json

import pytest
from random_scenarios.product import stop_and_resume
from support import command, linear_model, saved

from aedes_fem import Scenario

ON_THE_SECOND_RANK = """
import sys

from mpi4py import MPI

import aedes_fem
from aedes_fem.base.notices import warn
from aedes_fem.simulation.setup import build as building

build_schedule = building.build_schedule


def with_a_doubt(*arguments):
    if MPI.COMM_WORLD.rank == 1:
        warn("a doubt of the second rank")
    return build_schedule(*arguments)


building.build_schedule = with_a_doubt
aedes_fem.run(sys.argv[1], sys.argv[2])
"""


@pytest.fixture
def dying_out(tmp_path):
    content = {
        "model": linear_model(tmp_path),
        "days": 4,
        "domain": {"interval": 100},
        "parameters": {"growth": -1},
        "initial": {"state": "equilibrium"},
        "solver": {"max_step": 0.5},
        "output": {"report": False},
    }
    return saved(Scenario.from_dict(content), tmp_path)


def test_a_resumed_run_keeps_the_warnings_of_its_start(dying_out):
    (warning,) = stop_and_resume(dying_out).summary["warnings"]
    assert "the only stable equilibrium is extinction" in warning


@pytest.mark.slow
def test_a_warning_of_another_rank_is_kept(dying_out, tmp_path):
    command(dying_out, tmp_path / "out", ranks=2, program=["-c", ON_THE_SECOND_RANK])
    warnings = json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"]
    assert warnings.count("a doubt of the second rank") == 1

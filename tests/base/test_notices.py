"""Warnings belong to a run, whatever a script does with its logging."""

import json
import logging

import pytest

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.base.notices import recorded_warnings, warn, without_warnings


@pytest.fixture
def silenced_logging():
    logging.disable(logging.CRITICAL)
    yield
    logging.disable(logging.NOTSET)


def test_a_silent_logger_loses_no_warning(tmp_path, silenced_logging):
    (tmp_path / "log.csv").write_text("x,y,day,count\n50,50,1,1000\n50,50,40,900000\n")
    scenario = Scenario.from_dict(
        {
            "model": "thermal",
            "days": 10,
            "domain": {"rectangle": [100, 100]},
            "initial": {"state": "steady"},
            "release": [{"species": "females", "log": tmp_path / "log.csv"}],
            "output": {"report": False},
        }
    )
    aedes_fem.run(scenario, tmp_path / "out")
    warnings = json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"]
    assert any("900,000" in warning for warning in warnings)
    assert any("no [weather] is given" in warning for warning in warnings)


def test_work_on_behalf_of_a_run_keeps_its_warnings_to_itself(caplog):
    with recorded_warnings() as outer:
        warn("the run's")
        with without_warnings(), recorded_warnings() as inner:
            warn("the baseline's")
    assert (outer, inner) == (["the run's"], ["the baseline's"])
    assert caplog.messages == ["the run's"]

import pytest
from support import SCENARIOS

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.cli import main
from aedes_fem.validation import closed_forms, experiments, grid_town, well_mixed
from aedes_fem.validation.checks import Check


@pytest.mark.slow
def test_every_quick_check_agrees_with_its_reference(capsys):
    assert main(["validate"]) == 0
    assert "All 93 checks agree" in capsys.readouterr().out


def test_a_miss_is_shown_and_exits_with_1(monkeypatch, capsys):
    monkeypatch.setattr(closed_forms, "closed_forms", lambda: [Check("made up", "1.00", 1.006)])
    monkeypatch.setattr(experiments, "experiments", lambda _: [])
    monkeypatch.setattr(grid_town, "town_checks", lambda *_: [])
    monkeypatch.setattr(well_mixed, "well_mixed_checks", lambda *_: [])
    assert main(["validate"]) == 1
    assert "MISS" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("computed", "tolerance", "passed"),
    [
        (192.5804, None, True),
        (192.581, None, False),
        (194, 0.01, True),
        (195, 0.01, False),
        (float("nan"), 1, False),
    ],
)
def test_a_check_goes_by_digits_or_by_tolerance(computed, tolerance, passed):
    assert Check("", "192.580", computed, tolerance).passed is passed


@pytest.mark.slow
def test_the_mendelian_totals_converge_on_the_reference():
    scenario = Scenario.load(
        SCENARIOS / "mendelian.toml", {"solver": {"tolerance": 1e-5}, "domain.cell_size": 2}
    )
    final = aedes_fem.run(scenario).summary["final"]
    assert list(final.values()) == pytest.approx([76_345, 50_897, 8482.5], rel=1e-3)

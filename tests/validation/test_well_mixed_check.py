"""The well-mixed check passes, and misses when the solver has a fault that both engines share."""

import shutil

import pytest

import aedes_fem
from aedes_fem.base.recent import Recent
from aedes_fem.models import model_names, terms
from aedes_fem.models.builtin import gm_males
from aedes_fem.simulation.engines import area_means
from aedes_fem.simulation.interventions.schedule import Schedule
from aedes_fem.solver import chebyshev
from aedes_fem.validation.well_mixed import model_checks


def passes(name):
    """Return whether the run on a mesh passes, and whether the well-mixed run does."""
    return [check.passed for check in model_checks(aedes_fem.run, name)]


@pytest.mark.parametrize(
    "name",
    [n if n == "gm-males" else pytest.param(n, marks=pytest.mark.slow) for n in model_names()],
)
def test_both_kinds_of_run_agree_with_scipy(name):
    assert passes(name) == [True, True]


def test_a_fault_in_the_rates_that_are_compiled_is_caught(monkeypatch, tmp_path):
    sound = terms._guarded_vacancy
    monkeypatch.setattr(terms, "_guarded_vacancy", lambda *given: 1.01 * sound(*given))
    # A copy, since the built-in model keeps its rates once they are worked out.
    path = shutil.copy(gm_males.__file__, tmp_path / "faulty.py")
    assert passes(str(path)) == [False, False]


def test_a_fault_in_the_schedule_is_caught(monkeypatch):
    sound = Schedule.pulses_at
    monkeypatch.setattr(
        Schedule, "pulses_at", lambda self, day: [] if day > 9 else sound(self, day)
    )
    assert passes("gm-males") == [False, False]


def test_a_fault_in_the_curves_of_a_well_mixed_run_is_caught(monkeypatch):
    monkeypatch.setattr(area_means, "_curves", Recent(8))  # or a sound curve would be reused
    sound = chebyshev._interpolate
    monkeypatch.setattr(chebyshev, "_interpolate", lambda values, n: sound(1.001 * values, n))
    assert passes("gm-males") == [True, False]

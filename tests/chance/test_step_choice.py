"""The error of the replicates' steps is measured, and the odds do not rest on steps or cells."""

import math

import numpy as np
import pytest

from aedes_fem import Scenario
from aedes_fem.base.errors import InputError, Interrupted, RunError
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.chance.batch import simulate_batch, step_choice
from aedes_fem.chance.lockstep import Lockstep
from aedes_fem.simulation.run import simulate
from tests.support import SCENARIOS, problem_of


def life_cycle(**tables):
    content = {
        "model": "life-cycle",
        "days": 8,
        "domain": {"interval": 200, "cell_size": 20},
        "parameters": {"diffusion": 200},
        "initial": {"state": "equilibrium"},
        "chance": {},
    }
    return problem_of(Scenario.from_dict(content | tables))


def by_a_strong_trap(**tables):
    """The trap empties its place many times a day, which a long step cannot do."""
    return life_cycle(
        parameters={"diffusion": 2000, "oviposition": 0, "capacity": 1},
        initial={"females": {"total": 100_000}},
        trap=[{"clears": 100, "radius": 5, "where": {"points": [[100]]}}],
        days=3,
        **tables,
    )


def error_in_females(problem):
    exact = simulate(by_a_strong_trap(solver={"tolerance": 1e-6})).totals["females"][-1]
    return abs(
        np.mean([one.totals[-1, -1] for one in simulate_batch(problem, range(20))]) / exact - 1
    )


def test_a_gentle_scenario_keeps_steps_of_half_a_day():
    choice = step_choice(life_cycle())
    assert choice.steps.length == 0.5
    assert choice.error < 0.02
    assert choice.warnings == []


def test_the_step_is_halved_until_its_true_error_is_small():
    problem = by_a_strong_trap()
    choice = step_choice(problem)
    assert choice.steps.length < 0.5
    assert error_in_females(problem) == pytest.approx(choice.error, rel=0.3)
    assert choice.error < 0.02


@pytest.mark.parametrize("every", [1, 0.25])  # the rows may be what limits the step
def test_a_fixed_step_that_is_too_long_is_kept_with_a_warning(every):
    problem = by_a_strong_trap(solver={"step": 1}, output={"every": every})
    with recorded_warnings() as warnings:
        simulate_batch(problem, [0])
    assert len(warnings) == 1
    assert "too long" in warnings[0]
    assert error_in_females(problem) > 0.02


def test_breeding_sites_that_are_smaller_than_the_reach_give_a_warning():
    parameters = {"diffusion": 200, "capacity": "0.01 + 5 * (abs(x - 100) < 5)"}
    domain = {"interval": 200, "cell_size": 5}
    problem = life_cycle(parameters=parameters, domain=domain, initial={"females": 0.5}, days=20)
    (warning,) = step_choice(problem).warnings
    assert "chance.reach" in warning


def test_wide_cells_and_a_reach_with_room_for_few_give_warnings():
    def warnings_with(capacity=1, **tables):
        with recorded_warnings() as warnings:
            simulate_batch(life_cycle(days=1, parameters={"capacity": capacity}, **tables), [0])
        return warnings

    assert warnings_with(chance={"reach": 20}) == []
    (warning,) = warnings_with(chance={"reach": 5})
    assert "cells of 20 m" in warning
    assert warnings_with(chance={"reach": 5}, solver={"well_mixed": True}) == []
    (warning,) = warnings_with(capacity=0.05, chance={"reach": 20})
    assert "room for only 4 " in warning


@pytest.mark.slow
def test_a_virus_that_cannot_die_out_beyond_the_edge_gives_a_warning():
    def warnings_with(value):
        dengue = {"people": 1, "infectious": 0.01}
        boundary = [{"value": value, "permeability": 1}]
        problem = life_cycle(days=1, dengue=dengue, boundary=boundary, weather={"temperature": 28})
        with recorded_warnings() as warnings:
            simulate_batch(problem, [0])
        return [warning for warning in warnings if "never dies out" in warning]

    assert warnings_with("undisturbed")
    assert not warnings_with(0.1)


def test_a_measurement_that_fails_gives_a_warning_and_a_stop_does_not(monkeypatch):
    def fail(*_, **__):
        raise RunError("too fast")

    def stop(_):
        raise Interrupted("stopped")

    with pytest.raises(Interrupted):
        step_choice(life_cycle(days=1), stop)
    monkeypatch.setattr(Lockstep, "run", fail)
    choice = step_choice(life_cycle(days=1))
    assert choice.error is None
    assert "not measured" in choice.warnings[0]


def test_growth_beyond_what_can_be_counted_is_refused_beforehand():
    problem = life_cycle(parameters={"capacity": 1e14})
    with pytest.raises(InputError, match="individuals at the peak"):
        step_choice(problem)


@pytest.mark.slow
def test_bites_on_each_person_do_not_cut_the_step_where_nobody_lives():
    changes = {"chance": {}, "domain.cell_size": 15, "days": 2}
    choice = step_choice(problem_of(Scenario.load(SCENARIOS / "sit_town.toml", changes)))
    assert choice.warnings == []
    assert choice.error < 0.02


def chance_of_dying_out(cell_size, step):
    """Of a colony of three females, whose larvae are crowded and which is sprayed."""
    problem = life_cycle(
        days=30,
        domain={"interval": 200, "cell_size": cell_size},
        parameters={"diffusion": 200, "oviposition": 0.6, "maturation": 0.2, "hatching": 0.5},
        initial={"females": {"total": 3, "where": {"points": [[100]]}}},
        spray=[{"kill_rate": 0.6, "minutes": 30 * 1440, "where": {"box": [0, 160]}}],
        solver={"step": step, "cross_check": False},
    )
    return np.mean([not one.totals[-1].any() for one in simulate_batch(problem, range(8000))])


@pytest.mark.slow
def test_halving_the_cells_or_the_step_moves_a_chance_by_less_than_its_sampling_error():
    """That of 1,000 replicates, as a 95% interval. It takes more replicates to show it."""
    usual = chance_of_dying_out(20, 0.5)
    sampling_error = 1.96 * math.sqrt(usual * (1 - usual) / 1000)
    assert 0.2 < usual < 0.8
    assert chance_of_dying_out(10, 0.5) == pytest.approx(usual, abs=sampling_error)
    assert chance_of_dying_out(20, 0.25) == pytest.approx(usual, abs=sampling_error)

"""`Simulation.solve_steady` and `eigenvalues`, against exact answers and against runs."""

from mpi4py import MPI

import numpy as np
import pytest
import steady_cases as cases
from steady_cases import BISTABLE, SCHNAKENBERG, peak, scenario_of, u
from support import SCENARIOS, command, strip, town
from ufl import SpatialCoordinate, dot, exp, grad

from aedes_fem import InputError, Scenario, Simulation
from aedes_fem.models import Model, Parameter, Species, smoothed
from aedes_fem.simulation.setup.build import build_problem
from aedes_fem.solver.instant import UNFORCED
from aedes_fem.solver.steady.on_map import FrozenOnMap

resting = Species("resting")
loss = Parameter("loss", 0)
EXCHANGE = Model(name="exchange", rates={u: resting - u**2 - loss * u, resting: u**2 - resting})
LINE = {"interval": 10, "cell_size": 0.1}


def warnings_of(sim):
    return " ".join(sim.result().summary["warnings"])


def test_a_length_of_15_has_a_stable_and_an_unstable_state():
    cases.check_two_states({"interval": 15, "cell_size": 0.1}, width=1)


@pytest.mark.parametrize(("length", "centre"), [(60, 27.3), (40, 15)])
def test_a_bubble_is_found_although_it_can_slide(length, centre):
    cases.check_bubble_on_a_line({"interval": length, "cell_size": 0.2}, centre)


def test_the_turing_modes_come_in_order():
    cases.check_turing_mode({"interval": 40, "cell_size": 0.2})


@pytest.mark.slow
def test_the_same_on_irregular_strips_and_in_the_plane(tmp_path):
    cases.check_two_states(strip(tmp_path, 2, 0.25, length=15, width=1), width=1)
    cases.check_fold(strip(tmp_path, 2, 0.25, length=15, width=1), tmp_path / "out")
    cases.check_bubble_on_a_line(strip(tmp_path, 2, 0.25, length=60, width=1), centre=30)
    cases.check_turing_mode(strip(tmp_path, 2, 0.25, length=40, width=1))
    cases.check_bubble_in_the_plane()


@pytest.mark.slow
def test_the_same_on_two_ranks(tmp_path):
    out, _ = command(tmp_path, ranks=2, program=(cases.__file__,))
    assert out.count("all agree") == 2


@pytest.mark.slow
def test_a_wolbachia_bubble_on_a_map_divides_spread_from_loss():
    changes = {"release": None, "domain.cell_size": 25, "initial.state": "steady", "days": 400}
    scenario = Scenario.load(SCENARIOS / "wolbachia_town.toml", changes)
    for factor in (0.97, 1.03):
        with Simulation(scenario) as sim:
            x, y = SpatialCoordinate(sim.mesh)
            share = 0.6 * exp(-((x - 500) ** 2 + (y - 500) ** 2) / 130**2)
            wild = sim.function("wild")
            sim.set("infected", share * wild)
            sim.set("wild", (1 - share) * wild)
            sim.solve_steady()
            critical = sim.totals["infected"]
            sim.set("infected", factor * sim.function("infected"))
            sim.advance(400)
            growth = sim.totals["infected"] / critical
            assert growth > 2 if factor > 1 else growth < 0.5


def test_held_ends_are_no_part_of_the_spectrum():
    with Simulation(cases.held_ends({"interval": 3, "cell_size": 1})) as sim:
        sim.set("u", 0)
        assert sim.eigenvalues(6) == pytest.approx([-1.25, -3.25])
    with Simulation(cases.held_ends({"interval": 1, "cell_size": 0.005})) as sim:
        sim.set("u", 0)
        exact = -0.25 - (np.pi * np.arange(1, 4)) ** 2
        assert sim.eigenvalues(3) == pytest.approx(exact, rel=1e-3)


def test_an_oscillation_is_not_hidden_by_modes_that_are_nearer_to_0():
    tables = {"parameters": {"v_diffusion": 1, "supply": 0.75}, "initial": {"u": 0.85, "v": 1.04}}
    with Simulation(scenario_of(SCHNAKENBERG, {"interval": 10, "cell_size": 0.2}, **tables)) as sim:
        sim.solve_steady()
        exact = np.linalg.eigvals([[1.5 / 0.85 - 1, 0.85**2], [-1.5 / 0.85, -(0.85**2)]])
        assert sim.eigenvalues(1) == pytest.approx(exact[exact.imag > 0], rel=1e-5)
        assert sim.eigenvalues(3) == pytest.approx([*np.sort(exact)[::-1], -0.002], rel=1e-5)


def test_a_conserved_total_stays_as_it_was():
    scenario = scenario_of(EXCHANGE, LINE, initial={"u": "1.2 * x"})
    with Simulation(scenario) as sim:
        sim.solve_steady()
        assert sim.totals == pytest.approx({"u": 20, "resting": 40}, rel=1e-7)
        assert sim.eigenvalues(1) == pytest.approx([0], abs=1e-9)


def test_settling_keeps_a_conserved_total():
    problem = build_problem(scenario_of(EXCHANGE, LINE), MPI.COMM_SELF)
    frozen = FrozenOnMap(problem.equations, UNFORCED.at(0))
    guess = np.linspace(1, 24, problem.layout.size)
    means = frozen.unknowns.means
    assert means(frozen.settled(guess)).sum() == pytest.approx(means(guess).sum(), rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "is_arbitrary"),
    [
        ({}, True),
        ({"initial.state": "equilibrium"}, True),
        ({"solver.well_mixed": True}, True),
        ({"boundary": [{"value": 1}]}, False),
        ({"parameters.loss": 1e-5}, False),
    ],
)
def test_a_start_says_if_a_conserved_total_is_arbitrary(changes, is_arbitrary):
    scenario = scenario_of(EXCHANGE, LINE, initial={"state": "steady"}).with_changes(changes)
    with Simulation(scenario) as sim:
        assert ("conserve a total of u, resting" in warnings_of(sim)) == is_arbitrary


@pytest.mark.parametrize(("guess", "is_empty"), [(0, True), (0.05, True), (0.9, False)])
def test_an_empty_state_is_said(guess, is_empty):
    with Simulation(scenario_of(BISTABLE, LINE, initial={"u": guess})) as sim:
        sim.solve_steady()
        assert sim.totals["u"] == pytest.approx(0 if is_empty else 10)
        assert ("was found is empty" in warnings_of(sim)) == is_empty


def test_a_species_that_is_lost_is_named():
    with Simulation(scenario_of(SCHNAKENBERG, LINE, initial={"u": 1, "v": 1, "slow": 1})) as sim:
        sim.solve_steady()
        assert "has no slow, although" in warnings_of(sim)


def test_a_town_under_a_release_rests_where_a_run_would():
    changes = {"release.0.per_day": 20_000, "movement": [{"preference": {"house": 2}}]}
    scenario = town(days=600, domain__cell_size=20).with_changes(changes)
    with Simulation(scenario) as sim:
        sim.solve_steady()
        steady = sim.totals
        (warning,) = sim.result().summary["warnings"]
        assert "left to settle" in warning
    with Simulation(scenario) as sim:
        sim.advance(600)
        assert steady == pytest.approx(sim.totals, rel=1e-3)
        sim.solve_steady()  # on the last day, with the release still on
        assert steady == pytest.approx(sim.totals, rel=1e-6)


def test_it_says_what_a_steady_state_leaves_out():
    releases = [
        {"species": "u", "count": 1, "every": 2},
        {"species": "u", "per_day": 1, "start": 5},
        {"species": "u", "per_day": "0.75 + t", "end": 3},
    ]
    tables = {"release": releases, "initial": {"u": 1}, "parameters": {"threshold": 0.5}}
    with Simulation(scenario_of(BISTABLE, {"interval": 1}, **tables)) as sim:
        sim.solve_steady()
        assert sim.totals["u"] == pytest.approx(1.5, rel=1e-5)  # at which the rate is −0.75
        pulses, off, kept, frozen = sim.result().summary["warnings"][:4]
    assert "leaves out releases at instants (release.0)" in pulses
    assert "off on day 0: release.1" in off
    assert "for ever what acts on day 0: release.2" in kept
    assert "as it is on day 0" in frozen


def test_no_steady_state_is_said_and_changes_nothing():
    cases.check_no_steady_state()


def test_the_count_of_eigenvalues_is_checked():
    with Simulation(scenario_of(BISTABLE, {"interval": 1})) as sim, pytest.raises(InputError):
        sim.eigenvalues(0)


def test_a_term_is_part_of_the_state_and_of_its_spectrum():
    def doubled_diffusion(sim, u, v):
        return -dot(grad(u["u"]), grad(v["u"])) * sim.dx()

    scenario = cases.held_ends({"interval": 15, "cell_size": 0.1})
    answers = []
    for terms, diffusion in ((doubled_diffusion, 1), (None, 2)):
        with Simulation(scenario.with_changes({"parameters.diffusion": diffusion}), terms) as sim:
            sim.solve_steady()
            answers.append([peak(sim), *sim.eigenvalues(3)])
    assert answers[0] == pytest.approx(answers[1], rel=1e-6)
    assert answers[0][0] > 0.5


def test_a_smoothing_is_part_of_the_state_and_of_its_spectrum():
    model = Model(name="crowded", rates={u: u * (1 - smoothed(u, 2))})
    tables = {"parameters": {"diffusion": 0.1}, "initial": {"u": "1 + 0.2 * cos(x)"}}
    with Simulation(scenario_of(model, {"interval": 10, "cell_size": 0.05}, **tables)) as sim:
        sim.solve_steady()
        assert peak(sim) == pytest.approx(1)
        waves = (np.arange(20) * np.pi / 10) ** 2
        exact = np.sort(-0.1 * waves - 1 / (1 + 4 * waves))[::-1]
        assert sim.eigenvalues(3) == pytest.approx(exact[:3], rel=1e-3)

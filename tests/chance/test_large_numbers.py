"""As numbers grow, replicates tend to the deterministic run."""

import numpy as np
import pytest

from aedes_fem import Scenario, run
from aedes_fem.chance.batch import simulate_batch
from aedes_fem.chance.lockstep import Lockstep, Process, Steps
from aedes_fem.chance.streams import Streams
from aedes_fem.models import load_model
from aedes_fem.models.catalogue import model_names
from aedes_fem.simulation.run import simulate
from aedes_fem.simulation.setup.starts import starting_state
from tests.support import GRID_TOWN, problem_of

WEST = {"box": [0, 80]}


def on_an_interval(model, **tables):
    content = {
        "model": model,
        "days": 6,
        "domain": {"interval": 200, "cell_size": 20},
        "area": [{"name": "west", "where": {"box": [0, 70]}}],
        "chance": {"reach": 0.1},  # so that individuals look at one point, as the equations do
        "solver": {"cross_check": False, "tolerance": 1e-6},
    }
    return problem_of(Scenario.from_dict(content | tables))


def errors_with_more_individuals(problem, magnifications, step=1 / 16):
    """Return the worst error of a replicate's rows and means, relative to each species' peak."""
    result = simulate(problem)
    names = problem.model.names
    expected = np.array(
        [
            [
                *result.totals[name],
                *result.areas["west"][name],
                result.summary["mean"][name],
                result.summary["area_means"]["west"][name],
            ]
            for name in names
        ]
    ).T
    sizes = np.maximum(expected.max(axis=0), 1e-3 * expected.max())
    start, _ = starting_state(problem)
    errors = []
    for magnification in magnifications:
        process = Process(problem, start, magnification)
        (one,) = Lockstep(process, Steps(step), Streams(0, [0])).run(lambda _: None)
        counts = np.vstack([one.totals, one.areas[:, 0], one.means, one.area_means])
        errors.append((np.abs(counts / magnification - expected) / sizes).max())
    return errors


def spread_unevenly(model):
    """Return a start in which every species is present, and each has a slope of its own."""
    return {
        name: f"0.002 * (1.2 + cos(x / 60 + {number}))" for number, name in enumerate(model.names)
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", model_names())
def test_every_built_in_model(name):
    problem = on_an_interval(name, initial=spread_unevenly(load_model(name)))
    few, many = errors_with_more_individuals(problem, [100, 1e9])
    assert many < 0.005
    assert many < few / 10


@pytest.mark.slow
def test_dengue_with_people_and_visitors():
    problem = on_an_interval(
        "life-cycle",
        days=12,
        parameters={"diffusion": 200},
        initial={"state": "equilibrium"},
        weather={"temperature": 29},
        dengue={"people": 0.1, "immune": 0.3, "infectious": 0.02, "imports": 0.2, "away": 0.4},
        release=[{"species": "infectious_visitors", "count": 2, "start": 1, "where": WEST}],
        spray=[{"kill_rate": 24, "start": 8, "where": WEST}],
    )
    few, many = errors_with_more_individuals(problem, [10, 1e9])
    assert many < 0.005
    assert many < few / 10

    residents = np.isin(problem.model.names, [str(name) for name in problem.model.residents])
    for replicate in simulate_batch(problem, range(5)):
        assert (replicate.totals[:, residents].sum(axis=1) == 20).all()


@pytest.mark.slow
@pytest.mark.parametrize("permeability", [None, 5])
def test_infected_females_come_in_over_an_undisturbed_edge(permeability):
    problem = on_an_interval(
        "life-cycle",
        parameters={"diffusion": 200},
        initial={"state": "equilibrium"},
        weather={"temperature": 29},
        dengue={"people": 0.1, "infectious": 0.3},
        boundary=[{"value": "undisturbed", "permeability": permeability}],
        spray=[{"kill_rate": 24, "start": 3, "where": WEST}],
    )
    (error,) = errors_with_more_individuals(problem, [1e9])
    assert error < 0.005


FEMALES = {"species": "females"}
TRAP = {"clears": 15, "radius": 5, "where": {"points": [[50], [130]]}}
CASES = {
    "pulses on a route": {
        "release": [FEMALES | {"count": "5 + t", "every": 1.7, "where": WEST, "shift": ["9 * t"]}]
    },
    "a ratio": {"release": [FEMALES | {"ratio": 0.5, "of": "females", "every": 2, "where": WEST}]},
    "a source": {"release": [FEMALES | {"per_day": "3 + sin(t)", "end": 4.4, "where": WEST}]},
    "a spray": {"spray": [{"kill_rate": 48, "start": 0.3, "every": 2, "where": WEST}]},
    "a spray that fades": {"spray": [{"kill_rate": 1, "half_life": 1, "every": 3, "where": WEST}]},
    "a larvicide": {"larvicide": [{"kill_rate": 0.8, "days": 2.2, "start": 1}]},
    "traps": {"trap": [TRAP | {"start": 1}]},
    "a trigger on the catch": {
        "trap": [TRAP],
        "spray": [{"kill_rate": 24, "every": 1, "trigger": {"when": "caught > 1.5"}}],
    },
    "source reduction": {"source_reduction": [{"fraction": 0.7, "start": 1.5, "where": WEST}]},
    "a repellent": {"repellent": [{"efficacy": 0.8, "start": 1, "end": 4, "where": WEST}]},
    "weather": {
        "weather": {"wind": [10]},
        "parameters": {"diffusion": 200, "female_mortality": "0.1 + 0.4 * (t > 2.3)"},
    },
    "an open edge": {"boundary": [{"value": 0.1, "permeability": 5, "group": "left"}]},
}


def intervened(case, **tables):
    usual = {"parameters": {"diffusion": 200}, "initial": {"state": "equilibrium"}}
    return on_an_interval("life-cycle", **usual | CASES[case] | tables)


@pytest.mark.parametrize("case", CASES)
def test_each_kind_of_intervention(case):
    (error,) = errors_with_more_individuals(intervened(case), [1e9])
    assert error < 0.005


@pytest.mark.parametrize("case", ["a ratio", "a spray that fades", "traps", "source reduction"])
def test_interventions_without_a_map(case):
    solver = {"well_mixed": True}
    (error,) = errors_with_more_individuals(intervened(case, solver=solver), [1e9])
    assert error < 0.005


@pytest.mark.parametrize("value", [0, 0.01])
def test_those_who_emerge_on_a_held_edge_are_lost_before_they_breed(value):
    problem = on_an_interval(
        "life-cycle",
        parameters={"diffusion": 0, "capacity": 20},
        initial={"aquatic": 5, "females": value},
        boundary=[{"value": value}],
    )
    (error,) = errors_with_more_individuals(problem, [1e9])
    assert error < 0.001


def test_a_release_log(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("day,x,count\n1,35,4\n1,150,2.5\n3,60,7\n")
    problem = intervened("a ratio", release=[FEMALES | {"log": log}])
    (error,) = errors_with_more_individuals(problem, [1e9])
    assert error < 0.005


@pytest.mark.slow
def test_a_crowded_town_with_kerbs_by_zone():
    """Numbers are large even within the reach, and a repellent changes the shares at a kerb."""
    scenario = {
        "model": "life-cycle",
        "days": 2,
        "domain": {"map": GRID_TOWN, "crs": "local", "cell_size": 15},
        "parameters": {"diffusion": 100, "capacity": {"house": 5e5, "street": 1e5}},
        "initial": {"state": "steady"},
        "movement": [{"preference": {"house": 3}}],
        "repellent": [{"efficacy": 0.5, "start": 0.5, "where": {"zone": "house"}}],
        "spray": [{"kill_rate": 24, "start": 1.25, "where": {"zone": "street"}}],
        "chance": {"reach": 0.1},
        "solver": {"cross_check": False, "tolerance": 1e-6, "max_step": 1 / 16},
    }
    problem = problem_of(Scenario.from_dict(scenario))
    result = simulate(problem)
    (replicate,) = simulate_batch(problem, [0])
    for number, zone in enumerate(problem.space.mesh.zones):
        expected = np.transpose([result.zones[zone][name] for name in problem.model.names])
        assert replicate.zones[:, number] == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("state", ["periodic", "from"])
def test_a_start_on_a_cycle_or_from_an_earlier_run(state, tmp_path):
    parameters = {"diffusion": 200, "capacity": "500 + 300 * sin(2 * pi * t / 10)"}
    initial = {"state": "periodic", "period": 10}
    solver = {"cross_check": False}
    if state == "from":
        earlier = intervened("a spray", chance=None, solver=solver, output={"report": False})
        run(earlier.scenario, tmp_path)
        initial = {"from": tmp_path}
    problem = on_an_interval(
        "life-cycle", days=1, parameters=parameters, initial=initial, solver=solver
    )
    expected = [counts[0] for counts in simulate(problem).totals.values()]
    (replicate,) = simulate_batch(problem, [0])
    assert min(expected) > 2
    assert replicate.totals[0] == pytest.approx(expected, abs=1)

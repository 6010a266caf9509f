"""Where zero is unstable, the smallest densities decide the answer."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import command, model_file, saved

import aedes_fem
from aedes_fem import Result, Scenario
from aedes_fem.simulation.run import simulate
from aedes_fem.simulation.setup.build import build_problem

STERILE_MALES = """
D = Parameter("diffusion", 100)
E, M, F, S = Species("eggs"), *(Species(name, D) for name in ("males", "females", "sterile"))
model = Model(
    name="sterile-males",
    rates={
        E: 10 * F * vacancy(E, Parameter("capacity", 1)) - 0.13 * E,
        M: 0.04 * E - 0.14 * M,
        F: 0.04 * E * M / (M + S) - 0.1 * F,
        S: -0.5 * S,
    },
    introduced=[S],
    females=[F],
)"""
LOGISTIC = """
u = Species("u", Parameter("diffusion", 100))
rate = Parameter("growth", 1) * u * vacancy(u, Parameter("capacity", 1))
model = Model(name="logistic", rates={u: rate})"""


def campaign(folder, **content):
    usual = {"model": model_file(folder, STERILE_MALES), "days": 1000}
    usual |= {"domain": {"interval": 100, "cell_size": 10}, "initial": {"state": "equilibrium"}}
    release = [{"species": "sterile", "per_day": 500, "end": 400}]
    return Scenario.from_dict(usual | {"release": release, "output": {"report": False}} | content)


def logistic(folder, **content):
    return Scenario.from_dict({"model": model_file(folder, LOGISTIC)} | content)


@pytest.fixture(scope="module")
def rebound():
    """Return the females by day, from the equations in logarithms."""

    def rates(day, logs):
        eggs, males, females = np.exp(logs)
        sterile = 10 * (1 - np.exp(-0.5 * min(day, 400))) * np.exp(-0.5 * max(0, day - 400))
        gains = [10 * females * (1 - eggs), 0.04 * eggs, 0.04 * eggs * males / (males + sterile)]
        return gains / np.exp(logs) - [0.13, 0.14, 0.1]

    start = np.log(0.9675 * np.array([1, 0.04 / 0.14, 0.4]))
    found = solve_ivp(rates, (0, 600), start, "Radau", np.arange(601), rtol=1e-9, atol=1e-9)
    return 100 * np.exp(found.y[2])


@pytest.mark.parametrize("solver", [{}, {"well_mixed": True}])
@pytest.mark.slow
def test_a_population_that_is_pushed_very_low_returns_on_time(tmp_path, rebound, solver):
    result = aedes_fem.run(campaign(tmp_path, days=600, solver=solver))
    assert result.females[[200, 400, 550, 600]] == pytest.approx(
        rebound[[200, 400, 550, 600]], rel=0.02, abs=0
    )
    (warning,) = result.summary["warnings"]
    assert "under one mosquito" in warning and "later growth rests on" in warning


@pytest.mark.slow
def test_the_shortest_campaign_is_found_and_the_study_says_what_it_rests_on(tmp_path, caplog):
    options = {"vary": "release.0.end", "between": (100, 900), "precision": 0.01}
    found = aedes_fem.threshold(campaign(tmp_path), tmp_path / "out", goal="females < 1", **options)
    assert found["value"] == pytest.approx(693, rel=0.02)
    for said in (caplog.text, str(found["warnings"]), (tmp_path / "out/report.html").read_text()):
        assert "under one mosquito" in said


def test_the_page_of_a_run_says_that_it_fell_under_one_mosquito(tmp_path):
    aedes_fem.run(campaign(tmp_path, days=200, output={}), tmp_path / "out")
    assert "under one mosquito" in (tmp_path / "out/report.html").read_text()


def test_part_of_a_map_returns_from_its_own_survivors(tmp_path):
    """The spray leaves e⁻²⁰ of them, far from any front."""
    spray = {"kill_rate": 5, "minutes": 7200, "where": {"box": [200, 2000]}}
    domain, probe = {"interval": 2000, "cell_size": 2}, {"name": "far", "at": [2000]}
    scenario = logistic(
        tmp_path, days=25, domain=domain, initial={"u": 1}, spray=[spray], probe=[probe]
    )
    left = 4 / (5 * np.exp(20) - 1)
    found = aedes_fem.run(scenario).probes["far"]["u"][-1]
    assert found == pytest.approx(1 / (1 + (1 / left - 1) * np.exp(-20)), rel=0.01)


@pytest.mark.parametrize(("length", "wide_range"), [(400, False), (1500, True)])
def test_a_tail_grows_at_its_own_rate_in_either_precision(tmp_path, length, wide_range):
    """A tail exp(−x/10) grows at 1 + 100/10² a day. These two fall by 1e-17 and by 1e-65."""
    place = length - 100
    scenario = logistic(
        tmp_path,
        days=1,
        domain={"rectangle": [length, 4], "cell_size": 2},
        initial={"u": "1e-3 * exp(-x / 10)"},
        probe=[{"name": "far", "at": [place, 2]}],
    )
    precisions = []
    result = simulate(
        build_problem(scenario, MPI.COMM_SELF),
        lambda run: precisions.append(run.engine.system.transport.precision),
    )
    first, last = result.probes["far"]["u"]
    assert last / first == pytest.approx(np.exp(2), rel=0.01)
    assert precisions[-1].pointwise
    assert precisions[-1].wide_range == wide_range


@pytest.mark.parametrize(
    ("domain", "solver", "ranks"),
    [
        ({"interval": 3000}, {"step": 0.1}, 1),
        ({"interval": 3000}, {}, 2),
        ({"rectangle": [3000, 4]}, {"step": 0.1}, 2),
        ({"rectangle": [3000, 4]}, {}, 1),
    ],
)
@pytest.mark.slow
def test_no_colony_springs_up_ahead_of_a_front(tmp_path, domain, solver, ranks):
    scenario = logistic(
        tmp_path,
        days=70,
        domain=domain | {"cell_size": 2},
        initial={"u": "1 if x > 2901 else 0"},
        solver=solver | {"cross_check": False},
        output={"report": False, "fields_every": 70},
    )
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=ranks)
    result = Result.load(tmp_path / "out")
    assert result.field("u")[result.mesh().points[:, 0] < 500].max() < 1e-25
    width = 4 if "rectangle" in domain else 1
    speed = (result.totals["u"][70] - result.totals["u"][50]) / 20 / width
    assert speed == pytest.approx(20 - 15 * np.log(70 / 50) / 20, rel=0.01)  # Bramson's delay


@pytest.mark.parametrize(("wind", "speed"), [(None, 275.6), (1e-6, 275.6), (50, 312.8)])
@pytest.mark.slow
def test_a_pulled_front_keeps_its_speed_in_any_wind(tmp_path, wind, speed):
    """Between days 40 and 60 it is still a little short of its limit."""
    body = """
A, W = Species("aquatic"), Species("winged", Parameter("diffusion", 12500))
rates = {A: 30 * W * (1 - A / 100) - 0.21 * A, W: 0.2 * A * (1 - W / 25) - 0.04 * W}
model = Model(name="front", rates=rates)"""
    scenario = Scenario.from_dict(
        {
            "model": model_file(tmp_path, body),
            "days": 60,
            "domain": {"interval": 24_000, "cell_size": 10},
            "initial": {"winged": {"density": 25, "where": {"box": [0, 1000]}}},
            "weather": {"wind": wind and [wind, 0]},
        }
    )
    # Behind the front, the aquatic stage rests at 97.27 a metre.
    aquatic = aedes_fem.run(scenario).totals["aquatic"]
    assert (aquatic[60] - aquatic[40]) / 20 / 97.27 == pytest.approx(speed, rel=0.01)

"""The observation operator, against closed forms."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dengue.epidemics import HALVES, PATCHY, epidemic
from scipy import integrate
from shapely import box
from support import model_file, write_map

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.studies.fit.observed_runs import Caught, Observed, ObservedRuns
from aedes_fem.studies.runner import Runner

MODEL = """
D, m = Parameter("diffusion", 0), Parameter("mortality", 0.2)
u, v = Species("u", D), Species("v", D)
model = Model(name="marked", rates={u: -m * u, v: 0}, females=[u], cases=3 * u)
"""
U = Caught(["u"], None)
BOTH_ENGINES = pytest.mark.parametrize("well_mixed", [False, True])


def scenario_of(folder, **changes):
    content = {
        "model": model_file(folder, MODEL),
        "days": 10,
        "domain": {"rectangle": [100, 100], "cell_size": 50},
        "initial": {"u": 1, "v": 2},
        "solver": {"cross_check": False},
    }
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario.from_dict(content, folder).with_changes(dotted)


def table_of(periods, traps=0, **fields):
    since, days = np.array(periods, float).T
    ones = np.ones(len(days))
    table = ObservationTable(
        files=["t.csv"] * len(days),
        lines=2 + np.arange(len(days)),
        days=days,
        since=since,
        effort=ones,
        observed=ones,
        trials=None,
        traps=np.broadcast_to(traps, len(days)),
        positions=None,
        notes=[],
    )
    return replace(table, **fields)


def runs_of(scenario, folder, *tables):
    return ObservedRuns(Runner(folder, MPI.COMM_WORLD, False, lambda *_: None), scenario, tables)


def mean_of(function, since, until):
    if since == until:
        return function(until)
    return integrate.quad(function, since, until, points=[0, 2.5])[0] / (until - since)


@BOTH_ENGINES
def test_densities_shares_and_cases_are_true_across_a_pulse(tmp_path, well_mixed):
    def u(day):
        return np.exp(-0.2 * max(day, 0)) + (day > 2.5) * 9 * np.exp(-0.2 * (day - 2.5))

    release = [{"species": "u", "count": 9e4, "start": 2.5}]
    scenario = scenario_of(tmp_path, release=release, solver__well_mixed=well_mixed)
    spans = [(0, 7), (2, 3), (1.3, 2.5), (2.5, 2.6), (3.1, 10)]
    periods = [*spans, (0, 0), (2.5, 2.5), (4.2, 4.2), (10, 10), (-3, 4), (-7, 0)]
    modelled = runs_of(
        scenario,
        tmp_path,
        Observed(table_of(periods), U, np.array([[20.0, 30.0]])),
        Observed(table_of(periods), Caught(["u"], ["u", "v"])),
        Observed(table_of(spans, kind="cases"), U),
    ).modelled({})

    densities, shares, cases = modelled.values
    exact = np.array([mean_of(u, *period) for period in periods])
    infected = [3e4 * (until - since) * mean_of(u, since, until) for since, until in spans]
    error = 1e-7 if well_mixed else 2e-3
    assert densities == pytest.approx(exact, rel=error)
    assert shares == pytest.approx(exact / (exact + 2), rel=error)
    assert cases == pytest.approx(infected, rel=error)
    assert ["begins before day 0" in warning for warning in modelled.warnings] == [True] * 2


def test_a_trap_sees_the_rise_and_fall_within_the_day_of_a_point_release(tmp_path):
    """At 10 m the density peaks after three hours."""
    scenario = scenario_of(
        tmp_path,
        days=4,
        domain={"interval": 600, "cell_size": 1},
        initial={},
        parameters={"diffusion": 400},
        release=[{"species": "u", "count": 1000, "where": {"points": [[300]]}}],
    )
    distances = np.array([0.0, 10, 40])
    days = [(0, 1), (1, 2), (2, 4), (0.1, 0.35)]
    traps = np.repeat(range(3), len(days))
    runs = runs_of(
        scenario, tmp_path, Observed(table_of(days * 3, traps), U, 300 + distances[:, None])
    )

    def exact(diffusion):
        def mean(distance, since, until):
            def density(t):
                spread = 4 * diffusion * t
                return 1000 * np.exp(-0.2 * t - distance**2 / spread) / np.sqrt(np.pi * spread)

            return integrate.quad(density, since, until)[0] / (until - since)

        return np.array([mean(distance, *period) for distance in distances for period in days])

    def slopes(values):
        return np.log(values(404) / values(396)) / np.log(404 / 396)

    def modelled(diffusion):
        return runs.modelled({"parameters.diffusion": diffusion}).values[0]

    assert modelled(400) == pytest.approx(exact(400), rel=0.01)
    assert slopes(modelled) == pytest.approx(slopes(exact), rel=0.02, abs=0.02)


def test_zones_and_areas_give_their_means_and_their_errors_are_measured(tmp_path):
    zones = [(box(0, 0, 60, 40), "house"), (box(60, 0, 100, 40), "park")]
    scenario = scenario_of(
        tmp_path,
        domain={"map": write_map(tmp_path / "map.geojson", zones), "cell_size": 20},
        initial={"u": "1 + x"},
        area=[{"name": "house", "where": {"box": [10, 0, 25, 40]}}],  # which is not the zone
    )
    runs = runs_of(
        scenario,
        tmp_path,
        Observed(table_of([(0, 5)] * 2, [0, 1], place_kind="zone", places=["park", "house"]), U),
        Observed(table_of([(0, 5)], place_kind="area", places=["house"]), U),
        Observed(table_of([(0, 5)], traps=1), U, np.array([[5.0, 5.0], [70.0, 20.0]])),
        Observed(table_of([(0, 5)]), U),
    )
    values = np.concatenate(runs.modelled({}).values)
    assert values == pytest.approx(np.array([81, 31, 18.5, 71, 51]) * -np.expm1(-1), rel=2e-3)

    problem = runs.runner.check(runs.probed({}, runs.runner.check(scenario).space.mesh.frame))
    assert problem.areas.sizes == pytest.approx([600, 1600, 2400])
    assert len(problem.probes.names) == 1


def test_reported_cases_are_the_increase_in_their_place(tmp_path):
    scenario = epidemic(days=21, parameters__usual=PATCHY, area=HALVES, dengue__reported=0.1)
    weeks = [(0, 7), (7, 14), (14, 21)]
    by_area = table_of(weeks * 2, np.repeat([0, 1], 3), place_kind="area", places=["left", "right"])
    tables = [Observed(replace(table, kind="cases"), U) for table in (by_area, table_of(weeks))]
    modelled = runs_of(scenario, tmp_path, *tables).modelled({})

    fine = aedes_fem.run(scenario.with_changes({"solver.step": 0.05, "output.every": 7}))
    left, right = (0.1 * np.diff(fine.areas[name]["cases"]) for name in ("left", "right"))
    assert modelled.values[0] == pytest.approx([*left, *right], rel=5e-3)
    assert modelled.values[1] == pytest.approx(left + right, rel=5e-3)
    assert not fine.summary["warnings"]

    mixed = scenario.with_changes({"solver.well_mixed": True, "output.every": 7})
    (weekly,) = runs_of(mixed, tmp_path, tables[1]).modelled({}).values
    assert weekly == pytest.approx(0.1 * np.diff(aedes_fem.run(mixed).totals["cases"]), rel=1e-6)
    with pytest.raises(InputError, match="a well-mixed run has no cases by place"):
        runs_of(mixed, tmp_path, *tables)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (table_of([(0, 7), (7, 14)]), "t.csv, line 3: it ends after the run's last day, 10"),
        (table_of([(-1, 6)], kind="cases"), "its cases begin before day 0"),
        (table_of([(7, 7)], kind="cases"), "cases need a period"),
        (table_of([(0, 7)], kind="cases", positions=np.zeros((1, 2))), "no number at a point"),
        (table_of([(0, 7)], kind="cases", places=["park"]), "only on the whole map"),
    ],
)
def test_rows_that_no_run_can_give_are_refused(tmp_path, table, words):
    with pytest.raises(InputError, match=words):
        runs_of(scenario_of(tmp_path), tmp_path, Observed(table, U, table.positions))


def test_extinction_is_refused_in_all_rows_and_warned_of_in_some(tmp_path):
    """With a mortality of 5, under one in a square kilometre is left from day 2.8."""
    scenario = scenario_of(tmp_path, solver__well_mixed=True)
    dying = {"parameters.mortality": 5}
    table = table_of([(0, 1), (4, 5), (6, 7), (8, 9)], observed=np.array([5, 2, 1, 0]))
    runs = runs_of(scenario, tmp_path, Observed(table, U))
    assert runs.check_extinction({}) == []
    (warning,) = runs.check_extinction(dying)
    assert "u are extinct in 2 rows of t.csv that found some, from day 5 to day 7" in warning

    late = table.select(table.days > 1)
    with pytest.raises(InputError, match="extinct in every fitted row"):
        runs_of(scenario, tmp_path, Observed(late, U)).check_extinction(dying)
    share = Observed(late, Caught(["u"], ["u", "v"]))
    assert runs_of(scenario, tmp_path, share).check_extinction(dying) == []


def test_the_quick_fit_refuses_an_extinct_population(tmp_path):
    scenario = scenario_of(tmp_path, solver__well_mixed=True)
    (tmp_path / "t.csv").write_text("x,y,day,count\n9,9,5,4\n9,9,6,3\n9,9,7,5\n")
    vary = {"parameters.mortality": (4, 5)}
    with pytest.raises(InputError, match="extinct in every fitted row"):
        aedes_fem.fit_traps(tmp_path / "t.csv", tmp_path / "fit", scenario=scenario, vary=vary)
    assert not (tmp_path / "fit" / "fitted.toml").exists()

"""The compiled well-mixed run, against SciPy on the rates as they are declared."""

from itertools import pairwise

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from support import GRID_TOWN, command, linear_model, model_file, problem_of, saved, town

from aedes_fem import Result, Scenario
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.models import load_model, model_names, rain, temperature
from aedes_fem.models.terms import as_written
from aedes_fem.simulation.run import simulate

AREA = 100
BY_RAIN = ("capacity", "wetness")
DAYS = np.arange(40)
TEMPERATURES = np.round(21 + 10 * np.sin(1.3 * DAYS), 1)  # they cross the kinks of the defaults
RAINS = np.where(DAYS % 8 == 5, 45, 0)


def station(folder, temperatures=TEMPERATURES):
    dates = np.datetime64("2023-01-01") + DAYS.astype("timedelta64[D]")
    rows = [",".join(map(str, row)) for row in zip(dates, temperatures, RAINS, strict=True)]
    (folder / "station.csv").write_text("\n".join(["date,temperature,rain", *rows]))
    return {"file": folder / "station.csv"}


def mixed(model, days, **content):
    usual = {"domain": {"interval": AREA, "cell_size": 10}, "solver": {"well_mixed": True}}
    scenario = Scenario.from_dict(usual | {"model": model, "days": days} | content)
    return simulate(problem_of(scenario))


def by_scipy(model, start, days, capacity):
    """Return the densities, their integrals and the cases on each day, under the campaign below."""
    given = {p: p.default for p in model.parameters} | {
        p: capacity for p in model.parameters if p.name in BY_RAIN
    }
    terms = [*model.rates.values(), *model.species, sympy.sympify(model.cases or 0)]
    plain = [as_written(term).xreplace(given) for term in terms]
    rates = sympy.lambdify([temperature, rain, *model.species], plain, "math")
    count, moves = len(start), np.array([s in model.mobile for s in model.species])

    def slope(day, u, spraying):
        weather = (np.interp(day, DAYS + 0.5, values) for values in (TEMPERATURES, RAINS))
        change = np.array(rates(*weather, *u[:count]), dtype=float)
        change[:count] -= 20 * spraying * moves * u[:count]
        change[count - 1] += 0.5 / AREA
        return change

    state = np.concatenate([start, np.zeros(count + 1)])
    rows = [state.copy()]
    for since, until in pairwise(np.arange(0, days + 0.1, 0.25)):
        state[0] += 3 / AREA * (since % 4 == 1)
        options = {"args": [since % 3 == 0], "rtol": 1e-12, "atol": 1e-18}
        state = solve_ivp(slope, (since, until), state, "DOP853", **options).y[:, -1]
        rows += [state.copy()] * int(until % 1 == 0)
    return np.array(rows)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n != "four-stage")) for n in model_names()],
)
def test_weather_pulses_and_sprays_agree_with_scipy(tmp_path, name):
    model, days = load_model(name), 16
    start = 0.01 * (1 + np.arange(len(model.names)) % 3)
    result = mixed(
        name,
        days,
        weather=station(tmp_path),
        parameters={p.name: "0.2 + rain / 50" for p in model.parameters if p.name in BY_RAIN},
        initial=dict(zip(model.names, start.tolist(), strict=True)),
        release=[
            {"species": model.names[-1], "per_day": 0.5},
            {"species": model.names[0], "count": 3, "start": 1, "every": 4},
        ],
        spray=[{"kill_rate": 20, "every": 3, "minutes": 360}],
    )
    expected = AREA * by_scipy(model, start, days, 0.2 + rain / 50)
    for index, species in enumerate(model.names):
        assert result.totals[species] == pytest.approx(expected[:, index], rel=1e-8)
        mean = expected[-1, len(start) + index] / days
        assert result.summary["mean"][species] == pytest.approx(mean, rel=1e-8)
    assert (result.summary["cases"] or 0) == pytest.approx(expected[-1, -1], rel=1e-8)


def test_differences_in_a_parameter_are_smooth(tmp_path):
    def females(step):
        parameters = {"capacity": f"0.2 + {0.02 * (1 + step)!r} * max(0, rain - {10 + step!r})"}
        content = {"weather": station(tmp_path), "initial": {"eggs": 1}, "parameters": parameters}
        return mixed("four-stage", 39, **content).totals["females"][-1]

    slopes = [(females(step) - females(-step)) / step for step in (1e-3, 1e-6)]
    assert slopes[1] == pytest.approx(slopes[0], rel=1e-4)


def test_larvae_die_at_once_without_capacity_and_return_with_it(tmp_path):
    content = {"weather": {"temperature": 26}, "output": {"every": 0.1}}
    content |= {"initial": {"eggs": 50, "larvae": 1, "females": 1}}
    dry = mixed("four-stage", 6, parameters={"capacity": "0 if 2.3 < t < 4 else 1"}, **content)
    wet = mixed("four-stage", 6, **content).totals["larvae"]
    assert dry.totals["larvae"][:24] == pytest.approx(wet[:24], rel=1e-8)
    assert dry.totals["larvae"][24:41] == pytest.approx(0, abs=1e-9)
    assert dry.totals["larvae"][-1] > 0.9 * AREA


def test_a_trough_of_eighty_decades_is_followed(tmp_path):
    content = {"parameters": {"growth": "(t - 60) / 10"}, "initial": {"u": 1}}
    result = mixed(linear_model(tmp_path), 120, **content)
    days = np.arange(121)
    exact = AREA * np.exp(days * (days - 120) / 20)
    assert result.totals["u"] == pytest.approx(exact, rel=1e-8, abs=0)
    assert "6.7e-77 on day 60" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("x * t / 4", 5000 * 2),
        ("t / (2 / x) / 2", 5000 * 2),
        ("x + t", 5000 * 4 + 100 * 8),
        ("1 if 2.31 < t < 2.32 else 0", 1),
        ("abs(t - 1.001)", 50 * (1.001**2 + 2.999**2)),
        ("1 / (t + 1e-4)", 100 * np.log(40_001)),
        ("1 + cos(48 * pi * t)", 400),
    ],
)
def test_formulas_of_time_and_place_are_integrated(tmp_path, source, total):
    result = mixed(linear_model(tmp_path), 4, parameters={"source": source})
    assert result.totals["u"][-1] == pytest.approx(total, rel=1e-6)


@pytest.mark.slow
def test_zones_and_reductions_are_averaged_by_area(tmp_path):
    body = 'u = Species("u")\nmodel = Model(name="sum", rates={u: Parameter("capacity", 1)})'
    result = mixed(
        model_file(tmp_path, body),
        600,
        domain={"map": GRID_TOWN, "cell_size": 20},
        parameters={"capacity": {"house": "t", "street": 2}},
        source_reduction=[{"fraction": 0.75, "start": 10, "end": 550, "where": {"zone": "house"}}],
    )
    houses = 16 * 40**2
    expected = houses * (600**2 - 0.75 * (550**2 - 10**2)) / 2 + (200**2 - houses) * 2 * 600
    assert result.totals["u"][-1] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("place", ["", " * (x + 1)"])
def test_a_brief_value_out_of_bounds_is_refused(place):
    capacity = f"(-1 if 3.11 < t < 3.13 else 1){place}"
    with pytest.raises(InputError, match=r"parameters\.capacity.* on day 3\.1"):
        mixed("four-stage", 5, parameters={"capacity": capacity})


def test_an_explosion_is_reported(tmp_path):
    with pytest.raises(RunError, match=r"diverged on day 22\.\d"):
        mixed(linear_model(tmp_path), 40, parameters={"growth": 10}, initial={"u": 1})


def test_an_edited_weather_file_is_read_again(tmp_path):
    for level in (20, 30):
        content = {"weather": station(tmp_path, level + DAYS % 2)}
        result = mixed(linear_model(tmp_path), 40, parameters={"source": "temperature"}, **content)
        assert result.totals["u"][-1] == pytest.approx(AREA * 40 * (level + 0.5), rel=1e-9)


@pytest.mark.slow
def test_two_ranks_agree_with_one(tmp_path):
    parameters = {"capacity": {"house": "(1 + x / 200) * (2 + sin(t)) / 50", "street": 0.01}}
    parameters["female_mortality"] = "0.1 + x / 1e4 + t / 1e3"
    scenario = town(
        model="four-stage", release=None, parameters=parameters, solver__well_mixed=True
    )
    command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    expected = simulate(problem_of(scenario)).totals["females"]
    assert Result.load(tmp_path / "out").totals["females"] == pytest.approx(expected, rel=1e-8)

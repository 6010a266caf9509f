"""No coefficient changes unseen."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import linear_model, unmeasured

import aedes_fem

SOLVERS = [
    {},
    {"scheme": "newton"},
    {"step": 1},
    {"scheme": "strang", "step": 1},
    {"well_mixed": True},
]


def accumulating(folder, source, **content):
    """Return a scenario whose total is the integral of `source` over 100 m and its days."""
    usual = {"model": linear_model(folder), "days": 40, "domain": {"interval": 100, "cell_size": 2}}
    return unmeasured(usual | {"parameters": {"source": source}} | content)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("1 if 17.3 < t < 17.35 else 0", 0.05),
        ("exp(-((t - 33.4) / 0.02)^2)", 0.02 * np.sqrt(np.pi)),
        ("1 - cos(2 * pi * t) if t < 6 else 0", 6),
        ("1 if t % 7 < 0.25 else 0", 1.5),
        ("1 if floor(t) == 12 else 0", 1),
    ],
)
def test_every_feature_of_a_formula_counts(tmp_path, solver, source, integral):
    result = aedes_fem.run(accumulating(tmp_path, source, solver=solver))
    assert result.totals["u"][-1] == pytest.approx(100 * integral, rel=3e-3)


@pytest.mark.parametrize(
    ("source", "days", "total"),
    [
        ("1 + cos(48 * pi * t)", 3, 300),
        ("exp(-((x - 40) / 6)^2 - ((t - 21.6) / 0.05)^2)", 40, 0.3 * np.pi),
        ("1 if abs(x - 50) < 3 and abs(t - 9.5) < 0.05 else 0", 40, 0.6),
    ],
)
def test_hourly_cycles_and_brief_local_peaks_count(tmp_path, source, days, total):
    result = aedes_fem.run(accumulating(tmp_path, source, days=days))
    assert result.totals["u"][-1] == pytest.approx(total, rel=3e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_monthly_means_keep_each_months_mean(tmp_path, solver):
    weather = {"rain": [0, 0, 10, *[0] * 9]}
    content = {"days": 100, "start": "2023-01-01", "weather": weather, "solver": solver}
    totals = aedes_fem.run(accumulating(tmp_path, "rain", **content)).totals["u"]
    assert np.diff(totals[[0, 59, 90, 100]]) == pytest.approx([0, 31_000, 0], abs=1e-3)


@pytest.mark.parametrize("solver", [{}, {"scheme": "newton"}, {"step": 0.25}, {"well_mixed": True}])
def test_storms_in_a_daily_file_kill(tmp_path, solver):
    rain = np.where(np.arange(30) % 8 == 5, 45, 0)
    rows = [f"2023-01-{day + 1:02},25,{mm}" for day, mm in enumerate(rain)]
    (tmp_path / "station.csv").write_text("\n".join(["date,temperature,rain", *rows]))
    scenario = unmeasured(
        {
            "model": "life-cycle",
            "days": 30,
            "domain": {"rectangle": [100, 100], "cell_size": 50},
            "initial": {"eggs": 3, "aquatic": 0.05, "females": 0.02},
            "parameters": {"female_mortality": "0.1177 + 0.05 * max(0, rain - 25)"},
            "weather": {"file": tmp_path / "station.csv"},
            "solver": solver,
        }
    )

    def rates(day, state):
        eggs, aquatic, females = state
        washed = 0.05 * max(0, np.interp(day, np.arange(30) + 0.5, rain) - 25)
        hatched = 0.24 * eggs * (1 - aquatic / 0.059)
        return [
            34 * females - 0.24 * eggs,
            hatched - 0.075 * aquatic,
            0.05 * aquatic - (0.1177 + washed) * females,
        ]

    exact = solve_ivp(rates, (0, 30), [3, 0.05, 0.02], "Radau", max_step=0.05, rtol=1e-7).y[2, -1]
    assert aedes_fem.run(scenario).females[-1] == pytest.approx(1e4 * exact, rel=0.01)

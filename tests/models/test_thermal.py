"""The model `thermal`, against its published curves and a solver that shares no code with it."""

from datetime import date, timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SCENARIOS

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.models.builtin import thermal

CURVES = (thermal.laying, thermal.development, thermal.survival, thermal.life)
AT_25 = (6.91263, 0.100893, 0.910705, 29.8432)


def curves_at(celsius):
    return [float(curve.subs({thermal.T_a: celsius, thermal.delta: 0})) for curve in CURVES]


def plot(**content):
    usual = {"model": "thermal", "days": 10, "domain": {"rectangle": [10, 10]}}
    return Scenario.from_dict(usual | {"solver": {"well_mixed": True}} | content)


def test_the_curves_have_their_published_values_at_25_degrees():
    assert curves_at(25) == pytest.approx(AT_25, rel=4e-6)


@pytest.mark.parametrize("celsius", [-20, 8, 40, 55])
def test_the_curves_are_zero_beyond_their_ends(celsius):
    assert curves_at(celsius) == [0, 0, 0, 0]


def test_q0_and_the_equilibrium_follow_from_the_published_values():
    laying, development, survival, life = AT_25
    hatched = 0.093 * laying * 4 * development / (4 * development + 0.004)
    emerging = survival * 2 * development / 3
    deaths = 1 / life + 0.09
    q0 = hatched * emerging / (4 * development / 3 + 0.01) / deaths
    scenario = plot(
        weather={"temperature": 25}, parameters={"warming": 0}, initial={"state": "equilibrium"}
    )
    (zone,) = aedes_fem.analyze(scenario)["zones"].values()
    assert zone["q0"] == pytest.approx(q0, rel=1e-5)
    females = 100 * 0.03 * (1 - 1 / q0) * emerging / deaths
    assert aedes_fem.run(scenario).females == pytest.approx(females, rel=1e-5)


@pytest.mark.parametrize("celsius", [-5, 5, 42])
def test_beyond_the_curves_adults_live_a_day_and_eggs_wait(celsius, caplog):
    start = {"eggs": 1, "females": 1}
    result = aedes_fem.run(plot(days=3, weather={"temperature": celsius}, initial=start))
    assert result.females[-1] == pytest.approx(100 * np.exp(-3 * 1.09), rel=1e-4)
    assert result.totals["eggs"][-1] == pytest.approx(100 * np.exp(-3 * 0.004), rel=1e-6)
    assert "outside the 6 to 38 °C" in caplog.text


def test_daily_weather_across_the_ends_of_the_curves_matches_plain_scipy(tmp_path):
    days = np.arange(40)
    celsius = (19 + 14 * np.sin(days / 4)).round(1)
    rows = [f"{date(2020, 1, 1) + timedelta(n)},{value}" for n, value in enumerate(celsius)]
    (tmp_path / "station.csv").write_text("\n".join(["date,temperature", *rows]))

    def rates(day, state):
        eggs, aquatic, females = state
        air = np.interp(day, days + 0.5, celsius)
        felt = air + np.interp(air, [26, 30], [3.3, 0])
        laying = 8.56e-3 * felt * max(felt - 14.58, 0) * (34.61 - felt) ** 0.5
        development = 7.86e-5 * felt * max(felt - 11.36, 0) * (39.17 - felt) ** 0.5
        survival = max(5.99e-3 * (felt - 13.56) * (38.29 - felt), 0)
        life = max(0.148 * (felt - 9.16) * (37.73 - felt), 1)
        hatched = development * eggs / 0.25
        emerged = development * aquatic / 0.75
        return [
            0.093 * laying * females - hatched - 0.004 * eggs,
            hatched * (1 - aquatic / (0.03 * 0.85)) - emerged - 0.01 * aquatic,
            survival * emerged / 2 - females / life - 0.09 * females,
        ]

    expected = solve_ivp(rates, (0, 40), [0.01] * 3, rtol=1e-8, atol=1e-12, max_step=0.25).y[:, -1]
    result = aedes_fem.run(
        plot(
            days=40,
            weather={"file": str(tmp_path / "station.csv")},
            parameters={"wetness": 0.5},
            initial=dict.fromkeys(thermal.model.names, 0.01),
        )
    )
    computed = [result.totals[name][-1] for name in thermal.model.names]
    assert computed == pytest.approx(100 * expected, rel=1e-4)


@pytest.mark.slow
def test_the_shipped_town_survives_its_winters_and_feels_its_clean_up():
    scenario = Scenario.load(SCENARIOS / "thermal.toml", {"output.report": False})
    cleaned, left = (aedes_fem.run(s).females for s in (scenario, scenario.without_interventions()))
    assert 1 < left.min() < 0.1 * left[0]
    assert left[-1] > 0.5 * left[0]
    assert 0.5 * left[-1] < cleaned[-1] < 0.8 * left[-1]

"""`recent_rain`, against the closed forms of W' = (rain − W)/τ."""

from datetime import date, timedelta

import numpy as np
import pytest

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.scenario.weather import build_climate
from aedes_fem.scenario.weather.section import Weather

FIRST = date(2020, 1, 1)


def recent(start=FIRST, **weather):
    return build_climate(Weather(**weather), start, 60, {"recent_rain"}).series["recent_rain"]


def station(folder, rain):
    rows = [f"{FIRST + timedelta(n)},25,{value}" for n, value in enumerate(rain)]
    (folder / "station.csv").write_text("\n".join(["date,temperature,rain", *rows]))
    return str(folder / "station.csv")


def test_a_storm_before_day_0_is_remembered_and_dries(tmp_path):
    file = station(tmp_path, 70 * (np.arange(300) == 195))
    days = np.arange(60) + 0.5
    found = recent(FIRST + timedelta(200), file=file, drying_days=10).on(days)
    assert found == pytest.approx(70 * (1 - np.exp(-0.1)) * np.exp(-(days + 4) / 10), rel=1e-6)


def test_the_time_before_a_record_has_its_mean_and_not_its_first_day(tmp_path):
    found = recent(file=station(tmp_path, [100] + [0] * 99))
    assert found(0.5) == pytest.approx(100 - 99 * np.exp(-0.5 / 14))


def test_a_wet_month_fills_it_gradually():
    days = np.arange(31) + 0.5
    assert recent(rain=[9] + [2] * 11).on(days) == pytest.approx(9 - 7 * np.exp(-days / 14))


def test_thermal_follows_steady_rain_and_says_when_it_has_none(caplog):
    def females(**rain):
        content = {"model": "thermal", "days": 1, "domain": {"interval": 10}}
        content |= {"initial": {"state": "equilibrium"}, "weather": {"temperature": 25, **rain}}
        return aedes_fem.run(Scenario.from_dict(content)).females[-1]

    dry, wet = females(rain=0), females(rain=12)
    assert "rain" not in caplog.text
    usual = females()
    assert "no rain is given" in caplog.text
    assert [dry, wet] == pytest.approx([0.7 * usual, 1.15 * usual])

"""Reading weather files: every source gives the same week, and what is left open is asked."""

import subprocess
import sys
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from inputs.weather.samples import (
    CELSIUS,
    CROSSING,
    ERA5,
    FIRST,
    HOURS,
    METRIC,
    PLAIN,
    RAIN,
    SMN,
    SOURCES,
    STANDARD,
    fahrenheit,
    netcdf,
    table,
    workbook,
)

import aedes_fem
from aedes_fem import InputError
from aedes_fem.scenario.identity import identity
from aedes_fem.scenario.weather import build_climate
from aedes_fem.scenario.weather.section import Weather

# NumPy itself hides this harmless warning, which older builds of netCDF4 give on import.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


def write(folder, files):
    paths = [folder / f"weather{number}" for number in range(len(files))]
    for path, content in zip(paths, files, strict=True):
        content(path) if callable(content) else path.write_text(content, encoding="utf-8")
    return paths if len(paths) > 1 else paths[0]


def climate(folder, *files, days=7, used=("temperature", "rain"), **keys):
    return build_climate(Weather(file=write(folder, files), **keys), None, days, used)


def daily(weather, name, days=7):
    return weather.series[name].on(np.arange(days) + 0.5).tolist()


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_week(tmp_path, source):
    files, keys = SOURCES[source]
    weather = climate(tmp_path, *files, **keys)
    assert weather.start == FIRST
    assert daily(weather, "temperature") == pytest.approx(CELSIUS)
    assert daily(weather, "rain") == pytest.approx(RAIN, abs=1e-9)
    assert not weather.warnings


def test_netcdf_is_read_after_petscs_own_hdf5_has_been_made_global(tmp_path):
    code = f"""
from mpi4py import MPI
import ctypes, pathlib, petsc4py.PETSc
ctypes.CDLL(petsc4py.PETSc.__file__, ctypes.RTLD_GLOBAL)
from aedes_fem.scenario.weather import build_climate
from aedes_fem.scenario.weather.section import Weather
weather = Weather(file=pathlib.Path({str(write(tmp_path, SOURCES["era5 netcdf"][0]))!r}))
print(build_climate(weather, None, 7, ["temperature"]).series["temperature"](0.5))
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60)
    assert float(printed) == pytest.approx(CELSIUS[0])


def scenario(folder, files, keys):
    folder.mkdir()
    return aedes_fem.Scenario.from_dict(
        {
            "model": "two-stage",
            "days": 7,
            "domain": {"interval": 10, "cell_size": 5},
            "weather": {"file": write(folder, files), **keys},
        }
    )


def test_a_list_of_files_is_known_by_its_content(tmp_path):
    files, keys = SOURCES["bom"]
    here, moved = (identity(scenario(tmp_path / name, files, keys)) for name in "ab")
    edited = identity(scenario(tmp_path / "c", [*files[:2], files[2] + "\n"], keys))
    assert here == moved != edited


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        ([STANDARD], {}, r"GHCN does not say in which unit 'TAVG'.*\"F\".*standard.*tenths"),
        ([CROSSING], {}, "Visual Crossing does not say in which unit 'temp'"),
        (
            [CROSSING],
            {"units": {"temperature": "C"}, "wind_fraction": 0.1},
            "which unit 'windspeed'.*km/h.*mph",
        ),
        ([SMN], {}, "2 stations: 'VILLA UNO AERO', 'EL DOS'.*weather.station"),
        ([SMN], {"station": "TRES"}, "matches none of its stations, which are 'VILLA"),
        ([SMN], {"station": "EL DOS"}, "every temperature is missing"),
        (SOURCES["bom"][0][:1], {}, r"minimum and maximum.*file = \["),
        (SOURCES["era5 grid in two files"][0], {}, r"2 points.*station = \[-60.25, -3\]"),
        ([netcdf], {"station": [-3, -60]}, "no point is near"),
        ([ERA5 + ERA5.replace(",-60", ",-61")], {}, "2 points"),
        (["\n".join(ERA5.split("\n")[::6])], {}, "6 hours apart.*m accumulated"),
        ([lambda path: workbook(path, "AB")], {}, "the sheets 'A', 'B' each"),
        ([PLAIN], {"columns": {"rain": "wet"}}, "'wet' is not a column.*'date', 'temperature'"),
        (["Tag,Wärme\n2023-03-05,3\n"], {}, "weather.columns.*'Tag', 'Wärme'"),
        ([PLAIN.replace("ture", "ture (°C)")], {"units": {"temperature": "F"}}, "Correct one"),
        ([PLAIN, PLAIN.replace("12.5", "13")], {}, "line 3: the same date .* of .*weather0"),
        ([PLAIN.replace("5.08", "8888")], {}, "line 3: 8888 under 'rain'.*weather.missing"),
        (["date temp wind rain\n2023-03-05 20 3\n"], {}, "line 2: 3 values under 4"),
        ([lambda path: path.write_bytes(b"\x89HDF\r\n")], {}, "cannot be read as NetCDF"),
    ],
)
def test_what_is_left_open_is_asked(tmp_path, files, keys, message):
    with pytest.raises(InputError, match=message):
        climate(tmp_path, *files, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"units": {"temperature": "mm"}},
        {"units": {"rain": "mm/week"}},
        {"units": {"rain": "0.01 in"}},
        {"columns": {"temp": "T"}},
        {"station": [1, 2, 3]},
    ],
)
def test_wrong_keys_are_refused(keys):
    with pytest.raises(ValueError, match=next(iter(keys))):
        Weather(file="weather.csv", **keys)


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (
            PLAIN.replace("5.08", "999.9"),
            {},
            "code for a gap: 1 in all, the first being 999.9 in line 3",
        ),
        (PLAIN.replace("5.08", "8888"), {"missing": [8888]}, "code for a gap"),
        (PLAIN.replace("5.08", "lost"), {"missing": "Lost"}, "filled gaps in rain"),
        (SOURCES["gsod"][0][0].replace("0.20", "99.99"), {}, "the first being 99.99"),
        (METRIC.replace('5.08",",,S', '5.08",",X,S'), {"units": {"rain": "mm"}}, "as unsound"),
        (PLAIN.replace("2023-03-06", ""), {}, "without a date: 1 in all, the first in line 3"),
    ],
)
def test_what_is_left_out_is_reported(tmp_path, text, keys, said):
    weather = climate(tmp_path, text, **keys)
    assert daily(weather, "rain")[1] == 0
    assert any("filled gaps in rain" in warning for warning in weather.warnings)
    assert said in " ".join(weather.description + weather.warnings)


def test_a_doubtful_unit_is_warned_of(tmp_path):
    weather = climate(tmp_path, table("date,temp", lambda d, c, r: f"{d},{fahrenheit(c)}"), used=())
    assert "hot enough to be °F" in weather.warnings[0]


def test_a_bare_average_is_the_temperature_with_a_warning(tmp_path):
    text = table("Day,Min,Mean,Max", lambda d, c, r: f"{d},0,{c},40")
    weather = climate(tmp_path, text, used=["temperature"])
    assert daily(weather, "temperature") == CELSIUS
    assert "does not say that it is a temperature" in weather.warnings[0]


def test_a_weekly_mean_holds_for_its_week(tmp_path):
    text = "data_iniSE,tempmin,tempmed,tempmax\n2023-03-12,20,22,30\n2023-03-05,20,21,30"
    weather = climate(tmp_path, text, days=14, used=["temperature"])
    assert (daily(weather, "temperature", 14), weather.warnings) == ([21] * 7 + [22] * 7, [])


@pytest.mark.parametrize(
    ("day", "change", "before", "after", "rain"), [(5, 6, -4, -5, 25), (12, 7, -5, -4, 23)]
)
def test_a_day_on_which_clocks_change_has_all_its_hours(tmp_path, day, change, before, after, rain):
    rows = ["date,temperature,rain"]
    for hour in range(-before, 48):
        offset = before if hour < change else after
        rows.append(f"{datetime(2023, 1, day) + timedelta(hours=hour + offset)}{offset:03}:00,20,1")
    weather = climate(tmp_path, "\n".join(rows), days=1)
    assert (daily(weather, "rain", 1), weather.warnings) == (pytest.approx([rain]), [])


def test_a_source_on_summer_time_may_repeat_an_hour(tmp_path):
    hours = [(0,), (1,), *((hour,) for hour in range(1, 24))]
    header = "Name,Date time,Temperature,Heat Index,Precipitation"
    text = table(header, lambda hour: f"x,11/05/2023 {hour}:00:00,20,,1", hours)
    weather = climate(tmp_path, text, days=1, units={"temperature": "C"})
    assert (weather.start, daily(weather, "rain", 1)) == (date(2023, 11, 5), pytest.approx([25]))


@pytest.mark.parametrize(
    ("header", "cells", "keys", "drift"),
    [
        ("VENTO, VELOCIDADE HORARIA(m/s);VENTO, DIRECAO HORARIA(codigo)", "2;18", {}, (0, 2)),
        ("VENTO, VELOCIDADE HORARIA(m/s);VENTO, DIRECAO HORARIA(codigo)", "2;99", {}, (0, 0)),
        ("wind speed;wind direction", "2;9", {"wind_direction": "tens of degrees"}, (-2, 0)),
        ("wind speed;wind direction", "36;W", {"wind": "km/h"}, (10, 0)),
        ("wind_speed_10m_min (m/s);wind_speed_10m_mean (m/s);winddir", "1;3;0", {}, (0, -3)),
        ("u10;v10", "-1;2", {}, (-1, 2)),
    ],
)
def test_wind_is_read_by_its_codes(tmp_path, header, cells, keys, drift):
    text = table(f"date;temp;{header}", lambda d, c, r: f"{d};{c};{cells}")
    series = climate(tmp_path, text, used=(), wind_fraction=1 / 86400, units=keys).series
    assert (series["wind_east"](2), series["wind_north"](2)) == pytest.approx(drift)


def test_a_daily_minimum_is_not_the_wind(tmp_path):
    text = table("time,temp,wind_speed_10m_min (km/h),winddir", lambda d, c, r: f"{d},{c},3,90")
    with pytest.raises(InputError, match="needs wind speed and direction"):
        climate(tmp_path, text, used=(), wind_fraction=0.1)


def test_an_empty_cell_of_fixed_width_keeps_the_others_in_place(tmp_path):
    text = table(
        "FECHA     HORA  TEMP   HUM   PNM    DD    FF     NOMBRE\n"
        "         [HOA]  [ºC]   [%]  [hPa]  [gr] [km/hr]",
        lambda t, c, r: f"{t:%d%m%Y} {t.hour:5} {c:5}   50          270   18     9 DE ENERO AERO",
        HOURS,
    )
    weather = climate(tmp_path, text, used=(), wind_fraction=1 / 86400)
    assert daily(weather, "temperature") == pytest.approx(CELSIUS)
    assert weather.series["wind_east"](2) == pytest.approx(5)

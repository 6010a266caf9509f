"""One week of weather, written as each source serves it."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest

import aedes_fem
from aedes_fem import InputError
from aedes_fem.scenario.identity import identity
from aedes_fem.scenario.weather import build_climate
from aedes_fem.scenario.weather_section import Weather

# NumPy itself hides this harmless warning, which older builds of netCDF4 give on import.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

FIRST = date(2023, 3, 5)
CELSIUS = [11.0, 12.5, 14.0, 13.5, 10.0, 9.5, 12.0]  # cool enough that °F would pass for °C
RAIN = [0, 5.08, 0, 0, 30.48, 2.54, 0]
WEEK = [(FIRST + timedelta(n), CELSIUS[n], RAIN[n]) for n in range(7)]
HOURS = [
    (datetime(d.year, d.month, d.day, h), c + (-1) ** h, r / 2 * (h in (9, 15)))
    for d, c, r in WEEK
    for h in range(24)
]
BOM = "Product code,Bureau of Meteorology station number,Year,Month,Day,{},Quality"
EXTREME = "{0} temperature (Degree C),Days of accumulation of {0} temperature"


def fahrenheit(celsius):
    return round(celsius * 1.8 + 32, 2)


def table(header, row, rows=WEEK):
    return "\n".join([header, *(row(*values) for values in rows)]) + "\n"


def ghcn(degrees, depth, station="MXM00000007"):
    return table(
        '"STATION","NAME","DATE","PRCP","PRCP_ATTRIBUTES","TAVG","TMAX","TMAX_ATTRIBUTES","TMIN"',
        lambda d, c, r: (
            f'"{station}","TOWN {station[-1]}, MX","{d}","{depth(r):5}",",,S",'
            f'"{degrees(c) if d.day % 2 else ""}","{degrees(c + 3)}",",,S","{degrees(c - 3)}"'
        ),
    )


def running_total(moment):
    day = (moment - timedelta(hours=1)).date()
    return sum(r for t, _, r in HOURS if t.date() == day and t <= moment) / 1000


def netcdf(path, form="NETCDF4", longitudes=(300.0,), names=("t2m", "tp"), packed=False):
    import netCDF4

    with netCDF4.Dataset(path, "w", format=form) as file:
        clock = "time" if packed else "valid_time"
        hours = [(t - datetime(1900, 1, 1)) / timedelta(hours=1) for t, _, _ in HOURS]
        axes = {clock: hours, "expver": [1, 5], "latitude": [-3.0], "longitude": longitudes}
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        file[clock].units = "hours since 1900-01-01 00:00:00.0"
        for name in names:
            variable = file.createVariable(name, "i2" if packed else "f8", tuple(axes))
            series = np.array([c + 273.15 if name == "t2m" else r / 1000 for _, c, r in HOURS])
            variable.units = "K" if name == "t2m" else "m"
            if packed:
                variable.scale_factor = 0.01 if name == "t2m" else 1e-5
                variable.add_offset = 280.0 if name == "t2m" else 0.0
            variable[:100, 0, 0, -1], variable[100:, 1, 0, -1] = series[:100], series[100:]


def workbook(path, sheets=("Daily",)):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the station"])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in [["Station 4"], [], ["Date", "Temperature", "Rain"], [None, "°C", "mm"], *WEEK]:
            sheet.append(row)
    book.save(path)


STANDARD = ghcn(fahrenheit, lambda r: round(r / 25.4, 2))
METRIC = ghcn(float, float)
ERA5 = table(
    "valid_time,t2m,tp,latitude,longitude",
    lambda t, c, r: f"{t},{c + 273.15},{r / 1000 or -1e-9},-3,-60",
    HOURS,
)
CROSSING = table(
    "name,datetime,tempmax,tempmin,temp,feelslike,precip,precipprob,windspeed,winddir",
    lambda d, c, r: f'"Town, XY",{d},{c + 9},{c - 1},{c},0,{r},100,36,270',
)
SMN = table(
    "FECHA    TMAX  TMIN  NOMBRE\n-------- ----- ----- ------------",
    lambda d, c, r: (
        f"{d:%d%m%Y} {c + 3:5} {c - 3:5} VILLA UNO AERO\n{d:%d%m%Y} {'':5}   2.0 EL DOS"
    ),
    WEEK[::-1],
)
PLAIN = table("date,temperature,rain", lambda d, c, r: f"{d},{c},{r}")
# The files, as text or as a function that writes them, and the keys that they need.
SOURCES = {
    "ghcn standard": ([STANDARD], {"units": {"temperature": "F"}}),
    "ghcn metric": ([METRIC], {"units": {"temperature": "C", "rain": "mm"}}),
    "ghcn tenths": (
        [ghcn(lambda c: round(10 * c), lambda r: 10 * r)],
        {"units": {"temperature": "tenths of °C"}},
    ),
    "ghcn, two stations": (
        [METRIC + ghcn(fahrenheit, float, "MXM00000008")],
        {"units": {"rain": "mm"}, "station": "town 7, mx"},
    ),
    "ghcn by element": (
        [
            table(
                "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG",
                lambda d, c, r: f"X1,{d:%Y%m%d},TAVG,{10 * c},,\nX1,{d:%Y%m%d},PRCP,{10 * r},,",
            )
        ],
        {},
    ),
    "gsod": (
        [
            table(
                "STATION,DATE,TEMP,TEMP_ATTRIBUTES,MAX,MIN,PRCP,FRSHTT",
                lambda d, c, r: f"7,{d},  {fahrenheit(c)},24,9999.9,40, {r / 25.4:.2f},010000",
            )
        ],
        {},
    ),
    "era5": ([ERA5], {}),
    "era5-land": (
        [
            table(
                "time,latitude,longitude,t2m,tp",
                lambda t, c, r: f"{t},-3,-60,{c + 273.15},{running_total(t)}",
                [*HOURS, (datetime(2023, 3, 12), 12, 0)],
            )
        ],
        {},
    ),
    "era5 netcdf": ([netcdf], {}),
    "era5 classic netcdf": ([lambda path: netcdf(path, "NETCDF3_64BIT_OFFSET", packed=True)], {}),
    "era5 grid in two files": (
        [
            lambda p, n=name: netcdf(p, longitudes=(299.75, 300.0), names=[n])
            for name in ("tp", "t2m")
        ],
        {"station": [-60.05, -3.1]},
    ),
    "daymet": (
        [
            table(
                "Latitude: 20  Longitude: -90\nHow to cite: A, B; C\n"
                "year,yday,prcp (mm/day),tmax (deg c),tmin (deg c)",
                lambda d, c, r: f"2023,{d:%j}.0,{r},{c + 3},{c - 3}",
            )
        ],
        {},
    ),
    "visual crossing": ([CROSSING], {"units": {"wind": "km/h"}}),
    "visual crossing, older": (
        [
            table(
                "Address,Date time,Minimum Temperature,Temperature,Precipitation",
                lambda d, c, r: f"x,{d:%m/%d/%Y},0,{fahrenheit(c)},{r / 25.4}",
            )
        ],
        {"units": {"temperature": "°F"}},
    ),
    "bom": (
        [
            table(BOM.format(name), lambda d, c, r, v=value: f"I,031,{d:%Y,%m,%d},{v(c, r)},1,Y")
            for name, value in [
                (EXTREME.format("Maximum"), lambda c, r: c + 3),
                ("Rainfall amount (millimetres),Period of rainfall (days)", lambda c, r: r),
                (EXTREME.format("Minimum"), lambda c, r: c - 3),
            ]
        ],
        {"station": 31},
    ),
    "ideam": (
        [
            table(
                "CodigoEstacion,NombreEstacion,Etiqueta,Fecha,Valor",
                lambda d, c, r: (
                    f"5,UNO [5],TMX_CON,{d} 18:00,{c + 3}\n5,UNO [5],TMN_CON,{d} 07:00,{c - 3}\n"
                    f"5,UNO [5],PTPM_CON,{d} 07:00,{r}\n6,DOS [6],PTPM_CON,{d} 07:00,1"
                ),
            )
        ],
        {"station": "Uno"},
    ),
    "ideam, newer": (
        [
            table(
                "CodigoEstacion,NombreEstacion,Variable,Parametro,Fecha,Unidad,Valor",
                lambda d, c, r: (
                    f"5,UNO,TEMPERATURA,Temperatura seca media diaria,{d} 00:00,°C,{c}\n"
                    f"5,UNO,PRECIPITACION,Día pluviométrico (convencional),{d} 00:00,mm,{r}"
                ),
            )
        ],
        {},
    ),
    "smn": (
        [SMN, table("date,rain", lambda d, c, r: f"{d},{r}")],
        {"station": "villa uno aero"},
    ),
    "conagua": (
        [
            table(
                "ESTACIÓN : 9\n\nFECHA\t\tPRECIP\tEVAP\tTMAX\tTMIN\n\t\t(mm)\t(mm)\t(°C )\t(°C)",
                lambda d, c, r: f"{d}\t{r}\tNULO\t{c + 3}\t{c - 3}",
            )
        ],
        {},
    ),
    "conagua, older": (
        [
            table(
                "EMISION : 01/02/2024\n\n           PRECIP  EVAP   TMAX   TMIN\n"
                "  FECHA     (MM)   (MM)   (°C)   (°C)",
                lambda d, c, r: f"{d:%d/%m/%Y}  {r}     Nulo    {c + 3}     {c - 3}",
            )
            + "-" * 30
        ],
        {},
    ),
    "date in parts": (
        [table("YYYY,MM,DD,TMAX,TAVG,PRCP", lambda d, c, r: f"{d:%Y,%m,%d},  30,  {c},  {r}")],
        {},
    ),
    "unix times": (
        [
            table(
                "latitude,utc_offset_seconds\n-3,-14400\n\ntime,temperature_2m (°C),rain (mm)",
                lambda t, c, r: f"{(t - datetime(1969, 12, 31, 20)).total_seconds():.0f},{c},{r}",
                HOURS,
            )
        ],
        {},
    ),
    "workbook": ([workbook], {}),
    "chosen sheet": ([lambda path: workbook(path, ("A", "B"))], {"sheet": "b"}),
    "named columns": (
        [table("Ngày;Nhiệt độ;雨", lambda d, c, r: f"{d};{c + 273.15};{r / 10}")],
        {
            "columns": {"date": "ngay", "temperature": "NHIỆT ĐỘ", "rain": "雨"},
            "units": {"temperature": "K", "rain": "cm"},
        },
    ),
}


def write(folder, files):
    paths = [folder / f"weather{number}" for number in range(len(files))]
    for path, content in zip(paths, files, strict=True):
        content(path) if callable(content) else path.write_text(content, encoding="utf-8")
    return paths if len(paths) > 1 else paths[0]


def climate(folder, *files, days=7, used=("temperature", "rain"), **keys):
    return build_climate(Weather(file=write(folder, files), **keys), None, days, used)


def daily(found, name, days=7):
    return found.series[name].on(np.arange(days) + 0.5).tolist()


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_week(tmp_path, source):
    files, keys = SOURCES[source]
    found = climate(tmp_path, *files, **keys)
    assert found.start == FIRST
    assert daily(found, "temperature") == pytest.approx(CELSIUS)
    assert daily(found, "rain") == pytest.approx(RAIN, abs=1e-9)
    assert not found.warnings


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
    found = climate(tmp_path, text, **keys)
    assert daily(found, "rain")[1] == 0
    assert any("filled gaps in rain" in warning for warning in found.warnings)
    assert said in " ".join(found.description + found.warnings)


def test_a_doubtful_unit_is_warned_of(tmp_path):
    found = climate(tmp_path, table("date,temp", lambda d, c, r: f"{d},{fahrenheit(c)}"), used=())
    assert "hot enough to be °F" in found.warnings[0]


def test_a_bare_average_is_the_temperature_with_a_warning(tmp_path):
    text = table("Day,Min,Mean,Max", lambda d, c, r: f"{d},0,{c},40")
    found = climate(tmp_path, text, used=["temperature"])
    assert daily(found, "temperature") == CELSIUS
    assert "does not say that it is a temperature" in found.warnings[0]


def test_a_weekly_mean_holds_for_its_week(tmp_path):
    text = "data_iniSE,tempmin,tempmed,tempmax\n2023-03-12,20,22,30\n2023-03-05,20,21,30"
    found = climate(tmp_path, text, days=14, used=["temperature"])
    assert (daily(found, "temperature", 14), found.warnings) == ([21] * 7 + [22] * 7, [])


@pytest.mark.parametrize(
    ("day", "change", "before", "after", "rain"), [(5, 6, -4, -5, 25), (12, 7, -5, -4, 23)]
)
def test_a_day_on_which_clocks_change_has_all_its_hours(tmp_path, day, change, before, after, rain):
    rows = ["date,temperature,rain"]
    for hour in range(-before, 48):
        offset = before if hour < change else after
        rows.append(f"{datetime(2023, 1, day) + timedelta(hours=hour + offset)}{offset:03}:00,20,1")
    found = climate(tmp_path, "\n".join(rows), days=1)
    assert (daily(found, "rain", 1), found.warnings) == (pytest.approx([rain]), [])


def test_a_source_on_summer_time_may_repeat_an_hour(tmp_path):
    hours = [(0,), (1,), *((hour,) for hour in range(1, 24))]
    header = "Name,Date time,Temperature,Heat Index,Precipitation"
    text = table(header, lambda hour: f"x,11/05/2023 {hour}:00:00,20,,1", hours)
    found = climate(tmp_path, text, days=1, units={"temperature": "C"})
    assert (found.start, daily(found, "rain", 1)) == (date(2023, 11, 5), pytest.approx([25]))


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
    found = climate(tmp_path, text, used=(), wind_fraction=1 / 86400)
    assert daily(found, "temperature") == pytest.approx(CELSIUS)
    assert found.series["wind_east"](2) == pytest.approx(5)

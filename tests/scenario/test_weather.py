from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import real_file

from aedes_fem import InputError
from aedes_fem.inputs.weather.station import read_station
from aedes_fem.scenario.weather import build_climate
from aedes_fem.scenario.weather.section import Weather

FIRST = date(2024, 1, 10)
DAYS = [(FIRST + timedelta(n), 20.5 + n) for n in range(6)]
HOURS = [(day, hour, celsius + (-1) ** hour) for day, celsius in DAYS for hour in range(24)]
INMET = (
    "REGIAO:;SE\nESTACAO:;SÃO PAULO\n{};PRECIPITAÇÃO TOTAL, HORÁRIO (mm);"
    "TEMPERATURA DO AR - BULBO SECO, HORARIA (°C);TEMPERATURA DO PONTO DE ORVALHO (°C);\n"
)
POWER = (
    "-BEGIN HEADER-\nT2M  Temperature at 2 Meters (C)\nDates (month/day/year): x\n-END HEADER-\n"
)


def lines(header, rows):
    return header + "".join(f"{row}\n" for row in rows)


def comma(number):
    return str(number).replace(".", ",")


FILES = {  # each holds the temperatures of DAYS, and 24 mm of rain a day
    "plain": lines("date,temperature,rain\n", (f"{d},{c},24" for d, c in DAYS)),
    "newest first": lines("Date,Temp (°C),Rain (mm)\n", (f"{d},{c},24" for d, c in DAYS[::-1])),
    "title and comment": lines(
        "Temperature by day\ndate,temp (°C),rain\n#2024-01-11,9,9\n",
        (f"{d},{c},24" for d, c in DAYS),
    ),
    "row of units": lines(
        "date,temp,rain\n-,Fahrenheit,mm\n", (f"{d},{c * 1.8 + 32},24" for d, c in DAYS)
    ),
    "spaces": lines("date temp rain\n", (f"{d} {comma(c)} 24" for d, c in DAYS)),
    "spreadsheet": lines(
        "Estação 3;;\n\nData;Temperatura;Chuva\n", (f"{d:%d/%m/%Y};{comma(c)};24" for d, c in DAYS)
    ),
    "american": lines(
        "date,temperature (°F),rain (in)\n",
        (f"{d:%m/%d/%y},{c * 1.8 + 32},{24 / 25.4}" for d, c in DAYS),
    ),
    "month names": lines(
        "date\ttmin\ttmax\train\n", (f"{d:%d-%b-%Y}\t{c - 4}\t{c + 4}\t24" for d, c in DAYS)
    ),
    "serial days": lines(
        "date,temp,rain\n", (f"{45301 + n},{c},24" for n, (_, c) in enumerate(DAYS))
    ),
    "inmet since 2019": lines(
        INMET.format("Data;Hora UTC"),
        (f"{d:%Y/%m/%d};{h:02}00 UTC;1;{comma(c)};9;" for d, h, c in HOURS),
    ),
    "inmet before 2019": lines(
        INMET.format("DATA (YYYY-MM-DD);HORA (UTC)"),
        (f"{d};{h:02}:00;1;{comma(c)};-9999;" for d, h, c in HOURS),
    ),
    "inmet resaved": lines(
        INMET.format("Data;Hora UTC"),
        (f"{d:%d/%m/%Y};{100 * h};1;{comma(c)};9" for d, h, c in HOURS),
    ),
    "bdmep": lines(
        "Nome: X\nData Inicial: 2024-01-10\n\nData Medicao;PRECIPITACAO TOTAL, DIARIO (AUT)(mm);"
        "TEMPERATURA MEDIA, DIARIA (AUT)(°C);VENTO, VELOCIDADE MEDIA DIARIA (AUT)(m/s);\n",
        (f"{d};24;{c};null;" for d, c in DAYS),
    ),
    "power": lines(
        POWER + "YEAR,MO,DY,T2M_MAX,T2M,PRECTOTCORR\n",
        (f"2024,1,{d.day},40,{c},24" for d, c in DAYS),
    ),
    "power by day of year": lines(
        POWER + "YEAR,DOY,T2M,PRECTOTCORR\n", (f"2024,{d.day},{c},24" for d, c in DAYS)
    ),
    "power hourly": lines(
        POWER + "YEAR,MO,DY,HR,T2M,PRECTOTCORR\n",
        (f"2024,1,{d.day},{h},{c},1" for d, h, c in HOURS),
    ),
    "open-meteo": lines(
        "latitude,longitude\n-19.9,-43.9\n\n"
        "time,temperature_2m (°C),precipitation (mm),rain (mm)\n",
        (f"{d}T{h:02}:00,{c},1,1" for d, h, c in HOURS),
    ),
}


def climate(folder, text, days=6, start=FIRST, encoding="utf-8", used=("rain",), **options):
    (folder / "weather.csv").write_bytes(text.encode(encoding, errors="replace"))
    return build_climate(Weather(file=folder / "weather.csv", **options), start, days, used)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
@pytest.mark.parametrize("kind", FILES)
def test_every_form_gives_the_same_weather(tmp_path, kind, encoding):
    found = climate(tmp_path, FILES[kind], encoding=encoding)
    assert [found.series["temperature"](n + 0.5) for n in range(6)] == pytest.approx(
        [c for _, c in DAYS]
    )
    assert found.series["rain"](2) == pytest.approx(24)
    assert not found.warnings


@pytest.mark.parametrize("marker", ["", "NA", "null", "-9999", "-999.0"])
def test_short_gaps_are_filled_and_reported(tmp_path, marker):
    found = climate(tmp_path, FILES["plain"].replace("22.5", marker))
    assert found.series["temperature"](2.5) == pytest.approx(22.5)
    assert "on 1 days of the run, the first 2024-01-12" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            FILES["plain"] + "2024-02-01,20,0\n",
            {"days": 9},
            "missing from 2024-01-16 to 2024-01-31",
        ),
        (
            FILES["plain"],
            {"days": 7},
            "covers 2024-01-10 to 2024-01-15.*needs 2024-01-10 to 2024-01-16",
        ),
        (
            FILES["plain"].replace("22.5", "225"),
            {},
            "line 4: 225 under 'temperature' is impossible",
        ),
        (FILES["plain"].replace("22.5", "22.05.00"), {}, "line 4: '22.05.00'.* is not a number"),
        (FILES["plain"].replace("01-12", "13-12"), {}, "line 4: '2024-13-12' is not a date"),
        (FILES["plain"].replace("01-12", "01-11"), {}, "line 4: the same date and time as line 3"),
        (
            "date,temp\n10/01/2024,20\n11/01/2024,21\n",
            {},
            "line 2: the date '10/01/2024' is ambiguous",
        ),
        ("date,humidity\n2024-01-10,80\n", {}, "no header line with a date and an air temperature"),
        (FILES["plain"], {"wind_fraction": 0.1}, "needs wind speed and direction"),
    ],
)
def test_doubtful_weather_is_refused_by_line_or_date(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        climate(tmp_path, text, **options)


def test_a_long_gap_outside_the_run_does_no_harm(tmp_path):
    assert not climate(tmp_path, FILES["plain"] + "2025-02-01,20,0\n").warnings


def test_the_date_order_can_be_given(tmp_path):
    text = "date,temp\n10/01/2024,20\n11/01/2024,21\n"
    found = climate(tmp_path, text, 2, None, used=(), date_order="day-first")
    assert (found.start, found.series["temperature"](1)) == (FIRST, 20.5)


def test_a_north_wind_drifts_south(tmp_path):
    text = lines(
        "date,temp,wind_speed_10m (km/h),wind_direction_10m (°)\n",
        (f"{d},20,3.6,0" for d, _ in DAYS),
    )
    series = climate(tmp_path, text, used=(), wind_fraction=1e-3).series
    assert (series["wind_east"](1), series["wind_north"](1)) == pytest.approx((0, -86.4))


def test_monthly_means_follow_the_calendar_and_repeat():
    weather = Weather(temperature=[float(month) for month in range(1, 13)])
    series = build_climate(weather, date(2023, 7, 1), 800, ()).series["temperature"]
    assert [series(15.5), series(15.5 + 366), series(183.99), series(184)] == [7, 7, 12, 1]


@pytest.mark.parametrize(
    ("name", "rows", "mean"),
    [
        ("INMET*", 8760, 20.54),
        ("*A201*", 8133, 26.86),
        ("*A521*", 6774, 22.01),
        ("*A807*", 8125, 18.40),
    ],
)
def test_real_stations_give_their_means(name, rows, mean):
    station = read_station(real_file(name))
    assert (len(station.times), round(station.mean_temperature, 2)) == (rows, mean)
    if name == "INMET*":
        assert np.nansum(station.readings["rain"]) == pytest.approx(1873.0)


def test_the_real_damaged_file_is_refused_by_line():
    with pytest.raises(InputError, match=r"line 13: '26\.00\.00'"):
        read_station(real_file("damaged-open-meteo.csv"))


@settings(max_examples=200)
@given(
    st.sampled_from(sorted(FILES)),
    st.integers(0, 400),
    st.integers(0, 12),
    st.text(max_size=8) | st.text('0123456789,;.:/-"\n e', max_size=8),
)
def test_any_damage_gives_weather_or_a_clear_error(tmp_path, kind, at, length, text):
    try:
        found = climate(tmp_path, FILES[kind][:at] + text + FILES[kind][at + length :], 2)
    except InputError as error:
        assert "weather" in str(error)
    else:
        assert -60 <= found.series["temperature"](1) <= 60


@pytest.mark.parametrize(
    ("title", "column", "value"),
    [
        ("", "rain (mm)", 0.25),
        ("", "rain (mm/h)", 0.25),
        ("", "rain (mm/day)", 6),
        ("", "rain (inches)", 0.25 / 25.4),
        ("PRECTOTCORR  Precipitation Corrected (mm/hour)\n", "PRECTOTCORR", 0.25),
        ("PRECTOTCORR  Precipitation Corrected (mm/day)\n", "PRECTOTCORR", 6),
    ],
)
def test_hourly_rain_may_be_a_depth_or_a_rate(tmp_path, title, column, value):
    rows = "".join(f"{day} {hour}:00,{celsius},{value}\n" for day, hour, celsius in HOURS)
    found = climate(tmp_path, f"{title}date,temperature,{column}\n{rows}")
    assert found.series["rain"](2.5) == pytest.approx(6)


def test_wind_units_are_converted_or_refused(tmp_path):
    def east(column, value):
        rows = "".join(f"{day},{celsius},{value},270\n" for day, celsius in DAYS)
        text = f"date,temperature,{column},wind direction\n{rows}"
        return climate(tmp_path, text, used=(), wind_fraction=1e-4).series["wind_east"](2)

    for unit, value in {"": 1, "(kph)": 3.6, "(km/h) mean": 3.6, "(knots)": 1.944}.items():
        assert east(f"wind speed {unit}", value) == pytest.approx(8.64, rel=1e-3)
    with pytest.raises(InputError, match=r"give 'wind speed \(ft/s\)' in m/s"):
        east("wind speed (ft/s)", 3)

"""Weather files that look like something that they are not."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from aedes_fem import InputError
from aedes_fem.scenario.weather import build_climate
from aedes_fem.scenario.weather.section import Weather

START = datetime(2023, 3, 5)
ERA5 = "valid_time,t2m,tp"


def steady(header, cells):
    return f"date,{header}\n" + "".join(f"2023-03-0{day},{cells}\n" for day in range(5, 9))


def timed(header, cells, hours):
    return f"{header}\n" + "".join(f"{START + timedelta(hours=h)},{cells(h)}\n" for h in hours)


def era5(millimetres, hours):
    return timed(ERA5, lambda hour: f"293.15,{millimetres(hour) / 1000}", hours)


def climate(folder, *texts, days=4, used=("temperature", "rain"), **keys):
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, encoding="utf-8")
    return build_climate(Weather(file=paths, **keys), None, days, used)


def daily(weather, name):
    return pytest.approx(weather.series[name].on(np.arange(4) + 0.5).tolist())


@pytest.mark.parametrize(
    ("header", "cells", "warned"),
    [
        ("rain,temp,wdsp", "2.54,20,8", False),
        ("temp,wdsp,mxspd,prcp", "20,3,5,2.54", True),
        ("STNID,TEMP,TEMP_ATTRIBUTES,WDSP,PRCP", "123450-99999,20,24,3,2.54", False),
        ("STATION,TEMP,TEMP_ATTRIBUTES,PRCP", "12345099999,68,24,0.1", False),
        ("stn,wban,temp,count_temp,prcp", "123450,99999,68,24,0.1", False),
        ("tavg,prcp,wspd,wpgt", "20,2.54,18,", False),
        ("temp,tp,latitude,longitude,rain", "20,7,1,1,2.54", False),
        ("temp,Precipitación diaria (mm)", "20,2.54", False),
        ("temp,Total daily rainfall (in)", "20,0.1", False),
    ],
)
def test_a_source_is_known_only_by_signs_of_its_own(tmp_path, header, cells, warned):
    weather = climate(tmp_path, steady(header, cells))
    assert (daily(weather, "temperature"), daily(weather, "rain")) == ([20] * 4, [2.54] * 4)
    assert bool(weather.warnings) == warned


@pytest.mark.parametrize(
    ("texts", "keys", "message"),
    [
        ([steady("station,temp", "12345099999,20")], {}, "does not say in which unit 'temp'"),
        ([steady("temp,prcp,frshtt", "20,2,0")], {"units": {"temperature": "C"}}, "converted too"),
        (["fecha,tmax,tmin,nombre\n03/05/2023,25,15,x"], {}, "ambiguous"),
        (
            ["Date time,Location,Minimum temperature,Temperature\n03/05/2023,x,15,20"],
            {"units": {"temperature": "C"}},
            "ambiguous",
        ),
        ([steady("temp,wet", "20,1")], {}, "uses rain.*'date', 'temp', 'wet'.*columns.rain"),
        ([era5(lambda h: max(0, h - 92), range(96))], {}, "hourly or running.*m accumulated"),
        (
            [era5(lambda h: h % 2, range(48)), era5(lambda h: (h - 1) % 24, range(48, 96))],
            {},
            "some",
        ),
    ],
)
def test_what_cannot_be_told_is_asked(tmp_path, texts, keys, message):
    with pytest.raises(InputError, match=message):
        climate(tmp_path, *texts, **keys)


@pytest.mark.parametrize(
    "texts",
    [
        [steady("temp (F),rain", "68,1")],
        [steady("t2m,rain", "293.15,1")],
        [steady("rain", "1"), steady("temp (K)", "293.15")],
    ],
)
def test_rain_needs_a_unit_beside_a_temperature_that_is_not_celsius(tmp_path, texts):
    with pytest.raises(InputError, match=r"weather\.units\.rain"):
        climate(tmp_path, *texts)
    assert not climate(tmp_path, *texts, used=["temperature"]).warnings
    assert daily(climate(tmp_path, *texts, units={"rain": "mm"}), "rain") == [1] * 4


@pytest.mark.parametrize(
    ("total", "step", "keys", "rain"),
    [
        (lambda h: 20 * (39 <= h <= 48), 1, {}, [0, 20, 0, 0]),
        (lambda h: 5 * (25 <= h <= 48), 1, {}, [0, 5, 0, 0]),
        (lambda h: h % 24 or 24, 6, {"units": {"rain": "m accumulated"}}, [24] * 4),
    ],
)
@pytest.mark.parametrize("join", [42, 48])
def test_running_rain_carries_on_from_file_to_file(tmp_path, total, step, keys, rain, join):
    texts = era5(total, range(join, 97, step)), era5(total, range(0, join, step))
    weather = climate(tmp_path, *texts, **keys)
    assert (daily(weather, "rain"), weather.warnings) == (rain, [])


@pytest.mark.parametrize(
    ("flag", "warning"), [("H", "filled gaps in rain as dry on 1 days"), ("I", "saw rain: 1 of 4")]
)
def test_rain_that_gsod_did_not_measure_is_reported(tmp_path, flag, warning):
    text = steady("TEMP,PRCP,PRCP_ATTRIBUTES,FRSHTT", f"68,0.00,{flag},0")
    with pytest.raises(InputError, match="rain is missing"):
        climate(tmp_path, text)
    weather = climate(tmp_path, text.replace(f",{flag},", ",G,", 3))
    assert warning in weather.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "DATE,TAVG,PRCP,MDPR,DAPR\n20230305,200,20,,\n20230306,200,,,\n20230307,200,,,\n"
        "20230308,200,,600,3",
        "ID,DATE,ELEMENT,DATA_VALUE\nX,20230305,PRCP,20\nX,20230308,MDPR,600\nX,20230308,DAPR,3\n"
        + "".join(f"X,2023030{day},TAVG,200\n" for day in range(5, 9)),
    ],
)
def test_rain_of_several_days_is_shared_among_them(tmp_path, text):
    weather = climate(tmp_path, text, units={"temperature": "0.1 C"})
    assert (daily(weather, "rain"), weather.warnings) == ([2, 20, 20, 20], [])


def test_meteostat_gives_its_wind_in_kilometres_an_hour(tmp_path):
    text = steady("tavg,prcp,wdir,wspd,wpgt", "20,0,270,18,")
    weather = climate(tmp_path, text, wind_fraction=1 / 86400)
    assert (daily(weather, "wind_east"), weather.warnings) == ([5] * 4, [])


def test_a_wind_of_unknown_unit_is_warned_of_if_it_is_used(tmp_path):
    text = steady("temp,rain,wind speed,wind direction", "20,0,18,270")
    assert not climate(tmp_path, text).warnings
    assert "taken to be in m/s" in climate(tmp_path, text, wind_fraction=0.1).warnings[0]


@pytest.mark.parametrize("evening", [18, 19, 21])
def test_readings_at_uneven_hours_count_equally(tmp_path, evening):
    celsius = {7: 20, 13: 30, evening: 25}
    hours = [hour for hour in range(96) if hour % 24 in celsius]
    header = "date,temp,rain (mm/h)"

    def cells(hour):
        return f"{celsius[hour % 24]},1"

    weather = climate(tmp_path, timed(header, cells, hours))
    assert (daily(weather, "temperature"), daily(weather, "rain")) == ([25] * 4, [24] * 4)
    assert not weather.warnings
    weather = climate(tmp_path, timed(header, cells, hours[:4] + hours[5:]))
    assert "on 1 days of the run, the first 2023-03-06" in weather.warnings[0]


def test_readings_of_only_part_of_the_day_are_warned_of(tmp_path):
    text = timed("date,temp,rain", lambda _: "20,0", [h for h in range(96) if h % 24 in (9, 15)])
    assert "within 6 hours" in climate(tmp_path, text).warnings[0]


def test_rain_may_be_read_at_one_of_the_days_readings(tmp_path):
    hours = [hour for hour in range(96) if hour % 24 in (0, 12, 18)]
    text = timed("date,temp,rain", lambda hour: "20,4" if hour % 24 == 12 else "20,", hours)
    weather = climate(tmp_path, text)
    assert (daily(weather, "rain"), weather.warnings) == ([4] * 4, [])


def test_a_rate_that_is_read_more_often_for_a_while_is_not_counted_twice(tmp_path):
    hours = [*range(12), *range(12, 96, 3)]
    weather = climate(tmp_path, timed("date,temperature,rain (mm/h)", lambda _: "25,1", hours))
    assert weather.series["rain"].values == pytest.approx([24] * 4)

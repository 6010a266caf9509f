"""Weather is judged by its values: running totals, months, single hours and unused columns."""

import random
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from support import real_file

from aedes_fem import InputError
from aedes_fem.inputs.tables.column_use import recorded_columns
from aedes_fem.inputs.weather.running import Kind, kind_of
from aedes_fem.inputs.weather.station import read_station
from aedes_fem.scenario.weather import build_climate
from aedes_fem.scenario.weather.section import Weather

START = datetime(2021, 5, 1)
MONTHS = [date(2021, month, 1) for month in range(1, 13)]


def climate(folder, header, rows, days=5, used=("temperature", "rain"), start=None, **keys):
    path = folder / "weather.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return build_climate(Weather(file=path, **keys), start, days, used)


def each_day(*cells, days=10):
    """Return rows from the cells, each of which is a constant or a list that repeats."""
    columns = [cell if isinstance(cell, list) else [cell] for cell in cells]
    return [
        [START.date() + timedelta(day), *(column[day % len(column)] for column in columns)]
        for day in range(days)
    ]


def showers(days=12, per_day=24):
    """Return the mm in each step: a shower of three steps at another time on most days."""
    rain = np.zeros((days, per_day))
    for day in range(1, days - 1):
        if day % 4:
            first = (7 * day) % (per_day - 3)
            rain[day, first : first + 3] = [1.5, 4, 0.5]
    return rain.ravel()


def timed(values, first_hour=0, per_day=24, zone="", temperature=24):
    first = START + timedelta(hours=first_hour)
    return [
        (f"{first + timedelta(row / per_day)}{zone}", temperature, round(value, 7))
        for row, value in enumerate(values)
    ]


def total(weather):
    return pytest.approx(weather.series["rain"].values.sum())


@pytest.mark.parametrize("per_day", [8, 24, 144])
@pytest.mark.parametrize("first_hour", [0, 1, 9, 22])
@pytest.mark.parametrize("dip", [0, 0.1])
def test_running_rain_is_taken_apart_whenever_it_starts_again(tmp_path, per_day, first_hour, dip):
    rain = showers(per_day=per_day)
    totals = rain.reshape(-1, per_day).cumsum(axis=1)
    totals[:, -2] -= dip * (totals[:, -3] == 6)
    weather = climate(tmp_path, "date,temp,rain", timed(totals.ravel(), first_hour, per_day))
    assert total(weather) == rain.sum()
    assert "'rain' is read as a total" in " ".join(weather.description)


def test_running_rain_keeps_to_utc_when_the_local_clock_changes(tmp_path):
    totals = showers().reshape(-1, 24).cumsum(axis=1).ravel() / 1000
    rows = timed(totals[:150], -3, zone="-04:00", temperature=297)
    rows += timed(totals[150:], 146, zone="-05:00", temperature=297)
    assert total(climate(tmp_path, "valid_time,t2m,tp", rows)) == showers().sum()


def test_rain_of_each_step_is_left_as_it_is(tmp_path):
    every_afternoon = [2.0 * (14 <= hour % 24 <= 16) for hour in range(240)]
    for rain in (showers(), every_afternoon, [0.5] * 240):
        weather = climate(tmp_path, "date,temp,rain", timed(rain))
        assert (total(weather), weather.warnings) == (sum(rain), [])


@pytest.mark.parametrize("per_day", [1, 24])
def test_a_total_that_never_starts_again_is_asked_about(tmp_path, per_day):
    rain = showers() if per_day == 24 else np.tile([0, 3.0, 0, 1], 8)
    rows = timed(200 + rain.cumsum(), per_day=per_day)
    with pytest.raises(InputError, match=r'hardly ever falls.*"mm accumulated"'):
        climate(tmp_path, "date,temp,rain", rows)
    weather = climate(tmp_path, "date,temp,rain", rows, units={"rain": "mm accumulated"})
    assert total(weather) == rain.sum()


def test_too_few_running_totals_to_tell_are_warned_of_until_a_key_settles_it(tmp_path):
    rows = timed([0] * 32 + [1, 2] + [3] * 12 + [0] * 74)
    assert '"mm per row"' in climate(tmp_path, "date,temp,rain", rows).warnings[0]
    for unit, rain in (("mm per row", 39), ("mm accumulated", 3)):
        weather = climate(tmp_path, "date,temp,rain", rows, days=4, units={"rain": unit})
        assert (total(weather), weather.warnings) == (rain, [])


def test_no_stretch_of_real_rain_looks_like_a_total_and_its_totals_all_do():
    station = read_station(real_file("INMET*"))
    assert not station.warnings + station.rain_warnings
    moments = [(clock, 0.0) for clock in station.times]
    rain = np.nan_to_num(station.readings["rain"])
    for first in range(0, 8000, 233):
        for hours in (48, 168, 720):
            stretch = dict(zip(moments[first:], rain[first : first + hours], strict=False))
            assert kind_of(stretch, expected=False) is Kind.STEPS
        totals = rain[first : first + 720].reshape(-1, 24).cumsum(axis=1).ravel()
        running = dict(zip(moments[first:], totals, strict=False))
        assert kind_of(running, expected=False) is Kind.DAILY_TOTAL


@pytest.mark.parametrize(
    ("header", "row", "keys", "february"),
    [
        ("date,temp,rain (mm/day)", lambda d: (d, d.month, 4), {}, 4),
        ("date,temp,rain (mm/month)", lambda d: (f"{d:%Y-%m}", d.month, 14), {}, 0.5),
        ("date,temp,rain", lambda d: (d.replace(day=15), d.month, 140), {}, 5),
        ("year,month,temp,rain", lambda d: (d.year, d.month, d.month, 140), {}, 5),
        ("date,temp,rain", lambda d: (d, d.month, 7), {"units": {"rain": "mm/month"}}, 0.25),
        ("date,temp,rain", lambda d: (d, d.month, 7), {"units": {"rain": "mm/day"}}, 7),
    ],
)
def test_a_month_holds_for_all_its_days(tmp_path, header, row, keys, february):
    weather = climate(tmp_path, header, map(row, MONTHS), days=365, **keys)
    assert (weather.start, weather.warnings) == (MONTHS[0], [])
    assert weather.series["temperature"].values[[30, 31, 58, 59, 364]].tolist() == [1, 2, 2, 3, 12]
    assert weather.series["rain"].values[31:59] == pytest.approx([february] * 28)


def test_a_weekly_rate_of_rain_holds_for_its_week(tmp_path):
    rows = each_day(24, [3] * 7 + [1] * 7, days=28)[::7]
    weather = climate(tmp_path, "date,temp,rain (mm/day)", rows, days=28)
    assert weather.series["rain"].values.tolist() == ([3] * 7 + [1] * 7) * 2


def test_faulty_extremes_leave_the_gaps_of_the_mean(tmp_path):
    weather = climate(tmp_path, "date,temp,tmin,tmax,rain", each_day([21, ""], 18, 280, 0))
    assert weather.series["temperature"](1.5) == 21
    assert "280 under 'tmax' is impossible" in " ".join(weather.warnings)


def test_small_rain_of_months_may_be_sums_or_means(tmp_path):
    with pytest.raises(InputError, match=r'1,461 mm a year.*48 mm.*"mm/day".*"mm/month"'):
        climate(tmp_path, "date,temp,rain", [(month, 24, 4) for month in MONTHS])
    rows = [(f"{month} 00:00", 297, 0.004) for month in MONTHS]
    weather = climate(tmp_path, "valid_time,t2m,tp", rows)
    assert total(weather) == 4 * 365
    assert ["It is read as means" in warning for warning in weather.warnings] == [True]
    with pytest.raises(InputError, match=r'96 mm of rain a day.*"m/day"'):
        climate(tmp_path, "valid_time,t2m,tp", rows, units={"rain": "m/h"})


def test_a_mean_day_of_each_month_holds_for_all_its_days(tmp_path):
    rows = [(f"{d} {hour}:00", 24, 0.3 * (hour % 2)) for d in MONTHS for hour in range(24)]
    weather = climate(tmp_path, "date,temp,rain", rows, days=365)
    assert (total(weather), weather.warnings) == (3.6 * 365, [])


def test_the_sums_of_months_in_a_table_of_days(tmp_path):
    rows = [[day, 24, 62 * (day.day == 1)] for day, _ in each_day(0, days=123)]
    assert "same day of 4 months" in climate(tmp_path, "date,temp,rain", rows).warnings[0]
    weather = climate(tmp_path, "date,temp,rain", rows, units={"rain": "mm/month"})
    assert (total(weather), weather.series["rain"](9), weather.warnings) == (248, 2, [])


@pytest.mark.parametrize(
    ("temperature", "rain", "warning"),
    [
        (24, [40, 60, 20], "40 mm of rain a day over 366 days"),
        (24, [0, 0.004, 0.02], "never more than 0.02 mm"),
        (24, [0] * 365 + [1950], "1,950 mm of rain on 2022-05-01"),
        (39, [0, 3], "hot enough to be °F or a daily maximum"),
        ([27] * 99 + [0], [0, 3], "from 27.0 to 0.0 °C on 2021-08-08"),
    ],
)
def test_weather_that_no_place_has_is_warned_of(tmp_path, temperature, rain, warning):
    weather = climate(tmp_path, "date,temp,rain", each_day(temperature, rain, days=366))
    assert warning in weather.warnings[0]


@pytest.mark.parametrize("rain", [[0] * 20 + [0.1, 0.2], [0, 60, 12, 35, 0, 48]])
def test_a_desert_and_a_rain_forest_pass(tmp_path, rain):
    assert not climate(tmp_path, "date,temp,rain", each_day(29, rain, days=366)).warnings


@pytest.mark.parametrize(
    ("name", "celsius", "hour", "keys", "is_warned"),
    [
        ("temp", 24, " 15:00", {}, True),
        ("t2m", 297, " 00:00", {}, True),
        ("t2m", 297, "", {}, False),
        ("temp", 24, " 00:00", {}, False),
        ("temperature_2m_mean", 24, " 03:00", {}, False),
        ("t2m", 297, " 15:00", {"units": {"temperature": "K mean"}}, False),
    ],
)
def test_one_hour_is_not_the_mean_of_a_day(tmp_path, name, celsius, hour, keys, is_warned):
    rows = [(f"{day}{hour}", value) for day, value in each_day(celsius)]
    weather = climate(tmp_path, f"date,{name}", rows, used=["temperature"], **keys)
    assert ("one hour is not the day's mean" in " ".join(weather.warnings)) == is_warned


@pytest.mark.parametrize(
    ("header", "other", "keys", "rain", "is_warned"),
    [
        ("rain (mm),showers (mm)", [0, 3.5], {}, 22.5, False),
        ("precipitation (mm),showers (mm)", [0, 0.5], {}, 5, False),
        ("rain (mm),storms (mm)", [0, 3.5], {}, 5, True),
        ("rain,x7", [0, 3.5], {}, 5, True),
        ("rain,x7", [0, 3.5], {"columns": {"rain": "rain + x7"}}, 22.5, False),
        ("rain,x7", [0, 3.5], {"columns": {"rain": "rain"}}, 5, False),
        ("rain (mm),pan (mm)", [4.1, 3.5], {}, 5, False),
        ("rain,sunshine", [8.5, 0], {}, 5, False),
        ("rain,precipitation_hours (h)", [0, 3], {}, 5, False),
    ],
)
def test_another_kind_of_rain_is_added_or_warned_of(tmp_path, header, other, keys, rain, is_warned):
    weather = climate(tmp_path, f"date,temp,{header}", each_day(24, [0, 1], other), **keys)
    assert (total(weather), bool(weather.warnings)) == (rain, is_warned)


def test_the_columns_that_were_used_are_recorded_for_every_run(tmp_path):
    for _ in range(2):
        with recorded_columns() as uses:
            climate(tmp_path, "Day,Temp,RH,Rain", each_day(24, 80, 1))
        assert uses[0].used == (("Day", "date"), ("Temp", "temperature"), ("Rain", "rain"))
        assert uses[0].unused == ("RH",)


def test_columns_that_describe_another_are_passed_over(tmp_path):
    header = "date,tmin_origin,tmin (C),tmax,tmax_qc,rain"
    weather = climate(tmp_path, header, each_day("model", 18, 28, 1, 0))
    assert (weather.series["temperature"](2), weather.warnings) == (23, [])


def test_the_extremes_stand_in_on_days_without_a_mean(tmp_path):
    weather = climate(tmp_path, "date,tavg,tmin,tmax,rain", each_day([21, ""], 18, 28, 0))
    assert (weather.series["temperature"].values.tolist(), weather.warnings) == ([21, 23] * 5, [])


@pytest.mark.parametrize(("mean", "celsius"), [(22, 22), ("", 23)])
def test_a_day_may_be_split_over_rows(tmp_path, mean, celsius):
    rows = []
    for day, _ in each_day(0):
        rows += [(day, "0000", "", 28, "", mean), (day, "1200", 2, "", 18, "")]
        rows += [(day, "1800", "", "", "", "")]
    weather = climate(tmp_path, "Data,Hora,Chuva,TempMaxima,TempMinima,Temp Comp Media", rows)
    assert (weather.series["temperature"](3), total(weather), weather.warnings) == (celsius, 20, [])


def test_a_long_spell_without_a_report_of_rain_is_dry(tmp_path):
    rows = each_day(77, [0.5] + [0] * 19, ["G"] + ["I"] * 19, 0, days=21)
    weather = climate(tmp_path, "DATE,TEMP,PRCP,PRCP_ATTRIBUTES,FRSHTT", rows, days=21)
    assert total(weather) == 25.4
    assert "19 of 21" in weather.warnings[0]


def test_a_table_of_points_gives_the_nearest_land(tmp_path):
    rows = each_day("", 10, 100.0) + each_day(24, 10, 100.1) + each_day(30, 10, 100.2)
    weather = climate(tmp_path, "date,temp,lat,lon", rows, used=["temperature"], station=[100, 10])
    assert weather.series["temperature"](1) == 24
    assert "nearest land is used, 11.0 km" in " ".join(weather.description)


@pytest.mark.parametrize(("value", "unit"), [(297, "K"), (75, "F"), (240, "0.1 C")])
def test_impossible_temperatures_are_refused_with_the_unit_that_fits(tmp_path, value, unit):
    with pytest.raises(InputError, match=f'temperature = "{unit}".*units.rain too'):
        climate(tmp_path, "date,temp,rain", each_day(value, 0))


def test_the_remedies_for_a_long_gap_work(tmp_path):
    rows = each_day([24] * 3 + [""] * 9 + [24] * 12, 0, days=24)
    with pytest.raises(InputError, match=r"longest_gap = 9, or .* 2021-05-13, or .* days = 3"):
        climate(tmp_path, "date,temp,rain", rows, days=10)
    for keys in ({"longest_gap": 9}, {"start": date(2021, 5, 13)}, {"days": 3}):
        weather = climate(tmp_path, "date,temp,rain", rows, **({"days": 10} | keys))
        assert weather.series["temperature"](1) == 24


def random_columns(chance):
    """Return a month of columns that are read, and of others that must change nothing."""
    count = 30

    def draw(low, high):
        return [round(chance.uniform(low, high), 1) for _ in range(count)]

    is_wet = [day % 3 == 1 for day in range(count)]
    read = {
        "date": [START.date() + timedelta(day) for day in range(count)],
        "temperature": draw(24, 26),
        "tmin": draw(18, 20),
        "tmax": draw(30, 32),
        "rain": np.multiply(draw(0.5, 9), is_wet).tolist(),
        chance.choice(["showers", "showers_sum (mm)"]): np.multiply(draw(0.1, 4), is_wet).tolist(),
    }
    extra = {
        "humidity (%)": draw(50, 99),
        "pressure": draw(990, 1020),
        "dew point": draw(12, 19),
        "evaporation (mm)": draw(0, 6),
        "observer": ["Ana"] * count,
        "tmin_source": ["gauge"] * count,
        "rain_flag": [day % 2 for day in range(count)],
    }
    return read, extra


@pytest.mark.parametrize("seed", range(60))
def test_changed_columns_give_the_same_weather_or_a_message(tmp_path, seed):
    def outcome(columns):
        weather = climate(tmp_path, ",".join(columns), zip(*columns.values(), strict=True))
        values = [weather.series[name].values.tolist() for name in ("temperature", "rain")]
        return values, weather.warnings

    chance = random.Random(seed)
    read, extra = random_columns(chance)
    expected, warnings = outcome(read)
    assert not warnings
    columns = [*read.items(), *chance.sample(sorted(extra.items()), chance.randint(0, 5))]
    chance.shuffle(columns)
    assert outcome(dict(columns)) == (expected, [])
    renamed = chance.sample(sorted(read), chance.randint(1, 2))
    names = {name: f"{chance.choice(['v', 'obs ', 'kolom_'])}{n}" for n, name in enumerate(renamed)}
    try:
        values, warnings = outcome({names.get(name, name): cells for name, cells in columns})
    except InputError as error:
        assert "weather.columns" in str(error)
    else:
        assert values == expected or "weather.columns" in " ".join(warnings)

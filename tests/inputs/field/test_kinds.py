"""Rates, shares and cases, their periods and places, rows to come, and several tables."""

import os
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.geometry.frame import WGS84, Frame
from aedes_fem.scenario.identity import identity
from aedes_fem.scenario.observation_tables import read_tables
from aedes_fem.studies.fit.ranges import ranges_of

CITY = Frame.about(WGS84, 120.21, 23.01)
START = date(2023, 1, 1)  # a Sunday
ZONES = ["c1", "c7", "c17", "Park"]
AREAS = [{"name": name, "where": {"circle": [5, 5, 2]}} for name in ("in 1", "out 1", "core")]
RATE = {"columns": {"rate": "v"}}
SHARE = {"columns": {"share": "v"}}
REAL = Path(os.environ.get("AEDES_FEM_REAL_DATA", "/nowhere")) / "field"
needs_real = pytest.mark.skipif(not REAL.exists(), reason="needs AEDES_FEM_REAL_DATA")


def scenario_with(observations, folder, **keys):
    content = {
        "model": "thermal",
        "days": 2500,
        "domain": {"rectangle": [10, 10]},
        "dengue": {"people": 0.01},
        "area": AREAS,
        "observations": observations,
    }
    return Scenario.from_dict(content | keys, folder)


@pytest.fixture
def tables(tmp_path):
    """Write t0.csv, t1.csv and so on from texts whose rows are parted by |, and read them."""

    def tables(texts, observations, start=START, **keys):
        for number, text in enumerate(texts):
            (tmp_path / f"t{number}.csv").write_text(text.replace("|", "\n"))
        return read_tables(scenario_with(observations, tmp_path, **keys), CITY, start, ZONES)

    return tables


@pytest.fixture
def read(tables):
    def read(*texts, **keys):
        (named,) = tables(texts, {"file": "t?.csv", **keys})
        return named.table

    return read


def said(table, words):
    return any(words in note for note in table.notes)


@pytest.mark.parametrize(
    ("text", "keys", "since", "days", "note"),
    [
        ("Date,v|2023-06,.5|2023-13,1", RATE, [34, 83], [41, 90], "taken as the year and week"),
        ("d,v|2023-06,.5", {"columns": {"rate": "v", "week": "d"}}, [34], [41], "Sunday to"),
        ("d,cases|2023-02,5|2023-03,1", {"columns": {"month": "d"}}, [31, 59], [59, 90], "whole"),
        ("year,month,cases|2024,Feb,5", {}, [396], [425], "the whole of its 'month'"),
        ("month,cases|2023-02-01,5", {}, [31], [59], "the whole of its 'month'"),
        ("yearweek,cases|202306,5", {}, [35], [42], "Sunday to"),
        ("week_ending,cases|2023-02-11,5", {}, [35], [42], "7 days up to"),
        ("week_ending,cases|2023-02-11,5", {"columns": {"week": "week_ending"}}, [35], [42], "7"),
        ("Week start,cases|2023-02-05,5", {}, [35], [42], "7 days from"),
        ("day,cases|14,5|28,0|42,1|70,3", {}, [0, 14, 28, 56], [14, 28, 42, 70], "of the 14 days"),
        ("day,cases|3,5|10,2", {"period": 7}, [3], [10], "begins before the run"),
        ("since,day,cases|1,10,5|11,20,2", {}, [0, 10], [10, 20], "both its first and its last"),
        ("since,day,cases|1,1,5|2,2,2", {}, [0, 1], [1, 2], "both its first and its last"),
        ("since,day,cases|0,10,5|10,20,2", {"period": 3}, [0, 10], [10, 20], "period is not used"),
        ("day,v,nights|40,.5,140", RATE, [40], [40], "on its 'day' alone"),
        ("day,v|40,.5", SHARE, [40], [40], "on its 'day' alone"),
    ],
)
def test_the_period_of_a_row_is_known_or_said(read, text, keys, since, days, note):
    table = read(text, **keys)
    assert table.since.tolist() == since
    assert table.days.tolist() == days
    assert said(table, note)


def test_a_line_of_totals_does_not_hide_the_weeks(read):
    table = read("Date,v|2023-11,1|2023-12,2|2023-13,3|2023-14,4|Total,10", **RATE)
    assert table.observed.tolist() == [1, 2, 3, 4]
    assert said(table, "no date that can be read (1 row")


def test_a_week_53_of_the_other_calendar_is_pointed_out(tables):
    text = "week,count|2015-52,1|2015-53,2|2016-01,3"
    start = date(2015, 12, 1)
    (iso,) = tables([text], {"file": "t0.csv", "week_start": "monday"}, start)
    assert iso.table.days.tolist() == [26, 33, 40]
    (default,) = tables([text], {"file": "t0.csv"}, start)
    assert said(default.table, 'week 53 only with observations.week_start = "monday"')


@pytest.mark.parametrize(
    ("text", "keys", "shares"),
    [
        ("day,v|40,0.5|41,1|42,0", {}, [0.5, 1, 0]),
        ("day;v|40;0,5 %|41;80%|42;0", {}, [0.005, 0.8, 0]),
        ("day,v %|40,0.5|41,80", {"columns": {"share": "v %"}}, [0.005, 0.8]),
        ("day,v|40,0.5|41,80", {"percent": True}, [0.005, 0.8]),
        ("day,v|40,0.5|41,80|42,0.25", {"percent": False}, [0.5, 0.25]),
        ("day,sex,v|40,female,0.5|40,male,0.7", {}, [0.5]),
    ],
)
def test_shares_are_from_0_to_1(read, text, keys, shares):
    table = read(text, **(SHARE | keys))
    assert table.kind == "bare_share"
    assert table.observed == pytest.approx(shares)


def test_a_share_with_its_number_tested_gives_the_positives(read):
    table = read("day,v,n|40,33%,12", columns={"share": "v", "tested": "n"})
    assert [table.kind, *table.observed, *table.trials] == ["share", 4, 12]


def test_cases_are_not_chosen_by_sex_and_a_running_total_is_doubted(read):
    table = read("week,year,sex,cases|2,2023,male,4|3,2023,female,1")
    assert [table.kind, *table.observed] == ["cases", 4, 1]
    rising = "day,cases|" + "|".join(f"{day},{day**2}" for day in range(1, 12))
    assert said(read(rising), "running total")
    assert not said(read(f"{rising}|12,3"), "running total")


def test_places_get_the_names_of_the_scenario(read):
    table = read("day,p,count|40,7,1|40,park,2|40,17,3|47,07,4|47,,5", columns={"zone": "p"})
    assert [table.places[trap] for trap in table.traps] == ["c7", "Park", "c17", "c7"]
    assert said(table, "whose name ends in it") and said(table, "no zone (1 row")
    assert table.select(table.observed == 3).places == ["c17"]

    table = read("day,area,trap,count|40,core,A,1|40,core,B,2|40,in 1,A,3")
    assert table.place_kind == "area"
    assert table.places == ["core", "core", "in 1"]
    assert table.trap_names == ["A", "B", "A"]
    assert read("day,zone,count|40,north,1").places is None


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("day,count|40,1.375|41,2.5", {}, 'not a whole number.*columns.rate = "count"'),
        ("day,mean|40,1.5|41,0.25", {}, 'columns.rate = "mean"'),
        ("day,wMel|40,0.5", {"among": "females"}, 'columns.share = "wMel"'),
        ("date,v|2023-01,1|2023-02,1", RATE, 'a week or a month.*columns.week = "date"'),
        ("day,cases|40,1", {}, "which days the cases.*observations.period"),
        ("day,cases|40,1|47,1|50,1", {}, "which days the cases"),
        ("date,cases|2023-02-01,1|2023-03-01,1|2023-04-01,1", {}, "which days the cases"),
        ("epiweek,town,cases|202306,a,1|202306,b,1", {}, "line 2.*line 3.*same days"),
        ("day,cases|40,1|43,1", {"period": 7}, "same days"),
        ("day,v|40,0.5|41,80", SHARE, "line 3.*'80'.*observations.percent"),
        ("day,v|40,0.5|41,80%", SHARE, "line 2.*observations.percent"),
        ("day,v %|40,0.5", {"columns": {"share": "v %"}}, "observations.percent"),
        ("day,p,count|40,c7,1|40,8,1", {"columns": {"zone": "p"}}, "line 3.*no zone.*'c17'"),
        ("day,p,count|40,1,1", {"columns": {"area": "p"}}, "any of the areas 'in 1', 'out 1'"),
        ("day,count|40,|47,", {}, "no count"),
        ("", {"columns": {"rate": "v", "cases": "c"}}, "columns.rate or columns.cases"),
        ("", {"columns": {"zone": "v", "x": "c"}}, "columns.zone or columns.x"),
        ("", {"percent": True}, "named as columns.share"),
        ("epiweek,cases|202306,1", {"catch": 3}, "these observations are cases"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_key_to_write(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_cases_need_dengue(tables):
    with pytest.raises(InputError, match=r"observations.0: t0.csv has cases, which need \[dengue"):
        tables(["epiweek,cases|202306,1"], [{"file": "t0.csv"}], dengue=None)


def test_only_blank_rows_after_the_last_value_are_to_come(read):
    table = read(
        "day,trap,nights,count|10,a,3,1|17,a,3,|24,a,3,2|24,b,3,|31,a,,|31,b,5,NA|31,c,3,lost"
    )
    assert table.lines.tolist() == [2, 4, 6, 7]
    assert table.is_observed.tolist() == [True, True, False, False]
    assert table.effort.tolist() == [3, 3, 3, 5]
    assert said(table, "no count (3 rows") and said(table, "not fitted (2 rows")


@pytest.mark.parametrize(
    "texts",
    [
        ["day,trap,eggs|10,a,1|17,a,2", "day,trap,eggs|3,a,|10,a,|17,a,|24,a,"],
        ["day,trap,positive,tested|10,a,1,5|17,a,2,5|24,a,,"],
        ["day,trap,species,count|10,a,aegypti,1|10,a,,|17,a,aegypti,2|17,a,Culex,9|24,a,,"],
    ],
)
def test_rows_to_come_in_other_layouts(read, texts):
    table = read(*texts)
    assert table.days.tolist() == [10, 17, 24]
    np.testing.assert_array_equal(table.observed, [1, 2, np.nan])
    assert table.trials is None or table.trials.tolist() == [5, 5, 5]


@pytest.mark.parametrize("eggs", ["day,eggs|10,50", "day,stage,count|10,egg,50"])
def test_eggs_and_adults_are_separate_tables_and_a_catch_is_the_adults(tables, eggs):
    adults, ovitraps = tables([eggs, "day,females|10,2"], {"file": "t?.csv"}, fit={"catch": 30})
    assert [adults.name, adults.catch, *adults.table.observed] == ["adults", 30, 2]
    assert [ovitraps.name, ovitraps.catch, *ovitraps.table.observed] == ["eggs", None, 50]
    assert said(adults.table, "fit.catch is taken as the catch of 'adults'")
    assert not said(adults.table, "proportional")


def test_each_section_has_its_own_catch(tables):
    texts = ["day,females|10,2"] * 2
    sections = [{"name": "BG", "file": "t0.csv", "catch": 30}, {"file": "t1.csv"}]
    found = [(named.name, named.catch) for named in tables(texts, sections)]
    assert found == [("BG", 30), ("observations.1", None)]
    with pytest.raises(InputError, match=r"fit.catch may be the catch of 'BG', 'observations.1'"):
        tables(texts, sections, fit={"catch": 3})
    with pytest.raises(InputError, match=r"observations.0.catch or fit.catch"):
        tables(texts, sections[:1], fit={"catch": 3})


def test_a_list_of_sections_is_set_and_saved_and_does_not_change_the_run(tmp_path):
    bare = scenario_with(None, tmp_path)
    changes = {"observations.0.file": "a.csv", "observations.1.name": "b"}
    scenario = bare.with_changes(changes | {"observations.1.columns.rate": "v"})
    scenario.save(tmp_path / "saved.toml")
    first, second = Scenario.load(tmp_path / "saved.toml").observation_tables
    assert [first.file, second.name, second.columns] == [tmp_path / "a.csv", "b", {"rate": "v"}]
    assert identity(scenario) == identity(bare)
    with pytest.raises(InputError, match="'b' is used twice"):
        scenario.with_changes({"observations.0.name": "b"})


def test_a_catch_cannot_be_varied_as_if_it_changed_the_run(tmp_path):
    scenario = scenario_with([{"file": "a.csv"}], tmp_path)
    with pytest.raises(InputError, match="does not change a run"):
        ranges_of(scenario, {"observations.0.catch": [1, 50]})


def test_check_describes_each_table_in_its_own_unit(tmp_path):
    (tmp_path / "a.csv").write_text("day,v,p\n7,0.5,core\n14,0.25,in 1\n21,,core\n")
    sections = [
        {"name": "traps", "file": "a.csv", "columns": {"rate": "v", "area": "p"}},
        {"name": "tests", "file": "a.csv", "columns": {"share": "v"}},
    ]
    text = str(aedes_fem.check(scenario_with(sections, tmp_path, days=30, dengue=None)))
    assert "'traps': 2 rows from day 7 to 14 in 2 areas, with a mean of 0.375 for each trap" in text
    assert "'tests': 2 rows from day 7 to 14, with a mean share of 0.375" in text


@pytest.mark.parametrize("seed", range(30))
def test_a_weekly_series_is_read_alike_however_it_is_written(tables, seed):
    random = np.random.default_rng(seed)
    role = ("rate", "share", "cases")[seed % 3]
    first_sunday = date(2015, 11, 1) + timedelta(weeks=int(random.integers(8)))  # has a week 53
    sundays = [first_sunday + timedelta(weeks=week) for week in range(12)]
    heading, time_role, written = [
        ("When", "week", lambda sunday: "{}-{:02}".format(*sunday.isocalendar())),
        ("When", "week", lambda sunday: "{}{:02}".format(*sunday.isocalendar())),
        ("When", "week", lambda sunday: "{}-W{:02}".format(*sunday.isocalendar())),
        ("Week ending", "date", lambda sunday: f"{sunday:%d/%m/%Y}"),
        ("week_beginning", "date", lambda sunday: str(sunday - timedelta(days=6))),
    ][seed % 5]
    separator, mark = [(",", "."), (";", ","), ("\t", ".")][random.integers(3)]
    scale = 100 if role == "share" and random.random() < 0.5 else 1

    start = date(2015, 1, 1)
    expected = {}
    rows = []
    for week, sunday in enumerate(sundays):
        for number in (1, 7, 17):
            value = float(random.integers(900)) if role == "cases" else random.integers(101) / 100
            cell = f"{value * scale:g}".replace(".", mark) + ("%" if scale == 100 else "")
            is_blank = week >= 10 or (week < 9 and random.random() < 0.1)
            rows.append([written(sunday), str(number), "" if is_blank else cell])
            if week >= 10 or not is_blank:
                end = (sunday - start).days + (role == "cases")  # cases go on until midnight
                expected[end, f"c{number}"] = np.nan if is_blank else value
    order = random.permutation(3)
    lines = [[heading, "District", "Value"], *random.permutation(rows).tolist()]
    text = "|".join(separator.join(cells[column] for column in order) for cells in lines)

    columns = {time_role: heading, "zone": "District", role: "Value"}
    section = {"file": "t0.csv", "columns": columns, "week_start": "monday"}
    (named,) = tables([text], section, start)
    table = named.table
    keys = zip(table.days.tolist(), np.array(table.places)[table.traps].tolist(), strict=True)
    assert dict(zip(keys, table.observed, strict=True)) == pytest.approx(expected, nan_ok=True)
    assert len(table.days) == len(expected)
    assert (table.days - table.since == 7).all()


@needs_real
def test_the_files_of_three_cities_are_read_untouched():
    def read(file, year, **keys):
        scenario = scenario_with({"file": file, **keys}, REAL)
        zones = [f"c{number}" for number in range(1, 25)]
        return read_tables(scenario, CITY, date(year, 1, 1), zones)[0].table

    key_west = read(
        "key_west/keywest_week.csv", 2010, columns={"rate": "Ae_aegypti"}, week_start="monday"
    )
    assert [len(key_west.days), key_west.days[0], key_west.observed[2]] == [312, 9, 23 / 12]

    cases = read("tainan/dengue_2015.csv", 2015)
    assert [cases.kind, len(cases.days), cases.since[0], cases.days[0]] == ["cases", 50, 10, 17]
    eggs = read("tainan/ovitraps.csv", 2017, crs="EPSG:3826")
    assert [len(eggs.days), eggs.observed[0], eggs.effort[0]] == [7324 - 31, 29, 14]
    assert np.abs(eggs.positions).max() < 3000

    shares = read("yogyakarta/AWED_Data.csv", 2018, columns={"share": "wMel", "zone": "Cluster"})
    assert [len(shares.days), len(shares.places), shares.places[shares.traps[0]]] == [274, 24, "c1"]

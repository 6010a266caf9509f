import json
import os
from datetime import date
from pathlib import Path

import numpy as np
import pyproj
import pytest
from support import town

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.geometry.frame import WGS84, Frame
from aedes_fem.meshing.places.files import read_probes
from aedes_fem.scenario.identity import identity
from aedes_fem.scenario.observations_section import Observations
from aedes_fem.scenario.sections import Probe

CITY = Frame.about(WGS84, -40, -10)
START = date(2023, 1, 1)  # a Sunday
REAL = Path(os.environ.get("AEDES_FEM_REAL_DATA", "/nowhere")) / "field"
needs_real = pytest.mark.skipif(not REAL.exists(), reason="needs AEDES_FEM_REAL_DATA")


@pytest.fixture
def read(tmp_path):
    """Read tables whose rows are parted by |."""

    def read(*texts, frame=CITY, start=START, **keys):
        for number, text in enumerate(texts):
            (tmp_path / f"t{number}.csv").write_text(text.replace("|", "\n"))
        section = Observations.model_validate(
            {"file": "t?.csv", **keys}, context={"folder": tmp_path}
        )
        (table,) = section.read_tables(frame, start, 800, places={})
        return table

    return read


def said(table, words):
    return sum(words in note for note in table.notes) == 1


@pytest.mark.parametrize(
    ("text", "day", "since", "effort"),
    [
        ("date,count|2023-02-10,4", 40, 40, 1),
        ("day,count|40,4", 40, 40, 1),
        ("Dia;Ovos|20/02/2023;4", 50, 50, 1),
        ("eventDate,day,month,year,individualCount|2023-02-10,10,2,2023,4", 40, 40, 1),
        ("date,day,count|2023-02-10,10,4", 40, 40, 1),
        ("dia,mes,año,huevos|10,2,2023,4", 40, 40, 1),
        ("eventDate,count|2023-02-07/2023-02-10,4", 40, 37, 3),
        ("DateSet,DateCollected,count|7/2/23,13/2/23,4", 43, 37, 6),
        ("date;counting_date_collect;counting_eggs|2023-02-05;2023-02-10;4", 40, 35, 5),
        ("collection_date,trap_nights,num_trap,num_count|2023-02-10,3,2,4", 40, 37, 6),
        ("since,date,count|2022-12-28,2023-01-04,4", 3, -4, 7),
        ("Data Inicio;Data Fim;Aedes aegypti;Culex|2023-02-05;2023-02-11;4;9", 41, 34, 7),
        ("ano,semana,count|2023,6,4", 41, 34, 7),
        ("epiweek,count|202401,4", 370, 363, 7),  # 31 December 2023 to 6 January
        ("week,count|2025-W01,4", 734, 727, 7),  # 29 December 2024 to 4 January
        ("date,Ae. aegypti M,Ae. aegypti F,total|2023-02-10,1,4,5", 40, 40, 1),
    ],
)
def test_layouts_give_the_day_the_period_and_the_effort(read, text, day, since, effort):
    table = read(text)
    assert [*table.days, *table.since, *table.effort, *table.observed] == [day, since, effort, 4]
    assert table.positions is None and table.trials is None


def test_one_fraction_among_many_counts_is_a_slip(read):
    rows = [f"{day},3" for day in range(40, 80)]
    table = read("|".join(["day,count", *rows, "80,2.5"]))
    assert table.observed.tolist() == [3] * 40
    assert said(table, "a fraction under 'count' is taken as a missing count")


@pytest.mark.parametrize(("contrary", "first_day"), [(2, 33), (3, 60)])
def test_several_dates_overrule_the_given_order(read, contrary, first_day):
    ambiguous = [f"02/0{month}/2023,4" for month in (3, 4, 5)]
    day_first = [f"{20 + day}/03/2023,4" for day in range(contrary)]
    table = read("|".join(["date,count", *ambiguous, *day_first]), date_order="month-first")
    assert table.days[0] == first_day
    assert said(table, "dates are read day-first") == (first_day == 60)


@pytest.mark.parametrize(("late", "effort"), [(1, 3), (6, 1)])
def test_dates_that_often_follow_the_collection_are_not_of_setting(read, late, effort):
    rows = [f"2023-03-{day:02},2023-03-{day - 3:02},4" for day in range(5, 25 - late)]
    rows += [f"2023-03-{day:02},2023-03-{day + 3:02},4" for day in range(25 - late, 25)]
    assert set(read("|".join(["date,other,count", *rows])).effort) == {effort}


@pytest.mark.parametrize(("letters", "is_noted"), [("FMA", True), ("FMABCD", False)])
def test_a_few_letters_may_be_sexes_and_many_are_not(read, letters, is_noted):
    rows = [f"{40 + day},4,{letter}" for day, letter in enumerate(letters)]
    table = read("|".join(["day,count,other", *rows]))
    assert said(table, "if that is the sex of the catch") == is_noted


def test_monday_weeks_are_those_of_the_iso_calendar(read):
    weeks = [(2023, 1), (2023, 52), (2024, 1), (2025, 2)]
    rows = "|".join(f"{year},{week},1" for year, week in [*weeks, (2023, 53)])
    table = read(f"year,week,count|{rows}", week_start="monday")
    assert table.days.tolist() == [(date.fromisocalendar(*w, 7) - START).days for w in weeks]
    assert said(table, "Monday to Sunday") and said(table, "no date")


def test_faulty_rows_are_left_out_and_each_kind_is_noted_once(read):
    good = "-40;-10;2023-03-01;2023-03-08"
    table = read(
        f"Trap log|lon;lat;since;date;count|{good};3|{good};3|{good};|{good};-999|{good};lost|"
        ";;2023-03-01;2023-03-08;1|0;0;2023-03-01;2023-03-08;1|-10;-40;2023-03-01;2023-03-08;1|"
        "-40001;-10;2023-03-01;2023-03-08;1|-40;-10;2023-03-01;;1|-40;-10;2023-03-09;2023-03-08;1|"
        "-40;-10;2022-03-01;2022-03-08;1||-40,001;-10;2023-03-01;2023-03-08;0"
    )
    assert table.lines.tolist() == [3, 16] and table.observed.tolist() == [3, 0]
    assert table.positions[table.traps] == pytest.approx(np.array([[0, 0], [-109.6, 0]]), abs=0.1)
    for words in (
        "repeated rows (1 row, from t0.csv, line 4)",
        "no count (3 rows, from t0.csv, line 5)",
        "negative",
        "no position (1 row",
        "100 km away (3 rows, from t0.csv, line 9)",
        "no date",
        "day of setting",
        "outside the run",
    ):
        assert said(table, words), words
    one = table.select(table.observed > 0)
    assert [*one.traps, *one.lines, *one.files] == [0, 3, "t0.csv"]
    assert one.positions == pytest.approx(np.zeros((1, 2)), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("lon,lat,day,count|-10,-40,50,1", {}, "line 2.*impossible position"),
        ("day,count|50,0.5|51,2", {}, "line 2.*not a whole number"),
        ("day,count|50,1.000", {}, "decimals or thousands"),
        ("day,count|50,-999", {}, "no count"),
        ("day,count|900,1", {}, "no observation is left.*outside the run"),
        ("day,month,count|5,3,1", {}, "columns.year"),
        ("day,year,count|50,2023,1", {}, "may be a day of the year"),
        ("date,day,count|2023-03-05,5,1", {"start": None}, "needs a start"),
        ("date,count|3/4/2023,1", {}, "observations.date_order"),
        ("date,count,Count |2023-03-04,1,2", {}, "mean the same"),
        ("day,trap,n|50,a,1", {}, "no column for the count"),
        ("day,trap,n|50,a,1", {"columns": {"count": "m"}}, "'m' is not a column"),
        ("day,species,count|50,Culex,1", {}, 'keep = { "species" = "Culex" }'),
        ("day,sex,count|50,male,1", {}, 'keep = { "sex"'),
        ("day,sex,count|50,male,1|50,female,1", {"species": "infected"}, 'keep = { "sex"'),
        ("day,state,count|50,OK,1", {"keep": {"state": "good"}}, "which has 'OK'"),
        ("day,sex,count|50,male,1", {"keep": {"sex": "both"}}, "which has 'male'"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


LONG = (
    "trap,day,Bicho,sex,count|a,50,Cx pipiens,female,30|a,50,Ae. aegypti,Females - Gravid,2|"
    "a,50,Ae. aegypti,Females - Unfed,3|a,50,Ae. aegypti,Males,7|b,50,Cx pipiens,female,9|"
    "c,50,,,|d,50,Ae. aegypti,unknown,4|e,50,,,0"
)


@pytest.mark.parametrize(
    ("keys", "lines", "counts"),
    [
        ({}, [3, 6, 9], [5, 0, 0]),
        ({"keep": {"Bicho": "ae. aegypti"}}, [3, 6, 9], [5, 0, 0]),
        ({"species": "gm_males"}, [5, 6, 9], [7, 0, 0]),
        ({"species": ["females", "males"]}, [3, 6, 8, 9], [12, 0, 4, 0]),
        ({"keep": {"Bicho": "Cx pipiens"}}, [2, 6, 8, 9], [30, 9, 0, 0]),
    ],
)
def test_a_long_table_gives_one_count_for_each_visit(read, keys, lines, counts):
    table = read(LONG, **keys)
    assert (table.lines.tolist(), table.observed.tolist()) == (lines, counts)
    assert table.traps.tolist() == list(range(len(lines)))
    assert said(table, "counts as 0")


@pytest.mark.parametrize("lost", ["0,0,50", ",,50", "-40,-10,"])
def test_a_faulty_row_does_not_turn_its_visit_into_a_zero(read, lost):
    table = read(
        f"lon,lat,day,species,count|{lost},Aedes aegypti,5|-40,-10,50,Culex,1|"
        "-40.01,-10,50,Culex,1|-40.02,-10,50,Aedes aegypti,2"
    )
    assert [*table.lines, *table.observed] == [4, 5, 0, 2]


def test_shares_add_their_columns_and_keep_rows_with_no_period(read):
    table = read(
        "trap,since,day,F,M,F+,M+|a,43,50,4,2,1,2|b,60,50,3,,1,|c,43,50,,,,|d,43,50,0,0,0,0|"
        "e,43,50,1,,2,",
        columns={"tested": ["F", "M"], "positive": ["F+", "M+"]},
    )
    assert [*table.observed, *table.trials, *table.since] == [3, 1, 6, 3, 43, 50]
    assert said(table, "none tested (2 rows") and said(table, "more positives")


def test_files_may_differ_and_overlap(read):
    table = read(
        "id,lon,lat,date,count|1,-40,-10,2023-03-14,2|2,-40.001,-10,2023-03-14,2",
        "count;date;lat;lon;id;rain|2;14/3/23;-10;-40,001;2;0|2;14/3/23;-10;-40,001;3;0",
        "id,lon,lat,date,count|9,-40,-10,1999-03-14,2",
    )
    assert [*table.files, *table.lines] == ["t0.csv", "t0.csv", "t1.csv", 2, 3, 3]
    assert said(table, "repeated from an earlier file (1 row") and said(table, "same trap and day")


def test_equal_rows_stay_if_nothing_tells_traps_apart(read):
    assert read("day,count|50,1|50,1").observed.tolist() == [1, 1]


def test_eggs_and_failed_traps_are_not_passed_over(read):
    text = "day,status,eggs|50,OK,9|51,Fail,0"
    assert said(read(text), "proportional to the females") and said(read(text), "'Fail', 'OK'")
    chosen = read(text, species="eggs", keep={"Status": "ok"})
    assert chosen.notes == ["left out: not kept under 'status' (1 row, from t0.csv, line 3)"]


def test_degrees_are_not_taken_for_the_metres_of_a_plain_map(read):
    table = read("lon,lat,day,count|-40,-10,50,1|-40.01,-10,50,2|-40,-10,57,3", frame=Frame())
    assert table.positions is None and table.traps.tolist() == [1, 0, 1]


def features(points):
    return {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": {"name": name},
                "geometry": {"type": "Point", "coordinates": at},
            }
            for name, at in points.items()
        ],
    }


PLACES = {"7": [-40.001, -10], "B": [-40, -10.001]}
TO_UTM = pyproj.Transformer.from_crs(WGS84, "EPSG:31984", always_xy=True)
IN_UTM = "\n".join(",".join(map(str, (n, *TO_UTM.transform(*at)))) for n, at in PLACES.items())


@pytest.mark.parametrize("frame", [CITY, Frame.about("EPSG:31984", *TO_UTM.transform(-40, -10))])
@pytest.mark.parametrize(
    ("name", "content", "keys"),
    [
        ("p.json", json.dumps(PLACES), {}),
        ("p.geojson", json.dumps(features(PLACES)), {}),
        ("p.txt", "Latitude;Longitude;Armadilha\n-10;-40,001;7\n-10,001;-40;b", {}),
        ("p.txt", f"id,x,y\n{IN_UTM}", {"crs": "EPSG:31984"}),
    ],
)
def test_positions_are_joined_by_name(read, tmp_path, frame, name, content, keys):
    (tmp_path / name).write_text(content)
    table = read("ID_OVT,day,N_OVOS|007,50,1|B,50,2|C,50,3", frame=frame, positions=name, **keys)
    first, second = table.positions[table.traps]
    assert second - first == pytest.approx([109.6, -110.6], abs=0.5)
    assert said(table, "no position (1 row, from t0.csv, line 4)")


def test_the_section_is_saved_with_its_pattern_and_does_not_change_the_run(tmp_path):
    keys = {"file": str(tmp_path / "data" / "t_*.csv"), "keep": {"Year": [2023]}}
    keys["columns"] = {"count": ["F", "M"], "since": ""}
    scenario = town(observations=keys, fit={"until": START})
    scenario.with_changes({"title": "Again"}).save(tmp_path / "s.toml")
    assert 'file = "data/t_*.csv"' in (tmp_path / "s.toml").read_text()
    assert Scenario.load(tmp_path / "s.toml").observations == scenario.observations
    assert identity(scenario) == identity(town())


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("ovitrap_group_id,ovitrap_lng,ovitrap_lat,date", ["p", "q"]),
        ("Location,decimalLongitude,decimalLatitude,eventDate", ["p", "q"]),
        ("taxon,sample_long_dd,sample_lat_dd,sample_end_date", ["1", "2"]),
    ],
)
def test_a_table_of_catches_gives_a_probe_for_each_trap(tmp_path, header, names):
    rows = [f"{trap},2023-03-0{day}" for day in (1, 8) for trap in ("p,-40,-10", "q,-40,-10.001")]
    (tmp_path / "t.csv").write_text("\n".join([header, *rows, "q,,,2023-03-15"]))
    probe_names, points = read_probes(Probe(file=tmp_path / "t.csv"), CITY, "probe.0")
    assert probe_names == names and points[:, 1] == pytest.approx([0, -110.6], abs=0.1)


def test_fit_takes_the_catch_for_each_trap_night(tmp_path):
    scenario = Scenario.from_dict(
        {
            "model": "gm-males",
            "days": 8,
            "domain": {"rectangle": [100, 100], "cell_size": 50},
            "initial": {"state": "equilibrium"},
            "solver": {"well_mixed": True},
        }
    )
    (tmp_path / "t.csv").write_text(
        "x,y,day,sex,nights,count\n9,9,8,F,1,3\n9,9,8,M,1,50\n70,9,8,F,6,18\n70,9,8,M,6,50"
    )
    vary = {"parameters.capacity": (0.005, 5)}
    content = aedes_fem.fit_traps(
        tmp_path / "t.csv", tmp_path / "fit", scenario=scenario, vary=vary, catch=40
    )
    females = aedes_fem.run(Scenario.load(tmp_path / "fit" / "fitted.toml")).females[-1]
    assert 40 * females / 100**2 == pytest.approx(3, rel=5e-3)
    assert any("the rows counted are 'F'" in warning for warning in content["warnings"])


@needs_real
def test_cairns_is_read_untouched():
    columns = {"positive": ["Female_wMel", "Male_wMel"], "tested": ["FemaleAeaeg2", "MaleAeaeg2"]}
    section = Observations(file=REAL / "cairns" / "PP_trapping_data.txt", columns=columns)
    (table,) = section.read_tables(Frame.about(WGS84, 145.76, -16.92), date(2013, 10, 1), 122, {})
    assert table.trials.sum() == 6096


@needs_real
@pytest.mark.slow
def test_porto_alegre_is_read_untouched():
    section = Observations(file=REAL / "porto_alegre" / "saida_202[01].csv")
    (table,) = section.read_tables(Frame.about(WGS84, -51.2, -30.05), date(2019, 12, 1), 800, {})
    assert len(table.days) == 52_068 + 43_543 - 5  # five longitudes lack their decimal point
    assert set(table.effort) == {7} and table.days[0] == 34

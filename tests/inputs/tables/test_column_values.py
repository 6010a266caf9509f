"""Columns are recognised by what they hold, and those that are not used are shown."""

import zipfile
from datetime import date, timedelta

import pytest
from support import town

import aedes_fem
from aedes_fem import InputError
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.points import read_points
from aedes_fem.inputs.field.recaptures import read_recaptures
from aedes_fem.inputs.field.release_log import LogOptions, read_release_log
from aedes_fem.inputs.tables.column_use import recorded_columns
from aedes_fem.scenario.observations_section import Observations

START = date(2023, 1, 1)


@pytest.fixture
def read(tmp_path):
    """Read trap tables whose rows are parted by |."""

    def read(*texts, start=START, **keys):
        for number, text in enumerate(texts):
            (tmp_path / f"t{number}.csv").write_text(text.replace("|", "\n"))
        content = {"file": "t?.csv", **keys}
        section = Observations.model_validate(content, context={"folder": tmp_path})
        (table,) = section.read_tables(Frame(), start, 400, places={})
        return table

    return read


def notes(table):
    return "\n".join(table.notes)


def visits(header, row):
    """Return a table of two traps and five weekly visits. `row` is filled in for each."""
    lines = [header]
    for week in range(1, 6):
        day = START + timedelta(7 * week)
        dates = {f"before{gap}": day - timedelta(gap) for gap in (2, 3, 7)}
        lines += [
            row.format(trap=trap, day=day, after=day + timedelta(2), **dates) for trap in "ab"
        ]
    return "|".join(lines)


@pytest.mark.parametrize(
    ("wanted", "other"),
    [
        ("Aedes aegypti - Yellow Fever Mosquito", "Culex restuans - White-dotted Mosquito"),
        ("Aedes (Stegomyia) aegypti (Linnaeus, 1762)", "Aedes albopictus (Skuse, 1894)"),
        ("AEAE", "CXQU"),
        ("AEDAEG", "CULPIP"),
        ("aegypti (YFM)", "Ps. columbiae"),
        ("Yellow fever mosquito", "Asian tiger mosquito"),
        ("AE_AEG", "non-aegypti"),
        ("Ae. aegypti F", "Ae. aegypti M"),
        ("Ae. aegypti adult", "Ae. aegypti larvae"),
        ("F", "M"),
        ("H", "M"),
        ("Fêmea", "Macho"),
        ("♀", "♂"),
        ("Adults", "Pupae"),
    ],
)
@pytest.mark.parametrize("is_kept", [False, True])
def test_kinds_are_known_by_their_values_and_empty_visits_stay(read, wanted, other, is_kept):
    text = f'trap,day,Col 3,count|a,50,"{other}",40|a,50,"{wanted}",3|b,50,"{other}",20'
    table = read(text, keep={"Col 3": wanted} if is_kept else {})
    assert table.observed.tolist() == [3, 0]


def test_a_kept_genus_beside_the_species_keeps_empty_visits(read):
    text = "trap,day,G,E,count|a,50,Culex,pipiens,9|b,50,Aedes,aegypti,2|c,50,Aedes,vexans,4"
    assert read(text, keep={"G": "Aedes"}).observed.tolist() == [0, 2, 0]


def test_kept_codes_of_species_keep_empty_visits(read):
    text = "trap,day,Species code,count|a,50,204,9|b,50,117,2"
    assert read(text, keep={"Species code": 117}).observed.tolist() == [0, 2]


def test_a_constant_target_does_not_hide_the_species(read):
    text = (
        "trap,day,Target,Seen,count|a,50,Ae. aegypti,Cx. pipiens,9|b,50,Ae. aegypti,Ae. aegypti,2"
    )
    assert read(text).observed.tolist() == [0, 2]


def test_a_long_table_finds_its_traps_by_their_values(read):
    rows = "a,{0},Culex,9|a,{0},Aedes aegypti,2|b,{0},Culex,4"
    table = read(f"Where,day,species,count|{rows.format(50)}|{rows.format(57)}")
    assert (table.observed.tolist(), table.traps.tolist()) == ([2, 0, 2, 0], [0, 1, 0, 1])


@pytest.mark.parametrize(
    "cells",
    [
        ("H", "M", "L"),
        ("Block F", "Block M", "Block F"),
        ("Gravid Aedes Trap", "Adult trap", "Egg trap"),
        ("", "", "Culex seen nearby"),
        ("m", "m", "m"),
    ],
)
def test_lookalikes_do_not_choose_rows(read, cells):
    text = "trap,day,Other,count|a,50,{},1|b,50,{},2|c,50,{},3".format(*cells)
    assert read(text).observed.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "row", "nights"),
    [
        ("trap,date,Out,count", "{trap},{day},{before3},4", 3),
        ("trap,Out,In,Span,egg_count_total", "{trap},{before3},{day},3,4", 3),
        ("trap,In,Out,count", "{trap},{day},{before7},4", 7),
        ("trap,Out,In,Sorted,Span,count", "{trap},{before3},{day},{after},3,4", 3),
        ("trap,date,In,Span,count", "{trap},{before2},{day},2,4", 2),
        ("trap,date,Span,count", "{trap},{day},7,4", 7),
        ("trap,Seen,count", "{trap},{day},4", 1),
        ("trap,date,Put up,count", "{trap},{day},2023-01-01,4", 1),
        ("trap,date,Sorted,count", "{trap},{day},{after},4", 1),
    ],
)
def test_the_nights_are_found_under_any_names(read, header, row, nights):
    table = read(visits(header, row))
    assert set(table.effort) == {nights}
    assert set(table.observed) == {4}
    assert sorted(set(table.days)) == [7, 14, 21, 28, 35]
    assert table.notes


@pytest.mark.parametrize(
    ("header", "row", "note", "columns"),
    [
        ("trap,date,Span,count", "{trap},{day},2,4", "numbers under 'Span'", {"effort": "Span"}),
        ("trap,date,Lab,count", "{trap},{day},{after},4", "dates under 'Lab'", {"since": ""}),
        ("trap,date,A,B,count", "{trap},{day},0.5,3.5,4", "sum of 'A', 'B'", {"count": "count"}),
        ("trap,date,Who,count", "{trap},{day},M,4", "'Who' is not used", {"sex": ""}),
        ("trap,date,Span,count", "{trap},{day},2.5,4", "numbers under 'Span'", {"effort": "Span"}),
        ("trap,date,Span,count", "{trap},{day},3 nights,4", "under 'Span'", {"effort": ""}),
        ("trap,date,Culex,count", "{trap},{day},0,4", "and not 'Culex'", {"count": "count"}),
        ("trap,date,Sex code,count", "{trap},{day},{trap},4", "'Sex code' is not", {"sex": ""}),
        ("Loc,date,count", "{trap},{day},4", "if 'Loc' does", {"trap": "Loc"}),
    ],
)
def test_a_doubtful_column_is_noted_until_a_key_settles_it(read, header, row, note, columns):
    assert note in notes(read(visits(header, row)))
    assert not read(visits(header, row), columns=columns).notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (visits("trap,A,B,count", "{trap},{day},{after},4"), 'since = "A", date = "B"'),
        (visits("trap,A,B,date,count", "{trap},{before2},{before3},{day},4"), 'date = "date"'),
        ("trap,day,A,B,count|a,50,F,M,1|b,50,M,F,2", 'columns.sex = "A"'),
        ("trap,day,A,count|a,50,Culex sp.,1|b,50,Aedes sp.,2", 'keep = { "A"'),
        ("1,2023-03-04,5|2,2023-03-04,6", "found no header line"),
    ],
)
def test_what_the_values_leave_open_is_asked(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_serial_date_of_setting_is_known_beside_a_serial_date(read):
    table = read("trap,date,Out,count|a,44967,44964,4")
    assert [*table.days, *table.effort] == [40, 3]


def test_one_refusal_names_all_that_is_missing(read):
    text = "Punto de muestreo,Leído,Piezas|a,03/04/2023,5"
    with pytest.raises(InputError) as refusal:
        read(text, start=None)
    for remedy in ('columns.count = "Piezas"', "observations.date_order", "needs a start"):
        assert remedy in str(refusal.value)
    assert read(text, columns={"count": "Piezas"}, date_order="day-first").days.tolist() == [92]


def test_one_file_shows_the_order_of_dates_in_all(read):
    header = "Informe||trampa,Día de revisión,semana,huevos"
    table = read(f"{header}|1,02/03/2023,9,5", f"{header}|1,16/03/2023,11,6")
    assert table.days.tolist() == [60, 74]
    assert "day-first, as the other files show" in notes(table)
    with pytest.raises(InputError, match="ambiguous"):
        read(*(f"{header}|1,{day}/2023,9,5" for day in ("02/03", "16/03", "03/17")))


@pytest.mark.parametrize("name", ["date", "Period"])
def test_weeks_are_known_by_their_values(read, name):
    assert read(f"{name},count|2023-06,1|2023-14,2").days.tolist() == [41, 97]


def log_warnings(folder, text, columns=None, keep=None):
    (folder / "log.csv").write_text(text.replace("|", "\n"))
    options = LogOptions("release.0", columns or {}, keep or {}, None, START, ("females",))
    with recorded_warnings() as warnings:
        log = read_release_log(folder / "log.csv", options)
    return log.counts.sum(), "\n".join(warnings)


@pytest.mark.parametrize(
    ("text", "warning", "keys", "total"),
    [
        ("day,K,count|1,M,70|1,F,30", 'keep = { "K" = "F" }', {"keep": {"K": ["F"]}}, 30),
        ("day,K,count|1,Machos,70", "'K' holds 'Machos'", {"keep": {"K": ["Machos"]}}, 70),
        ("day,K,count|1,eggs,70|2,adults,9", "'K' holds", {"keep": {"K": ["adults"]}}, 9),
        ("day,F,M,count|1,30,70,100", "sum of 'F', 'M'", {"columns": {"count": ["F"]}}, 30),
        ("day,Cups,count|1,3,100", "not multiplied", {"columns": {"count": ["count"]}}, 100),
        ("day,Out,count|1,2023-02-01,5", "dates under 'Out'", {"columns": {"date": ["Out"]}}, 5),
    ],
)
def test_a_log_warns_until_a_key_settles_it(tmp_path, text, warning, keys, total):
    assert warning in log_warnings(tmp_path, text)[1]
    assert log_warnings(tmp_path, text, **keys) == (total, "")


def test_a_plan_for_a_field_team_is_a_log_without_doubts(tmp_path):
    text = "date,place,x,y,count|2023-01-02,1,5,5,80|2023-01-02,2,9,5,20"
    assert log_warnings(tmp_path, text) == (100, "")


def test_the_traps_of_each_ring_are_not_passed_over(tmp_path):
    (tmp_path / "r.csv").write_text("inner,outer,count,Pots\n0,50,9,4\n50,99,5,8\n99,200,1,8")
    with recorded_warnings() as warnings:
        read_recaptures(tmp_path / "r.csv", 500, 3)
    assert "'Pots' is not used" in warnings[0]


def test_points_warn_of_numbers_that_may_be_shares(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.writestr("p.csv", "id,x,y,Boxes\n1,0,0,3\n2,5,5,1")
    with recorded_warnings() as warnings, recorded_columns() as uses:
        assert read_points(tmp_path / "p.zip").amounts("share") is None
        assert read_points(tmp_path / "p.zip", {"share": ""}).amounts("share") is None
    (warning,) = warnings
    assert "numbers under 'Boxes'" in warning
    assert uses[0].unused == ("id", "Boxes")


def test_check_shows_the_columns_of_every_table(tmp_path):
    (tmp_path / "log.csv").write_text("day,count,Team\n1,5,red")
    (tmp_path / "probes.csv").write_text("name,x,y\np,5,5")
    (tmp_path / "traps.csv").write_text("trap,day,Bicho,count,Sky\na,1,Ae. aegypti,4,grey")
    scenario = town(
        release=[{"species": "females", "log": str(tmp_path / "log.csv")}],
        probe=[{"file": str(tmp_path / "probes.csv")}],
        observations={"file": str(tmp_path / "traps.csv")},
    )
    for _ in range(2):  # the second time, the log is remembered
        text = aedes_fem.check(scenario)
        assert "'log.csv': 'day' as date, 'count' as count. Not used: 'Team'" in text
    assert "'probes.csv': 'name' as name, 'x' as x, 'y' as y. Not used: none" in text
    assert "'Bicho' as species, 'count' as count. Not used: 'Sky'" in text
    assert "1 row from day 1 to 1, with 4 caught in 1 trap-days" in text
    (tmp_path / "traps.csv").unlink()
    with recorded_warnings() as warnings:
        aedes_fem.check(scenario)
    assert any("can be run, but not fitted" in warning for warning in warnings)

import openpyxl
import pytest

from aedes_fem import InputError
from aedes_fem.base.files import csv_text
from aedes_fem.inputs.field.points import read_points

CLEAN = "name,x,y,share\nPraça,10.5,20,1\nb,-3.25,7,2\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", " , ").replace("-", "−").encode(),
        f"Release points, May\n\n{CLEAN}\n,,,\n".encode(),
        'Latitude,NAME,Longitude,Share\n20,Praça,"10,5",1\n7,b,"-3,25",2'.encode(),
    ],
)
def test_a_saved_table_reads_like_the_clean_one(tmp_path, data):
    (tmp_path / "points.csv").write_bytes(data)
    points = read_points(tmp_path / "points.csv")
    assert points.positions.tolist() == [[10.5, 20], [-3.25, 7]]
    assert points.probes()[0] == ["Praça", "b"]
    assert points.amounts("share").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n10,5,20,5\n", "line 2: 4 values under 2 column names"),
        ("x,y\n1,2\n3,\n", "line 3: '' under 'y' is not a number"),
        ("x;y;share\n1;2;1.500\n", "line 2: '1.500' under 'share' may hold decimals or thousands"),
        ("x,y,share\n1,2,-1\n", "line 2: 'share' cannot be negative"),
        ("x,lon,y\n1,2,3\n", "'x' and 'lon' mean the same"),
        ("1,2\n3,4\n", "no header line with x and y"),
        ("x,y\n", "no rows"),
        ("PK\3\4\0\0", "not a text file"),
    ],
)
def test_a_doubtful_table_is_refused_by_line(tmp_path, text, message):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_points(tmp_path / "points.csv").amounts("share")


def test_text_stays_text_in_a_spreadsheet():
    assert csv_text([["=1+1", "a,b", -1.5]]) == '\'=1+1,"a,b",-1.5\n'


def test_a_row_of_totals_is_not_taken_for_a_point(tmp_path):
    (tmp_path / "points.csv").write_text(CLEAN + "Total,7.25,27,3\n")
    with pytest.raises(InputError, match="line 4: this is a row of totals"):
        read_points(tmp_path / "points.csv")


def test_a_guessed_encoding_is_reported(tmp_path, caplog):
    caplog.set_level("INFO", "aedes_fem")
    (tmp_path / "points.csv").write_bytes(CLEAN.encode("cp1252"))
    read_points(tmp_path / "points.csv")
    assert "read as Windows-1252" in caplog.text


def test_a_workbook_reads_like_a_csv_file(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Sites"], ["Name", "X", "Y", "Share"], [7, 10.125, "20,5", 1.125]]:
        book.active.append(row)
    book.save(tmp_path / "points.xlsx")
    points = read_points(tmp_path / "points.xlsx")
    assert (points.probes()[0], points.positions.tolist()) == (["7"], [[10.125, 20.5]])
    assert points.amounts("share").tolist() == [1.125]


def test_the_columns_of_points_can_be_named(tmp_path):
    (tmp_path / "points.csv").write_text("Código,Este UTM,Norte UTM,Cajas,x\nA,1,2,3,4\n")
    names = {"x": "este_utm", "y": "NorteUTM", "name": "codigo", "share": "cajas"}
    points = read_points(tmp_path / "points.csv", names)
    assert (points.probes()[0], points.positions.tolist()) == (["A"], [[1, 2]])
    assert points.amounts("share").tolist() == [3]
    with pytest.raises(InputError, match="The columns are 'Código', 'Este UTM'"):
        read_points(tmp_path / "points.csv")


def test_an_open_quotation_mark_swallows_no_rows(tmp_path):
    (tmp_path / "points.csv").write_text('x,y,name\n1,2,"a\n3,4,b\n5,6,c\n')
    with pytest.raises(InputError, match="line 2: a quotation mark is not closed"):
        read_points(tmp_path / "points.csv")


def test_a_numbered_name_is_not_a_comment(tmp_path):
    (tmp_path / "points.csv").write_text("name,x,y\n#1,1,2\n#old,3,4\n#3,5,6\n")
    assert read_points(tmp_path / "points.csv").probes()[0] == ["#1", "#3"]

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from aedes_fem import InputError
from aedes_fem.inputs.text import decoded, read_text
from aedes_fem.inputs.vector import read_layer

TABLE = "praça;área (m²);°C\n" + "1,5;20;3\n" * 5
WORDS = ["São João", "°C", "m²", "Fêmea", "µ", "±", "–", "Niño", "€"]


@given(
    st.lists(st.sampled_from(WORDS), max_size=3),
    st.integers(1, 300),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
)
def test_a_table_of_numbers_keeps_its_few_accents(words, rows, encoding):
    text = ",".join(["date", "x", *words]) + "\n" + "2024-01-01,-3.5\n" * rows
    assert str(decoded(text.encode(encoding), "table")).lstrip("\ufeff") == text


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_compressed_text_opens_whatever_its_name(tmp_path, library):
    packed = library.compress(TABLE.encode("cp1252"))
    (path := tmp_path / "table.csv").write_bytes(packed)
    assert read_text(path) == TABLE
    path.write_bytes(packed[:-9])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_text(path)


def test_an_archive_must_hold_one_file(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "table.zip", "w") as archive:
        archive.writestr("data/table.csv", TABLE)
        archive.writestr("__MACOSX/data/._table.csv", "x")
    assert read_text(path) == TABLE
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", TABLE)
    with pytest.raises(InputError, match="holds 2 files"):
        read_text(path)


def test_a_binary_file_is_refused(tmp_path):
    (path := tmp_path / "table.csv").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(40))
    with pytest.raises(InputError, match="not a text file"):
        read_text(path)


@pytest.mark.parametrize("encoding", ["UTF-8", "CP1252"])
def test_a_shapefile_that_names_no_encoding(tmp_path, encoding):
    shapes = shapely.to_wkb([shapely.box(0, 0, 1, 1)])
    names = np.array(["São João"], object)
    options = {"geometry_type": "Polygon", "crs": "EPSG:31983", "encoding": encoding}
    pyogrio.raw.write(tmp_path / "a.shp", shapes, [names], ["região"], **options)
    (tmp_path / "a.cpg").unlink()
    assert read_layer(tmp_path / "a.shp").column(0) == ("região", ["São João"])

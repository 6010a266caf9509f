import pytest

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import Columns

COLUMNS = Columns("t.csv", ["População Total", "DateCollected", "Temp (°C)", "人口", "id", "ID"])


@pytest.mark.parametrize(
    ("name", "column"),
    [("populacao_total", 0), ("date collected", 1), ("temp c", 2), ("人口", 3), ("ID", 5)],
)
def test_a_column_is_found_however_it_is_spelled(name, column):
    assert COLUMNS.named(name, "columns.x") == column


def test_the_first_pattern_that_matches_wins():
    assert COLUMNS.find("rain", "temp.*", "pop.*") == 2
    assert COLUMNS.find("rain") is None
    assert COLUMNS.get("面积") is None


def test_messages_spell_columns_as_the_file_does():
    with pytest.raises(InputError, match=r"columns.x = 'lon' .* 'População Total', 'DateCol"):
        COLUMNS.named("lon", "columns.x")
    with pytest.raises(InputError, match=r"'id' and 'ID' mean the same.* columns.name"):
        COLUMNS.find("id", key="columns.name")

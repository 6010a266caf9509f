import pytest
from support import town

import aedes_fem
from aedes_fem import InputError


def test_export_never_replaces_the_table_of_the_areas(tmp_path):
    corner = {"name": "corner", "where": {"box": [0, 0, 100, 100]}}
    result = aedes_fem.run(town(days=1, area=[corner]), tmp_path)
    with pytest.raises(InputError, match="one of the files that are exported"):
        aedes_fem.export(result, tmp_path / "areas.csv", polygons="x.gpkg", overwrite=True)

import json

import pytest
import shapely
from support import command, saved, town

import aedes_fem
from aedes_fem import InputError
from aedes_fem.meshing import towns


@pytest.mark.slow
def test_the_plan_beats_even_and_random_ones_and_runs_as_written(tmp_path):
    words = [
        "--points",
        3,
        "--zone",
        "street",
        "--budget",
        1e6,
        "--trials",
        36,
        "--out",
        tmp_path / "out",
    ]
    command("optimize", saved(town(days=40, domain__cell_size=15), tmp_path), *words, ranks=2)
    totals = json.loads((tmp_path / "out" / "optimize.json").read_text())["female_days"]
    assert totals["optimised"] < min(totals["even"], totals["best random"]) < totals["no release"]

    fresh = aedes_fem.run(tmp_path / "out" / "plan.toml").summary
    assert 40 * fresh["mean"]["females"] == pytest.approx(totals["optimised"])
    assert fresh["released"]["gm_males"] == pytest.approx(1e6)
    features = json.loads((tmp_path / "out" / "plan.geojson").read_text())["features"]
    assert sum(feature["properties"]["mosquitoes"] for feature in features) == pytest.approx(1e6)
    streets = dict(towns.grid_town())["street"]
    assert [shapely.contains_xy(streets, *f["geometry"]["coordinates"]) for f in features] == [
        True
    ] * 3
    assert aedes_fem.report(tmp_path / "out").with_name("optimize.pdf").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zone": "road"}, "unknown zone"),
        ({"points": 0}, "give from 1"),
        ({"budget": -1}, "above 0"),
    ],
)
def test_a_bad_question_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.optimize(town(), tmp_path, **({"points": 2} | options))

"""Starting each zone from the share that was first observed there."""

from datetime import date

import pytest
from shapely import box
from support import command, model_file, saved, unmeasured, write_map

import aedes_fem
from aedes_fem import InputError, Result
from aedes_fem.scenario.identity import identity

MODEL = """
u, v = Species("u"), Species("v")
s = Parameter("source", 0.3)
model = Model(name="carriers", rates={u: s - 0.1 * u, v: -0.1 * v}, introduced=[v])
"""
ROWS = "zone,date,share|a,2024-01-03,0.9|a,2024-01-01,0.8|b,2024-02-01,0.25|b,2024-03-01,0.5"


def three_zones(folder, rows=ROWS, columns=None, **changes):
    """Return three squares of 100 m², in which u rests at 3 per m²."""
    squares = [(box(10 * i, 0, 10 * i + 10, 10), name) for i, name in enumerate("abc")]
    write_map(folder / "map.geojson", squares)
    (folder / "shares.csv").write_text(rows.replace("|", "\n"))
    content = {
        "model": model_file(folder, MODEL),
        "start": date(2024, 1, 1),
        "days": 5,
        "domain": {"map": folder / "map.geojson", "crs": "local", "cell_size": 5},
        "initial": {"state": "equilibrium", "first_shares": {"v": "u"}},
        "observations": {
            "file": folder / "shares*.csv",
            "columns": columns or {"zone": "zone", "share": "share"},
            "species": ["v"],
            "among": ["u", "v"],
        },
        "output": {"report": False},
    }
    return unmeasured(content).with_changes(changes)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_zone_starts_at_its_first_share_even_from_after_the_run(tmp_path, ranks):
    scenario = three_zones(tmp_path)
    if ranks == 1:
        aedes_fem.run(scenario, tmp_path / "out")
    else:
        command("run", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=ranks)
    result = Result.load(tmp_path / "out")
    for zone, share in {"a": 0.8, "b": 0.25, "c": 0}.items():
        assert result.zones[zone]["v"][0] == pytest.approx(300 * share)
        assert result.zones[zone]["u"][0] == pytest.approx(300 * (1 - share))
    warnings = " ".join(result.summary["warnings"])
    assert "no share was observed in 'c'" in warnings
    assert "'b' is taken as that of day 0, though it is from up to 31 days later" in warnings


def test_the_tests_of_the_first_day_are_pooled(tmp_path):
    rows = "zone,date,positive,tested|a,2024-01-01,1,10|a,2024-01-01,19,30|a,2024-01-02,0,9"
    columns = {role: role for role in ("zone", "positive", "tested")}
    assert aedes_fem.run(three_zones(tmp_path, rows, columns)).totals["v"][0] == pytest.approx(150)


def test_derivatives_follow_the_equilibrium_into_the_carriers(tmp_path):
    scenario = three_zones(tmp_path)
    derivative = aedes_fem.sensitivities(scenario, of="v")["parameters"]["source"]["derivative"]
    assert derivative == pytest.approx(aedes_fem.run(scenario).totals["v"][-1] / 0.3, rel=1e-3)


def test_other_observations_make_another_run(tmp_path):
    before = identity(three_zones(tmp_path))
    assert identity(three_zones(tmp_path)) == before
    assert identity(three_zones(tmp_path, ROWS.replace("0.8", "0.7"))) != before


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observations": None}, "needs one table"),
        ({"fit.until": date(2024, 1, 31)}, "'b' is after fit.until"),
        ({"initial.first_shares": {"w": "u"}}, "initial.first_shares.*'w'"),
        ({"initial.first_shares": {"u": "u"}}, "only once"),
    ],
)
def test_a_start_that_cannot_be_read_is_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        aedes_fem.run(three_zones(tmp_path, **changes))

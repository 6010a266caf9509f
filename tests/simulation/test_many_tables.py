"""Work grows in proportion to the number of tables. It is counted in calls, and not timed."""

import cProfile

import numpy as np
import pytest
import shapely
from support import linear_model, write_map

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.studies.analyze import study as analyze

FEW, MANY = 20, 80


def on_its_own_day(point, share):
    start = round(share, 6)
    return {"start": start, "end": start + 0.01, "where": {"circle": [*point, 4]}}


TABLES = {
    "trap": lambda point, _: {"where": {"points": [point]}, "radius": 1, "clears": 30},
    "release": lambda point, share: {"species": "u", "per_day": 1} | on_its_own_day(point, share),
    "spray": lambda point, share: {"kill_rate": 5} | on_its_own_day(point, share),
    "probe": lambda point, _: {"at": point},
}


def scenario_with(folder, kind, count):
    points = np.random.default_rng(0).uniform(10, 190, (count, 2)).tolist()
    content = {
        "model": linear_model(folder),
        "days": 1,
        "domain": {"rectangle": [200, 200], "cell_size": 20},
        "initial": {"u": 1},
        kind: [TABLES[kind](point, number / count) for number, point in enumerate(points)],
    }
    return Scenario.from_dict(content)


def calls_of(scenario):
    """Return how often a run calls each function of the package."""
    with cProfile.Profile() as profile:
        aedes_fem.run(scenario)
    return {
        entry.code.co_qualname: entry.callcount
        for entry in profile.getstats()
        if "aedes_fem" in getattr(entry.code, "co_filename", "")
    }


@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=() if kind == "trap" else pytest.mark.slow) for kind in TABLES],
)
def test_no_function_is_called_for_each_pair_of_tables(tmp_path, kind):
    aedes_fem.run(scenario_with(tmp_path, kind, 2))  # to fill the caches
    few, many = (calls_of(scenario_with(tmp_path, kind, count)) for count in (FEW, MANY))
    growth = {name: count / few.get(name, 1) for name, count in many.items() if count > 10 * MANY}
    assert {name for name in growth if growth[name] > 2 * MANY / FEW} == set()


def test_a_table_for_each_trap_is_the_same_as_one_for_all(tmp_path):
    apart = scenario_with(tmp_path, "trap", MANY)
    points = [trap.where.points[0] for trap in apart.trap]
    together = apart.with_changes(
        {"trap": [TABLES["trap"](None, 0) | {"where": {"points": points}}]}
    )
    first, second = (aedes_fem.run(scenario).summary for scenario in (apart, together))
    catches = [table["caught"][0] for table in first["traps"]]
    assert catches == pytest.approx(second["traps"][0]["caught"], rel=1e-6)
    errors = [summary["largest_error"]["error"] for summary in (first, second)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)


@pytest.mark.slow
def test_like_zones_are_analysed_once(tmp_path, monkeypatch):
    squares = [(shapely.box(20 * n, 0, 20 * n + 20, 20), f"plot {n}") for n in range(12)]
    content = {
        "model": "gm-males",
        "days": 1,
        "domain": {"map": write_map(tmp_path / "plots.geojson", squares), "cell_size": 20},
        "parameters": {"capacity": {"plot 3": 0.2, "default": "0.1 + 0 * x"}},
    }
    analysed, find = [], analyze.wild_equilibria

    def counted(model, values):
        analysed.append(values["capacity"])
        return find(model, values)

    monkeypatch.setattr(analyze, "wild_equilibria", counted)
    zones = aedes_fem.analyze(Scenario.from_dict(content))["zones"]
    assert sorted(analysed) == pytest.approx([0.1, 1.3 / 12, 0.2])
    females = {
        zone: max(state["densities"]["females"] for state in record["equilibria"])
        for zone, record in zones.items()
    }
    assert females["plot 0"] == females["plot 11"] < females["plot 3"] / 2  # mates are scarcer
    assert zones["plot 11"]["area"] == pytest.approx(400)

import numpy as np
import pytest
from shapely import Point, box
from support import GRID_TOWN, linear_model, problem_of, real_file, town, unmeasured, write_map

import aedes_fem
from aedes_fem import InputError

PLACES = [
    {},
    {"zone": "street"},
    {"box": [81.3, 90.1, 83.9, 91.7]},
    {"box": [150, 150, 900, 900]},
    {"circle": [33, 47, 21], "zone": "house"},
    {"polygon": [[0, 0], [90, 90], [90, 0], [0, 90]]},
    {"points": [[0, 0], [45, 45], [120.7, 3.3]]},
]


def still(folder, **content):
    """Return a scenario in which nothing moves, breeds or dies by itself."""
    usual = {"model": linear_model(folder), "days": 10, "parameters": {"diffusion": 0}}
    usual |= {"domain": {"map": GRID_TOWN, "cell_size": 10}, "solver": {"tolerance": 1e-6}}
    return unmeasured(usual | content)


@pytest.mark.parametrize("cell_size", [10, 37])
@pytest.mark.parametrize("where", PLACES)
def test_released_counts_are_exact_on_any_mesh(tmp_path, where, cell_size):
    releases = [
        {"species": "u", "count": 1000, "every": 3, "end": 9, "where": where},
        {"species": "u", "per_day": 10, "start": 2.5, "end": 7, "where": where},
    ]
    changes = {"domain.cell_size": cell_size, "parameters.diffusion": 50, "solver.tolerance": None}
    result = aedes_fem.run(still(tmp_path, release=releases).with_changes(changes))
    days = np.arange(11)
    before_each_pulse = 1000 * np.minimum(np.ceil(days / 3), 3)
    assert result.totals["u"] == pytest.approx(
        before_each_pulse + 10 * (days - 2.5).clip(0, 4.5), rel=1e-9
    )
    assert result.summary["released"] == pytest.approx({"u": 3045})


def test_places_come_from_files_in_the_maps_own_coordinates(tmp_path):
    zones = [
        (box(-43.2, -22.8, -43.199, -22.799), "west"),
        (box(-43.199, -22.8, -43.198, -22.799), "east"),
    ]
    domain = {"map": write_map(tmp_path / "map.geojson", zones, None), "cell_size": 10}
    (tmp_path / "sites.csv").write_text("lat;lon;share\n-22,7995;-43,1995;3\n-22,7995;-43,1985;1\n")
    sites = [
        (Point(-43.1995, -22.7995), {"share": 0.75}),
        (Point(-43.1985, -22.7995), {"share": 0.25}),
    ]
    area = [(box(-43.1996, -22.7996, -43.1988, -22.7994), {})]
    for name in (
        tmp_path / "sites.csv",
        write_map(tmp_path / "a.geojson", sites),
        write_map(tmp_path / "b.geojson", area),
    ):
        result = aedes_fem.run(
            still(
                tmp_path,
                domain=domain,
                release=[{"species": "u", "count": 100, "where": {"file": name}}],
            )
        )
        assert result.zones["west"]["u"][-1] == pytest.approx(75, abs=0.3)


@pytest.mark.parametrize(
    ("where", "drift", "area"),
    [
        ({"zone": "street"}, 0, 14_400),
        ({"zone": "street"}, 3, 40_000 - 16 * 34**2),
        ({"box": [12.5, 12.5, 30, 99]}, 0, 17.5 * 86.5),
        ({"points": [[100, 100]]}, 20, np.pi * 400),
    ],
)
def test_a_spray_covers_its_exact_area_for_its_exact_time(tmp_path, where, drift, area):
    spray = {"kill_rate": 0.01, "minutes": 36, "every": 4, "where": where, "drift": drift}
    result = aedes_fem.run(still(tmp_path, initial={"u": 1}, spray=[spray]))
    dose = 3 * 0.01 * 36 / 1440 * area
    assert result.summary["dose"] == pytest.approx(dose, rel=2e-3 if "points" in where else 1e-9)
    assert 40_000 - result.totals["u"][-1] == pytest.approx(dose, rel=3e-3)


def test_sprays_kill_adults_and_larvicide_kills_larvae():
    frozen = dict.fromkeys(
        ("hatching", "oviposition", "maturation", "aquatic_mortality", "female_mortality"), 0
    )
    scenario = town(
        release=[],
        parameters=frozen,
        initial={"eggs": 1, "aquatic": 1, "females": 1},
        spray=[{"kill_rate": 48, "minutes": 30}],
        larvicide=[{"kill_rate": 0.1, "days": 2, "every": 5}],
        solver__tolerance=1e-6,
    )
    final = aedes_fem.run(scenario).summary["final"]
    assert [final[name] / 40_000 for name in ("eggs", "aquatic", "females")] == pytest.approx(
        np.exp([0, -0.4, -1]), rel=1e-4
    )


def test_source_reduction_acts_in_its_place_and_period():
    cut = {"fraction": 0.5, "start": 5, "end": 100, "where": {"zone": "house"}}
    during, after = aedes_fem.run(town(days=200, release=[], source_reduction=[cut])).females[
        [100, 200]
    ]
    halved = aedes_fem.run(town(days=100, release=[], parameters__capacity__house=0.0701))
    assert (during, after) == pytest.approx((halved.females[-1], 9111.2), rel=0.005)


def test_a_ratio_counts_the_wild_males_in_the_place():
    release = {"species": "gm_males", "ratio": 10, "where": {"zone": "house"}, "start": 3}
    result = aedes_fem.run(town(release=[release]))
    assert result.summary["released"]["gm_males"] == pytest.approx(
        10 * result.zones["house"]["males"][3]
    )


def test_probes_interpolate_the_field(tmp_path):
    (tmp_path / "traps.csv").write_text("name,x,y\nb,200,200\n")
    probes = [{"name": "a", "at": [21.3, 77.7]}, {"file": tmp_path / "traps.csv"}]
    domain = {"rectangle": [200, 200], "cell_size": 20}
    result = aedes_fem.run(still(tmp_path, domain=domain, initial={"u": "x + 2 * y"}, probe=probes))
    assert (result.probes["a"]["u"][-1], result.probes["b"]["u"][0]) == pytest.approx((176.7, 600))


def test_a_column_scales_a_value_block_by_block(tmp_path):
    blocks = [
        (box(0, 0, 20, 20), {"zone": "house", "residents": 30}),
        (box(20, 0, 60, 20), {"zone": "house", "residents": 12}),
        (box(0, 20, 60, 30), {"zone": "street"}),
    ]
    domain = {"map": write_map(tmp_path / "map.geojson", blocks), "columns": ["residents"]}
    scenario = still(
        tmp_path,
        domain=domain,
        parameters={"diffusion": 0, "source": {"house": "residents / block_area"}},
    )
    result = aedes_fem.run(scenario.with_changes({"probe": [{"name": "a", "at": [10, 10]}]}))
    assert (result.totals["u"][1], result.probes["a"]["u"][1]) == pytest.approx((42, 30 / 400))
    with pytest.raises(InputError, match="has no value in the zone street"):
        aedes_fem.run(scenario.with_changes({"parameters.source": "residents"}))


def test_zones_fall_back_on_defaults_and_water_has_no_breeding_or_residents(tmp_path):
    zones = [
        (box(10 * n, 0, 10 * n + 10, 10), zone) for n, zone in enumerate(["house", "park", "water"])
    ]
    domain = {"map": write_map(tmp_path / "map.geojson", zones)}
    scenario = unmeasured({"model": "sit-replacement", "days": 1, "domain": domain})
    for capacity, expected in [
        (None, [10, 10, 0]),
        (3, [3, 3, 0]),
        ({"house": 1}, [1, 10, 0]),
        ({"house": 1, "default": 2}, [1, 2, 0]),
        ({"water": 4}, [10, 10, 4]),
    ]:
        problem = problem_of(scenario.with_changes({"parameters.capacity": capacity}))
        assert problem.reaction["capacity"].by_zone(0).tolist() == expected
    people = {
        "initial": {"susceptible_humans": 1, "recovered_humans": {"total": 50}},
        "solver.well_mixed": False,
    }
    zones = aedes_fem.run(scenario.with_changes(people)).zones
    assert [
        zones[z][f"{n}_humans"][0] for z in ("park", "water") for n in ("susceptible", "recovered")
    ] == pytest.approx([100, 25, 0, 0])


@pytest.mark.slow
def test_a_year_of_real_weather_on_a_town():
    content = {
        "model": "four-stage",
        "days": 366,
        "start": "2024-01-01",
        "initial": {"state": "equilibrium"},
    }
    content |= {
        "domain": {"map": GRID_TOWN, "cell_size": 10},
        "weather": {"file": real_file("*A521*")},
    }
    scenario = unmeasured(content)
    females = aedes_fem.run(scenario).females
    assert females == pytest.approx(
        aedes_fem.run(scenario.with_changes({"solver.well_mixed": True})).females, rel=0.005
    )
    assert 150 < females.argmin() < 270  # the southern winter


def test_drift_leaves_out_what_a_zone_only_encloses(tmp_path):
    """On a checkerboard, pieces that touch at their corners surround the other zone's."""
    squares = [
        (box(20 * i, 20 * j, 20 * i + 20, 20 * j + 20), "street" if (i + j) % 2 else "house")
        for i in range(5)
        for j in range(5)
    ]
    domain = {"map": write_map(tmp_path / "map.geojson", squares), "cell_size": 10}
    spray = {"kill_rate": 1, "minutes": 1440, "where": {"zone": "street"}, "drift": 0.001}
    result = aedes_fem.run(still(tmp_path, domain=domain, spray=[spray]))
    assert result.summary["dose"] == pytest.approx(12 * 400, rel=1e-3)


@pytest.mark.parametrize(("where", "length"), [({"points": [[101]]}, 20), ({"box": [50, 51]}, 21)])
def test_a_spray_drifts_on_an_interval(tmp_path, where, length):
    spray = {"kill_rate": 1, "minutes": 1440, "where": where, "drift": 10}
    result = aedes_fem.run(still(tmp_path, domain={"interval": 200}, spray=[spray]))
    assert result.summary["dose"] == pytest.approx(length)


def test_people_placed_by_a_file_of_polygons_stay_out_of_water(tmp_path):
    zones = [(box(0, 0, 10, 10), "house"), (box(10, 0, 20, 10), "water")]
    path = write_map(tmp_path / "map.geojson", zones)
    people = {"susceptible_humans": {"total": 50, "where": {"file": path}}}
    content = {"model": "sit-replacement", "days": 1, "domain": {"map": path}, "initial": people}
    by_zone = aedes_fem.run(unmeasured(content)).zones
    assert [by_zone[z]["susceptible_humans"][0] for z in by_zone] == pytest.approx([50, 0])


def test_a_column_named_like_a_variable_is_refused(tmp_path):
    blocks = [(box(0, 0, 20, 20), {"zone": "house", "t": 30})]
    domain = {"map": write_map(tmp_path / "map.geojson", blocks), "columns": ["t"]}
    with pytest.raises(InputError, match="'t' is both a map column and a variable"):
        aedes_fem.check(still(tmp_path, domain=domain, parameters={"source": "t"}))


def test_rows_within_the_first_step_after_a_pulse_count_it():
    pulses = [{"species": "gm_males", "count": 1000, "every": 0.1}]
    result = aedes_fem.run(town(release=pulses, days=0.2, output__every=0.002))
    since = result.days[:, None] - [0, 0.1]
    exact = (1000 * np.exp(-0.62 * since) * (since > 1e-9)).sum(axis=1)
    assert result.totals["gm_males"] == pytest.approx(exact, rel=1e-3)

"""Treatments that fade, and treatments of a share of the houses."""

import re

import numpy as np
import pytest
import shapely
from support import GRID_TOWN, SCENARIOS, linear_model, problem_of, write_map

import aedes_fem
from aedes_fem import InputError, Scenario

RESIDUAL = {"kill_rate": 0.2, "half_life": 30}
HOUSES = {"kill_rate": 1, "minutes": 1440, "where": {"zone": "house"}, "coverage": 0.5}
TOWN = {"map": GRID_TOWN, "cell_size": 20}


def sprayed(folder, spray, **content):
    """Return a scenario in which nothing breeds or dies by itself."""
    usual = {"model": linear_model(folder), "days": 60, "initial": {"u": 1}, "spray": [spray]}
    return Scenario.from_dict(usual | {"domain": {"interval": 100}} | content)


def doses(days, starts, half_life):
    """Return the integral of a kill rate of 1 that fades from each start."""
    ages = np.subtract.outer(days, starts).clip(0)
    return half_life / np.log(2) * (1 - 0.5 ** (ages / half_life)).sum(axis=1)


@pytest.mark.parametrize(
    "content",
    [
        {},
        {"domain": {"rectangle": [100, 100], "cell_size": 25}},
        {"domain": TOWN},
        {"solver": {"well_mixed": True}},
        {"solver": {"scheme": "newton"}},
        {"solver": {"scheme": "strang", "step": 1}},
    ],
    ids=lambda content: str(content)[:40],
)
def test_a_residual_spray_leaves_the_exact_share(tmp_path, content):
    result = aedes_fem.run(sprayed(tmp_path, RESIDUAL, **content))
    left = result.totals["u"] / result.totals["u"][0]
    assert left[-1] == pytest.approx(0.00151532, rel=0.01)
    assert left == pytest.approx(np.exp(-0.2 * doses(result.days, [0], 30)), rel=0.01)
    assert result.summary["dose"] == pytest.approx(-np.log(0.00151532) * result.totals["u"][0])


@pytest.mark.parametrize("solver", [{}, {"well_mixed": True}], ids=str)
@pytest.mark.parametrize("half_life", [0.002, 3])
def test_residues_add_up_and_stop_at_the_end(tmp_path, half_life, solver):
    rate = 0.4 / half_life
    spray = {"kill_rate": rate, "half_life": half_life, "start": 1, "every": 4, "end": 10}
    result = aedes_fem.run(sprayed(tmp_path, spray, days=12, solver=solver))
    dose = rate * doses(result.days.clip(max=10), [1, 5, 9], half_life)
    assert result.totals["u"] == pytest.approx(100 * np.exp(-dose), rel=0.005)
    assert result.summary["dose"] == pytest.approx(100 * dose[-1])


def test_a_residual_spray_can_be_saved_and_changed(tmp_path):
    sprayed(tmp_path, RESIDUAL).save(tmp_path / "s.toml")
    changed = Scenario.load(tmp_path / "s.toml").with_changes({"spray.0.half_life": 7})
    assert "minutes" not in changed.to_dict()["spray"][0]


def treated(scenario):
    """Return the treated area, and its first moments."""
    problem = problem_of(scenario)
    space, patch = problem.space, problem.schedule.effects[0].patch
    return [patch.integral(space, f) for f in (None, *space.points[space.site_vertex].T)]


def test_whole_houses_are_treated_and_a_larger_share_holds_the_smaller(tmp_path):
    def shares(**keys):
        problem = problem_of(sprayed(tmp_path, HOUSES | keys, domain=TOWN))
        return problem.schedule.effects[0].patch.dense(problem.space).round(6)

    half, quarter = shares(), shares(coverage=0.25)
    assert set(half) == {0, 1}
    assert (quarter <= half).all()
    assert (shares(seed=1) != half).any()
    assert not shares(coverage=0).any()


def test_the_summary_counts_the_houses(tmp_path):
    spray = HOUSES | {"where": {"zone": "house", "box": [0, 0, 90, 200]}, "coverage": 0.375}
    content = {"domain": TOWN, "days": 1, "solver": {"well_mixed": True}}
    result = aedes_fem.run(sprayed(tmp_path, spray, **content))
    assert result.summary["houses"] == {"spray.0": [3, 8]}
    assert result.summary["dose"] == pytest.approx(3 * 40**2)
    assert result.totals["u"][-1] == pytest.approx(40_000 * np.exp(-4800 / 40_000))


def test_the_polygons_of_a_file_are_houses(tmp_path):
    houses = [(shapely.box(x, 10, x + 7, 20), {}) for x in range(0, 100, 10)]
    spray = HOUSES | {"where": {"file": write_map(tmp_path / "h.geojson", houses)}}
    assert treated(sprayed(tmp_path, spray, domain={"rectangle": [100, 30]}))[0] == pytest.approx(
        350
    )


def uneven_blocks(folder):
    """Return a domain of 400 m by 100 m whose six blocks have from 2,080 to 12,000 m²."""
    edges = [(0, 26), (30, 58), (74, 100), (110, 160), (170, 240), (250, 400)]
    rows = [(shapely.box(west, 10, east, 90), "house") for west, east in edges]
    rows.append((shapely.box(0, 0, 400, 100), "street"))
    return {"map": write_map(folder / "blocks.geojson", rows), "cell_size": 20}


def test_every_seed_treats_the_same_share_of_uneven_blocks(tmp_path):
    domain, middles = uneven_blocks(tmp_path), set()
    for seed in range(6):
        spray = HOUSES | {"coverage": 0.6, "seed": seed}
        area, moment, _ = treated(sprayed(tmp_path, spray, domain=domain))
        assert area == pytest.approx(0.6 * 350 * 80)
        middles.add(round(moment / area))
    assert len(middles) > 3


def test_a_block_counts_as_far_as_it_lies_in_the_place(tmp_path):
    spray = HOUSES | {"where": {"zone": "house", "box": [0, 0, 300, 100]}}
    scenario = sprayed(tmp_path, spray, domain=uneven_blocks(tmp_path), days=1)
    summary = aedes_fem.run(scenario, well_mixed=True).summary
    assert summary["dose"] == pytest.approx(0.5 * 250 * 80)
    assert summary["coverage"] == {"spray.0": {"share": pytest.approx(0.5), "kind": "blocks"}}
    assert re.search(r"on 50\.0% of the land, in \d of 6 blocks", aedes_fem.check(scenario))


def test_a_house_is_never_cut_and_a_share_that_is_missed_is_said(tmp_path):
    houses = [(shapely.box(x, 10, x + 7, 20), {}) for x in (0, 10, 20)]
    where = {"file": write_map(tmp_path / "h.geojson", houses)}
    spray = HOUSES | {"where": where, "coverage": 0.55}
    scenario = sprayed(tmp_path, spray, domain={"rectangle": [30, 30]}, days=1)
    summary = aedes_fem.run(scenario, well_mixed=True).summary
    assert summary["dose"] == pytest.approx(140)
    assert "nearest to 0.55 is 66.7% of the land, in 2 of 3 houses" in summary["warnings"][0]


@pytest.mark.slow
def test_the_same_houses_are_treated_at_any_cell_size(tmp_path):
    domain = Scenario.load(SCENARIOS / "neighbourhood.toml").to_dict()["domain"]
    fine, coarse = (
        treated(sprayed(tmp_path, HOUSES, domain=domain | {"cell_size": size})) for size in (8, 25)
    )
    assert coarse == pytest.approx(fine, rel=1e-6)


@pytest.mark.parametrize(
    ("spray", "message"),
    [
        (RESIDUAL | {"minutes": 30}, "remove minutes"),
        (RESIDUAL | {"seed": 1}, "there is no coverage"),
        (RESIDUAL | {"coverage": 0.5}, "spray.0.coverage: .* of which there are 0"),
        (RESIDUAL | {"coverage": 0.5, "where": {"zone": "domain"}}, "of which there are 1"),
    ],
)
def test_mistakes_are_refused(tmp_path, spray, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.run(sprayed(tmp_path, spray))

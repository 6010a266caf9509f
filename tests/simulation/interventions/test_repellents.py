"""`[[repellent]]` against closed forms."""

import math

import numpy as np
import pytest
from shapely import box
from support import model_file, unmeasured, write_map

import aedes_fem
from aedes_fem import InputError

WALKERS = """
d = Parameter("diffusion", 9)
u, v, humans = Species("u", d), Species("v", d), Species("humans", d)
model = Model(name="walkers", rates={u: 0, v: 0, humans: 0}, people=[humans])
"""


def house_and_street(folder, repellent, **content):
    """Return 60 of each species in a house and 60 in a street, which only diffuse."""
    zones = [(box(0, 0, 30, 2), "house"), (box(30, 0, 60, 2), "street")]
    usual = {
        "model": model_file(folder, WALKERS),
        "days": 7,
        "domain": {"map": write_map(folder / "map.geojson", zones), "cell_size": 0.5},
        "initial": {"u": 1, "v": 1, "humans": 1},
        "repellent": [{"efficacy": 0.75, "where": {"zone": "house"}} | repellent],
    }
    return unmeasured(usual | content)


def counts_at_rest(folder, repellent):
    scenario = house_and_street(folder, repellent, days=30, parameters={"diffusion": 900})
    house = aedes_fem.run(scenario).zones["house"]
    return [house[name][-1] for name in ("u", "v", "humans")]


@pytest.mark.parametrize("efficacy", [0, 0.75, 1])
def test_at_rest_mosquitoes_are_thinned_by_the_efficacy_and_people_stay(tmp_path, efficacy):
    left = 120 * (1 - efficacy) / (2 - efficacy)
    counts = counts_at_rest(tmp_path, {"efficacy": efficacy})
    assert counts == pytest.approx([left, left, 60], abs=0.01)


def test_only_the_listed_species_are_repelled(tmp_path):
    assert counts_at_rest(tmp_path, {"species": "v"}) == pytest.approx([60, 24, 60], abs=0.01)


@pytest.mark.parametrize(
    ("timing", "periods"),
    [
        ({"start": 2, "end": 5}, [(2, 5)]),
        ({"start": 1, "days": 2}, [(1, 3)]),
        ({"start": 1, "days": 2, "every": 3}, [(1, 3), (4, 6)]),
        ({"start": 1, "days": 3, "every": 2, "end": 6}, [(1, 6)]),
    ],
    ids=str,
)
def test_mosquitoes_leave_while_it_lasts_and_none_die(tmp_path, timing, periods):
    """Beside a step f in the preference, u = 1 ∓ (1 − f)/(1 + f) erfc(|x| / 2√(Dt))."""
    result = aedes_fem.run(house_and_street(tmp_path, timing))

    def left_since(day):
        return 2 * 0.6 * 2 * np.sqrt(9 * (result.days - day).clip(0) / math.pi)

    gone = sum(left_since(start) - left_since(end) for start, end in periods)
    assert 60 - result.zones["house"]["u"] == pytest.approx(gone, rel=0.02, abs=1e-9)
    assert result.totals["u"] == pytest.approx(120, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": 2}, "75% less preference, from day 2 to 7, in house"),
        ({"species": "u", "days": 1, "every": 4}, "75% less preference of u for 1 days, 2 times"),
    ],
)
def test_it_describes_itself(tmp_path, keys, words):
    assert f"repellent.0: {words}" in aedes_fem.check(house_and_street(tmp_path, keys))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"efficacy": 70}, "repellent.0.efficacy: should be less than or equal to 1"),
        ({"every": 7}, "repellent.0: give the days that each application lasts"),
    ],
)
def test_bad_keys_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        house_and_street(tmp_path, keys)

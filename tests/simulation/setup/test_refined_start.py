"""A start from an earlier run, on a finer mesh of the same map."""

import numpy as np
import pytest
from support import linear_model, town

import aedes_fem
from aedes_fem import InputError, Scenario


@pytest.mark.parametrize("domain", [{"interval": 40}, {"rectangle": [40, 20]}])
def test_a_linear_profile_is_carried_over_exactly(tmp_path, domain):
    content = {
        "model": linear_model(tmp_path),
        "days": 1,
        "domain": domain | {"cell_size": 10},
        "parameters": {"diffusion": 0},
        "initial": {"u": "1 + x"},
        "output": {"report": False},
    }
    aedes_fem.run(first := Scenario.from_dict(content), tmp_path / "first")
    later = first.with_changes({"initial": {"from": tmp_path / "first"}, "domain.refine": 2})
    result = aedes_fem.run(later, tmp_path / "later")
    mesh = result.mesh()
    x = mesh.frame.to_map(mesh.points)[:, 0]
    assert result.field("u", 0) == pytest.approx(1 + x, rel=1e-9)


@pytest.mark.parametrize("barriers", [[], [{"line": [[33, -1], [120, 201]], "permeability": 1}]])
def test_every_count_is_kept_and_stages_at_rest_stay_in_their_zones(tmp_path, barriers):
    first = aedes_fem.run(scenario := town(days=1, barrier=barriers), tmp_path)
    later = aedes_fem.run(
        scenario.with_changes({"initial": {"from": tmp_path}, "domain.refine": 1})
    )
    for name, counts in first.totals.items():
        assert later.totals[name][0] == pytest.approx(counts[-1], rel=1e-12)
    eggs = [[run.zones[zone]["eggs"] for zone in first.zones] for run in (first, later)]
    assert np.array(eggs[1])[:, 0] == pytest.approx(np.array(eggs[0])[:, -1], rel=1e-3)


def test_a_finer_mesh_of_another_map_is_refused(tmp_path):
    first = town(days=1, domain={"rectangle": [200, 100], "cell_size": 20}, parameters={})
    aedes_fem.run(first := first.with_changes({"release": None}), tmp_path)
    changes = {"initial": {"from": tmp_path}, "domain.refine": 1, "domain.rectangle": [100, 200]}
    with pytest.raises(InputError, match="had another mesh"):
        aedes_fem.run(first.with_changes(changes))

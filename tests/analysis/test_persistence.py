"""R₀ and the growth rate on the map itself, against exact eigenvalues."""

import json

import numpy as np
import pytest
from scipy import optimize
from support import command, model_file, problem_of, saved, town

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.studies.analyze.spatial import MapAnalysis

WINGED = """
young, winged = Species("young"), Species("winged", Parameter("diffusion", 12500))
laying, rise = Parameter("laying", 30), Parameter("rise", 0.2)
model = Model(name="winged", rates={
    winged: rise * young * vacancy(winged, 25) - Parameter("deaths", 0.04) * winged,
    young: laying * winged * vacancy(young, Parameter("capacity", 100)) - (rise + 0.01) * young,
})
"""
SINGLE = """
u = Species("u", Parameter("diffusion", 100))
model = Model(name="one", rates={u: Parameter("b", 0.5) * u * (1 - u) - Parameter("m", 0.1) * u})
"""
GENES = """
d = Parameter("diffusion", 100)
aa, ab, bb = (Species(name, d) for name in ("aa", "ab", "bb"))
n, m = aa + ab + bb, Parameter("m", 0.1)
q, born = (bb + ab / 2) / n, Parameter("b", 0.5) * n * (1 - n)
model = Model(name="genes", rates={aa: born * (1 - q) ** 2 - m * aa,
    ab: 2 * born * q * (1 - q) - 1.1 * m * ab, bb: born * q**2 - 1.2 * m * bb})
"""


def patch(folder, body, length, cell, **content):
    domain = {"interval": length, "cell_size": cell}
    usual = {"days": 1, "domain": domain, "boundary": [{"value": 0}]}
    return Scenario.from_dict({"model": model_file(folder, body), **usual, **content})


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_small_absorbing_patch_dies_out(tmp_path, ranks):
    scenario = saved(patch(tmp_path, WINGED, 50, 1), tmp_path)
    out, _ = command("analyze", scenario, "--out", tmp_path / "out", ranks=ranks)
    answer = json.loads((tmp_path / "out" / "analyze.json").read_text())
    loss = 0.04 + 12500 * (np.pi / 50) ** 2
    rate = np.linalg.eigvals([[-0.21, 30], [0.2, -loss]]).max()
    assert answer["spatial"]["r0"] == pytest.approx(0.5785, rel=1e-3)
    assert answer["spatial"]["growth_rate"] == pytest.approx(rate, rel=1e-3)
    assert answer["spatial"]["front_speed"] == pytest.approx(276.512, rel=1e-5)
    assert answer["ignored"] == ["boundaries"]
    for text in (out, (tmp_path / "out" / "report.html").read_text()):
        assert "the population dies out" in text
        assert "well-mixed figures ignore" in text


@pytest.mark.parametrize("body", [SINGLE, GENES])
def test_a_larger_patch_persists(tmp_path, body):
    answer = MapAnalysis(problem_of(patch(tmp_path, body, 100, 1))).record(("r0",))
    loss = 0.1 + 100 * (np.pi / 100) ** 2
    assert [answer["r0"], answer["growth_rate"]] == pytest.approx(
        [0.5 / loss, 0.5 - loss], rel=1e-3
    )


@pytest.mark.parametrize("length", [200, 5000])
def test_wind_washes_a_population_out_of_a_patch_of_any_length(tmp_path, length):
    answer = aedes_fem.analyze(patch(tmp_path, SINGLE, length, 0.5, weather={"wind": [20, 0]}))
    loss = 0.1 + 100 * (np.pi / length) ** 2 + 20**2 / 400
    assert answer["ignored"] == ["boundaries", "wind"]
    assert answer["spatial"]["r0"] == pytest.approx(0.5 / loss, rel=2e-3)
    assert answer["spatial"]["growth_rate"] == pytest.approx(0.5 - loss, rel=2e-3)


def test_births_in_half_of_a_patch(tmp_path):
    scenario = patch(tmp_path, SINGLE, 100, 0.1, parameters={"b": "0.25 * (1 + tanh(500 - 10*x))"})

    def mismatch(r0):
        inside = np.sqrt((0.5 / r0 - 0.1) / 100)
        outside = np.sqrt(0.1 / 100)
        return inside / np.tan(50 * inside) + outside / np.tanh(50 * outside)

    exact = optimize.brentq(mismatch, 1.1, 2.4)
    assert aedes_fem.analyze(scenario)["spatial"]["r0"] == pytest.approx(exact, rel=1e-3)


def test_an_allee_effect_or_an_inflow_leaves_the_fate_open(tmp_path):
    fed = patch(tmp_path, SINGLE, 20, 1, boundary=[{"value": 0.1}])
    for scenario in (fed, town(boundary=[{"value": 0}])):
        answer = aedes_fem.analyze(scenario)["spatial"]
        assert answer["growth_rate"] < 0
        assert not answer["decisive"]
        assert (answer["immigration"], answer["allee_effect"]) == (
            scenario is fed,
            scenario is not fed,
        )


def test_an_analysis_without_the_newer_keys_is_still_drawn(tmp_path):
    aedes_fem.analyze(town(), tmp_path)
    content = json.loads((tmp_path / "analyze.json").read_text())
    del content["spatial"], content["ignored"], content["uniform"]
    (tmp_path / "maps.h5").unlink()
    for zone in content["zones"].values():
        del zone["q0_obstacle"], zone["q0_by_type"]
        for state in zone["equilibria"]:
            del state["family"], state["neutral"]
    (tmp_path / "analyze.json").write_text(json.dumps(content))
    (tmp_path / "report.html").unlink()
    command("report", tmp_path)
    assert "next-generation matrix does not apply" in (tmp_path / "report.html").read_text()

import json

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay
from support import command, linear_model, model_file, refusal, saved, town

import aedes_fem
from aedes_fem import InputError, RunError, Scenario


def rod(model, **content):
    usual = {"model": model, "days": 5, "domain": {"interval": 100, "cell_size": 5}}
    return Scenario.from_dict(usual | content)


def strip(folder):
    """Return an unstructured mesh of 100 × 30 m, whose two ends are the group `ends`."""
    random = np.random.default_rng(0)
    x, y = np.meshgrid(np.linspace(0, 100, 68), np.linspace(0, 30, 21))
    x[:, 1:-1] += random.uniform(-0.4, 0.4, x[:, 1:-1].shape)
    y[1:-1] += random.uniform(-0.4, 0.4, y[1:-1].shape)
    points = np.column_stack([x.ravel(), y.ravel()])
    numbers = np.arange(x.size).reshape(x.shape)
    ends = np.vstack([np.column_stack([side[:-1], side[1:]]) for side in numbers.T[[0, -1]]])
    cells = [("triangle", Delaunay(points).simplices), ("line", ends)]
    tags = [np.full(len(block), tag) for tag, (_, block) in enumerate(cells, start=1)]
    names = {"land": np.array([1, 2]), "ends": np.array([2, 1])}
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), cells, cell_data=data, field_data=names)
    meshio.write(folder / "strip.msh", mesh, "gmsh22", binary=False)
    return {"mesh": folder / "strip.msh"}


@pytest.mark.parametrize("start", ["steady", "empty"])
@pytest.mark.parametrize("width", [1, 30], ids=["an interval", "an unstructured mesh"])
def test_a_source_between_absorbing_ends_has_the_closed_form(tmp_path, width, start):
    """−Du″ + μu = 1 is its own adjoint, so for J = ∫u the derivative by μ(x) is −u²."""
    scenario = rod(
        linear_model(tmp_path),
        days=1 if start == "steady" else 80,
        domain={"interval": 100, "cell_size": 1} if width == 1 else strip(tmp_path),
        parameters={"diffusion": 100, "growth": -0.1, "source": 1},
        initial={"state": start},
        boundary=[{"value": 0} | ({} if width == 1 else {"group": "ends"})],
    )
    answer = aedes_fem.sensitivities(scenario, of="u")
    x = answer["cells"]["x"]
    by_mortality = -answer["fields"]["growth"]
    assert answer["value"] / width == pytest.approx(418.913, rel=0.005)
    assert by_mortality[np.abs(x - 50) < 0.6] == pytest.approx(-36.6302, rel=0.005)
    rate = 0.001**0.5
    u = 10 * (1 - np.cosh(rate * (x - 50)) / np.cosh(rate * 50))
    assert by_mortality == pytest.approx(-(u**2), abs=0.005 * 36.6302)
    u_by_x = 10 * rate * np.sinh(rate * (x - 50)) / np.cosh(rate * 50)
    by_diffusion = answer["parameters"]["diffusion"]["derivative"]
    assert by_diffusion == pytest.approx(-answer["cells"]["area"] @ u_by_x**2, rel=0.005)
    assert answer["fields"]["diffusion"] == pytest.approx(-(u_by_x**2), abs=0.06 * max(u_by_x**2))


def test_releases_into_a_decaying_population_have_the_closed_form(tmp_path):
    (tmp_path / "log.csv").write_text("day,count\n1.5,10\n4.5,30\n")
    releases = [
        {"count": 100, "start": 1, "every": 3},
        {"per_day": 20, "start": 2, "end": 3},
        {"log": tmp_path / "log.csv", "scale": 2},
        {"count": 5, "start": 9},
        {"count": 7, "start": 1},
    ]
    scenario = rod(
        linear_model(tmp_path),
        parameters={"growth": -0.2},
        release=[{"species": "u"} | release for release in releases],
    )
    answer = aedes_fem.sensitivities(scenario, of="u")
    pulses, rate, log, never, together = answer["releases"]

    def left(day):
        return np.exp(-0.2 * (5 - day))

    def close(value):
        return pytest.approx(value, rel=2e-3)

    assert [one["per_mosquito"] for one in pulses["pulses"]] == close([left(1), left(4)])
    assert pulses["delay"] == close(0.2 * 100 * (left(1) + left(4)))
    assert together["delay"] == close(0.2 * 7 * left(1))
    assert rate["derivative"] == close((left(3) - left(2)) / 0.2)
    assert (rate["start"], rate["end"]) == close((-20 * left(2), 20 * left(3)))
    assert log["derivative"] == close(10 * left(1.5) + 30 * left(4.5))
    assert (never["derivative"], never["per_mosquito"]) == (0, None)
    assert answer["fields"]["release.0"] == close((left(1) + left(4)) / 2)
    assert (answer["start"], answer["warnings"]) == ("given", [])


@pytest.mark.slow
def test_a_population_at_rest_is_followed_closely_though_it_needs_no_steps():
    scenario = town(days=100, release=None, initial__state="steady", domain__cell_size=20)
    answer = aedes_fem.sensitivities(scenario, of="mean_females")
    worth = answer["fields"]["removal"] * np.where(answer["cells"]["zone"] == "house", 0.1402, 0)
    fine = scenario.with_changes({"solver": {"step": 0.5, "cross_check": False}})
    removal = {"source_reduction.0": {"fraction": 1e-4, "where": {"zone": "house"}}}
    means = [aedes_fem.run(fine.with_changes(c)).summary["mean"]["females"] for c in ({}, removal)]
    assert answer["cells"]["area"] @ worth == pytest.approx(-np.diff(means)[0] / 1e-4, rel=2e-3)
    capacity = answer["parameters"]["capacity"]
    assert answer["start"] == "follows"
    assert 0.05 < capacity["through_start"] / capacity["relative"] < 0.2


@pytest.mark.slow
def test_the_command_writes_a_page_and_fields_on_two_ranks(tmp_path):
    scenario = town(domain__cell_size=20, initial__state="steady", solver__tolerance=1e-4)
    out, _ = command("sensitivities", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    assert "Removing a breeding site lowers it most near" in out
    stored = json.loads((tmp_path / "out" / "sensitivities.json").read_text())
    alone = aedes_fem.sensitivities(scenario)
    for name, record in alone["parameters"].items():
        assert stored["parameters"][name]["elasticity"] == pytest.approx(
            record["elasticity"], abs=1e-4
        )
    fields = meshio.read(tmp_path / "out" / "maps.vtu").cell_data
    for name, values in alone["fields"].items():
        assert fields[name][0] == pytest.approx(values, abs=2e-3 * np.abs(values).max())
    assert stored["best_removals"][0]["worth"] == fields["removal"][0].max()
    assert "Where removing a breeding site" in aedes_fem.report(tmp_path / "out").read_text()
    assert "'femals'" in refusal(
        "sensitivities", tmp_path / "scenario.toml", "--of", "femals", ranks=2
    )


@pytest.mark.parametrize(
    ("changes", "of", "error", "message"),
    [
        ({}, "u < 1", InputError, "smooth formula"),
        ({}, "days", InputError, "smooth formula"),
        ({}, "log(u)", RunError, "no finite value at u = 0"),
        ({"solver": {"well_mixed": True}}, "u", InputError, "Remove solver.well_mixed"),
    ],
)
def test_what_has_no_derivative_is_refused(tmp_path, changes, of, error, message):
    with pytest.raises(error, match=message):
        aedes_fem.sensitivities(rod(linear_model(tmp_path), **changes), of=of)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"solver": {"scheme": "lie", "step": 0.1}}, "ignores solver.scheme"),
        ({"movement": [{"law": "fokker-planck"}]}, "none by zone or as a field"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, changes, warning):
    scenario = rod(linear_model(tmp_path), days=1, initial={"u": 1}, **changes)
    answer = aedes_fem.sensitivities(scenario, of="u")
    assert warning in " ".join(answer["warnings"])
    assert ("diffusion" in answer["fields"]) == ("movement" not in changes)


@pytest.mark.slow
def test_a_rate_with_a_condition_and_a_start_that_is_not_unique_are_named(tmp_path):
    model = model_file(
        tmp_path,
        'u, v, r = Species("u"), Species("v"), Parameter("rate", 0.3)\n'
        "flow = Piecewise((r * u - v, u > 0), (0, True))\n"
        'model = Model(name="exchange", rates={u: -flow, v: flow})',
    )
    answer = aedes_fem.sensitivities(
        rod(model, initial={"state": "equilibrium"}), tmp_path / "out", of="u"
    )
    assert answer["start"] == "held"
    assert "hold it fixed" in answer["warnings"][-2]
    assert "u and v has a condition" in answer["warnings"][-1]

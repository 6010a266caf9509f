"""Releases of several species at once, and kill rates that differ by species."""

import numpy as np
import pytest
from adjoint import taylor
from support import model_file, orders, town

import aedes_fem
from aedes_fem import InputError, Scenario

MIX = {"a": 0.9, "b": 0.1}


def pair(folder, **content):
    """Return a scenario of two species that only move."""
    body = 'd = Parameter("diffusion", 5)\na, b = Species("a", d), Species("b", d)\n'
    model = model_file(folder, body + 'model = Model(name="pair", rates={a: 0 * a, b: 0 * b})')
    usual = {"model": model, "days": 4, "domain": {"interval": 100}, "initial": {"a": 1, "b": 1}}
    return Scenario.from_dict(usual | content)


@pytest.mark.parametrize("solver", [{}, {"well_mixed": True}])
@pytest.mark.parametrize(
    ("size", "total"),
    [({"per_day": 5}, 20), ({"count": 7, "every": 2}, 14), ({"ratio": 2, "of": "b"}, 200)],
)
def test_a_release_is_split_by_its_shares(tmp_path, size, total, solver):
    result = aedes_fem.run(pair(tmp_path, release=[{"species": MIX} | size], solver=solver))
    added = {name: total * share for name, share in MIX.items()}
    assert result.summary["released"] == pytest.approx(added)
    assert {n: result.totals[n][-1] - 100 for n in MIX} == pytest.approx(added)


def test_each_species_dies_at_its_own_rate(tmp_path):
    spray = {"kill_rate": {"a": 0.5, "b": 0.1}, "minutes": 2880}
    result = aedes_fem.run(pair(tmp_path, spray=[spray], solver={"tolerance": 1e-6}))
    assert [result.totals[n][-1] for n in MIX] == pytest.approx(100 * np.exp([-1, -0.2]), rel=1e-4)
    assert result.summary["dose"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"release": [{"species": {"a": 0.5}, "count": 1}]}, "add up to 1; found 0.5"),
        ({"release": [{"species": {"c": 1}, "count": 1}]}, "release.0.species"),
        ({"release": [{"species": ["a"], "count": 1}]}, "a table of shares"),
        ({"spray": [{"kill_rate": {"c": 1}}]}, "spray.0.kill_rate"),
        ({"spray": [{"kill_rate": {"a": -1}}]}, "not negative"),
        ({"spray": [{"kill_rate": {"a": 1}, "species": "a"}]}, "remove species"),
    ],
)
def test_mistakes_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        pair(tmp_path, **content)


@pytest.mark.slow
def test_the_gradient_follows_the_shares():
    mix = {"gm_males": 0.9, "females": 0.1}
    releases = [{"species": mix, "per_day": 1e4}, {"species": mix, "ratio": 1, "start": 0.5}]
    solver = {"step": 0.5, "cross_check": False}
    scenario = town(domain__cell_size=25, days=2, solver=solver, release=releases)
    table = taylor.remainders(scenario, "eggs", ["release.0.per_day", "release.1.ratio"])
    assert [orders(row).round(1).tolist() for row in table.values()] == [[2], [2]]

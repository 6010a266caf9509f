"""A user's own terms, against exact solutions."""

import json

import numpy as np
import pytest
import ufl
from support import command, orders, strip, town
from ufl import dot, grad

import aedes_fem
from aedes_fem import InputError, Scenario, Simulation
from aedes_fem.models import Model, Parameter, Species

POROUS = """
import aedes_fem, json, sys
from aedes_fem.models import Model, Parameter, Species
from ufl import dot, grad
n = Species("n", Parameter("diffusion", 0))
scenario = aedes_fem.Scenario.from_dict({
    "model": Model(name="porous", rates={n: n * (1 - n)}), "days": 16,
    "domain": json.loads(sys.argv[1]), "initial": {"n": "max(0, 1 - exp(x - 5))"},
})
terms = lambda sim, u, v: -u["n"] * dot(grad(u["n"]), grad(v["n"])) * sim.dx()
with aedes_fem.Simulation(scenario, terms) as sim:
    sim.advance(16)
    totals = sim.result().totals["n"]
    if sim.mesh.comm.rank == 0:
        print((totals[16] - totals[10]) / 6)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "dimension"), [(2, 1), (1, 2)])
def test_a_porous_front_has_its_exact_speed(tmp_path, ranks, dimension):
    domain = json.dumps(strip(tmp_path, dimension, 0.05, 20, width=0.2), default=str)
    out, _ = command(domain, ranks=ranks, program=("-c", POROUS))
    assert float(out) / (0.2 if dimension == 2 else 1) == pytest.approx(2**-0.5, rel=0.005)


def ended(scenario, terms):
    with Simulation(scenario, terms) as sim:
        sim.advance(scenario.days)
        return sim.result()


@pytest.mark.slow
def test_chemotaxis_grows_at_its_linear_rate():
    """n′ = Δn − 5∇·(n∇c) and c′ = Δc + n − c, about n = c = 1, for cos x: λ² + 3λ − 3 = 0."""
    one = Parameter("diffusion", 1)
    n = Species("n", one)
    c = Species("c", one)
    rate = (-3 + 21**0.5) / 2
    scenario = Scenario.from_dict(
        {
            "model": Model(name="taxis", rates={n: 0, c: n - c}),
            "days": 3,
            "domain": {"rectangle": [np.pi, 0.3], "cell_size": 0.1},
            "initial": {"n": f"1 + 1e-5 * {rate + 2} * cos(x)", "c": "1 + 1e-5 * cos(x)"},
            "probe": [{"name": "end", "at": [0, 0.15]}],
            "solver": {"max_step": 0.1},
        }
    )
    result = ended(
        scenario, lambda sim, u, v: 5 * u["n"] * dot(grad(u["c"]), grad(v["n"])) * sim.dx()
    )
    excess = result.probes["end"]["c"] - 1
    assert np.log(excess[3] / excess[1]) / 2 == pytest.approx(rate, rel=0.01)
    assert result.totals["n"] == pytest.approx(result.totals["n"][0], rel=1e-9)


def manufactured(cell_size, **solver):
    """Return the error at x = 0 of u′ = (u u′)′ + source, whose solution is 2 + sin t cos x."""
    n = Species("n", Parameter("diffusion", 0))
    scenario = Scenario.from_dict(
        {
            "model": Model(name="made", rates={n: 0}),
            "days": 1,
            "domain": {"interval": np.pi, "cell_size": cell_size},
            "initial": {"n": 2},
            "probe": [{"name": "end", "at": [0]}],
            "solver": solver | {"cross_check": False},
        }
    )

    def terms(sim, u, v):
        (x,) = ufl.SpatialCoordinate(sim.mesh)
        exact = 2 + ufl.sin(sim.time) * ufl.cos(x)
        source = ufl.cos(sim.time) * ufl.cos(x) - ufl.div(exact * grad(exact))
        return (source * v["n"] - u["n"] * dot(grad(u["n"]), grad(v["n"]))) * sim.dx()

    return ended(scenario, terms).probes["end"]["n"][-1] - 2 - np.sin(1)


@pytest.mark.parametrize("scheme", ["rosenbrock", "newton"])
@pytest.mark.slow
def test_terms_have_order_two_in_time(scheme):
    errors = [manufactured(0.1, scheme=scheme, step=0.04 / 2**n) for n in range(4)]
    assert orders(np.diff(errors)) == pytest.approx(2, abs=0.2)


def test_terms_have_order_two_in_space():
    errors = [manufactured(np.pi / cells, step=0.004) for cells in (8, 16, 32)]
    assert orders(errors) == pytest.approx(2, abs=0.2)


def test_terms_by_zone_on_both_kinds_of_species_equal_the_same_rates_as_parameters():
    """At the vertices, the quadrature is that of the model's own rates. The start is steady."""
    usual = {"days": 5, "initial__state": "steady", "solver__tolerance": 2e-5}
    higher = {
        "parameters__aquatic_mortality": {"house": 0.525},
        "parameters__female_mortality": {"street": 0.3177},
    }

    def terms(sim, u, v):
        rule = {"metadata": {"quadrature_rule": "vertex", "quadrature_degree": 1}}
        larvae = -0.5 * u["aquatic"] * v["aquatic"] * sim.dx("house")(**rule)
        return larvae - 0.2 * u["females"] * v["females"] * sim.dx("street")(**rule)

    with_terms = ended(town(**usual), terms)
    expected = aedes_fem.run(town(**usual, **higher))
    for name, totals in expected.totals.items():
        assert with_terms.totals[name] == pytest.approx(totals, rel=2e-4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda sim, u, v: u["eggs"] * v["eggs"], "must return a UFL form"),
        (lambda sim, u, v: u["eggs"] * sim.dx(), "needs a test function"),
        (lambda sim, u, v: v["eggs"] ** 2 * sim.dx(), "linear in v"),
        (lambda sim, u, v: u["egg"] * v["eggs"] * sim.dx(), "Did you mean 'eggs'"),
        (lambda sim, u, v: v["eggs"] * ufl.ds(12, domain=sim.mesh), "has the tag 12"),
        (lambda sim, u, v: v["eggs"] * sim.dx()(1), "has the tag 1"),
        (lambda sim, u, v: sim.day * v["eggs"] * sim.dx(), "the day is sim.time"),
    ],
)
def test_a_form_that_is_no_rate_is_refused(terms, message):
    with pytest.raises(InputError, match=message):
        Simulation(town(), terms)


def inert(**content):
    n = Species("n", Parameter("diffusion", 100))
    return Scenario.from_dict({"model": Model(name="inert", rates={n: 0})} | content)


def test_steps_follow_brief_pulses_in_the_terms():
    def terms(sim, u, v):
        (x,) = ufl.SpatialCoordinate(sim.mesh)
        dusk = ufl.conditional(ufl.cos(2 * np.pi * (sim.time - 0.75)) > np.cos(np.pi / 12), 1, 0)
        burst = ufl.exp(-(((sim.time - 2.3) / 0.03) ** 2) - (x - 5) ** 2)
        return dusk * v["n"] * ufl.dx(sim.mesh) + burst * v["n"] * sim.dx("domain")

    result = ended(inert(days=3, domain={"interval": 10, "cell_size": 0.5}), terms)
    assert result.totals["n"][-1] == pytest.approx(10 * 3 / 12 + 0.03 * np.pi, rel=1e-3)


LEAK = """
import sys, aedes_fem
from aedes_fem.models import Model, Parameter, Species
model = Model(name="inert", rates={Species("n", Parameter("diffusion", 1)): 0})
for domain in ({"interval": 10, "cell_size": 1}, {"rectangle": [10, 4], "cell_size": 1}):
    scenario = aedes_fem.Scenario.from_dict({"model": model, "days": 1, "domain": domain})
    terms = lambda sim, u, v: v["n"] * sim.ds() + 100 * v["n"] * sim.ds("left")
    with aedes_fem.Simulation(scenario, terms) as sim:
        sim.advance(1)
        total = sim.totals["n"]
        if sim.mesh.comm.rank == 0:
            print(total)
"""


@pytest.mark.slow
def test_terms_on_the_boundary_act_on_its_groups_and_not_between_ranks():
    out, _ = command(ranks=2, program=("-c", LEAK))
    assert list(map(float, out.split())) == pytest.approx([102, 428], rel=1e-5)


def test_terms_are_refused_where_they_would_be_left_out():
    for solver in ({"well_mixed": True}, {"scheme": "lie", "step": 1}):
        with pytest.raises(InputError, match="rosenbrock or the newton"):
            Simulation(town(solver=solver), lambda sim, u, v: v["eggs"] * sim.dx())

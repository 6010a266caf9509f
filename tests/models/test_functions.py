"""A function of SymPy gives the same value in every solver, or is refused by name."""

import math

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.adjoint.reverse_codegen import reverse_code
from aedes_fem.analysis.reaction import reaction_of
from aedes_fem.models import Model, Parameter, Species, temperature
from aedes_fem.simulation.coefficients.zone_entries import default_of
from aedes_fem.solver.reaction.codegen import site_code

U = Species("u", Parameter("diffusion", 10))
P = Parameter("shape", 1.5)
AREA = 400


def growth(u, p, on):
    """The same rate in SymPy's functions or in the standard library's."""
    gains = on.erf(p * u) + on.gamma(1 + 1 / p) * on.erfc(u) * u * on.floor(p)
    return gains - u * on.gamma(2 + on.tanh(u)) * (1 + abs(1 - u / p / 9)) / 2


MODEL = Model(name="special", rates={U: growth(U, P, sympy)})


def exact(p):
    solution = solve_ivp(lambda _, u: [growth(u[0], p, math)], (0, 2), [0.1], rtol=1e-11, atol=0)
    return AREA * solution.y[0, -1]


@pytest.fixture
def scenario():
    content = {
        "model": MODEL,
        "days": 2,
        "domain": {"rectangle": [20, 20], "cell_size": 10},
        "initial": {"u": 0.1},
        "solver": {"tolerance": 1e-6},
    }
    return Scenario.from_dict(content)


@pytest.mark.parametrize("well_mixed", [False, True])
def test_a_run(scenario, well_mixed):
    result = aedes_fem.run(scenario, well_mixed=well_mixed)
    assert result.totals["u"][-1] == pytest.approx(exact(1.5), rel=1e-4)


@pytest.mark.slow
def test_a_gradient(scenario):
    record = aedes_fem.sensitivities(scenario, of="u")["parameters"]["shape"]
    assert record["derivative"] == pytest.approx((exact(1.501) - exact(1.499)) / 0.002, rel=1e-3)


@pytest.mark.slow
def test_an_analysis(scenario):
    (zone,) = aedes_fem.analyze(scenario)["zones"].values()
    (stable,) = (state["densities"]["u"] for state in zone["equilibria"] if state["stable"])
    assert stable == pytest.approx(brentq(growth, 0.1, 5, args=(1.5, math)))


CALLS = {
    "erf": sympy.erf,
    "loggamma": sympy.loggamma,
    "factorial": sympy.factorial,
    "beta": lambda x: sympy.beta(x, 0.7),
    "sign": lambda x: x * sympy.sign(x - 1),
    "Heaviside": lambda x: x * sympy.Heaviside(x - 1),
    "ceiling": lambda x: x * sympy.ceiling(x),
    "Mod": lambda x: sympy.Mod(x, 0.25),
    "Abs": lambda x: abs(sympy.sqrt(x) - 1),
    "constant": lambda x: x * sympy.LambertW(2),
    "Sum": lambda x: sympy.Sum(x ** sympy.Symbol("k"), (sympy.Symbol("k"), 0, 3)),
}


@pytest.mark.parametrize("name", CALLS)
def test_values_and_derivatives_are_sympys(name):
    def value(x):
        return float(CALLS[name](sympy.Float(x, 30)).doit().evalf())

    points = np.array([0.3, 1.7])
    values = list(map(value, points))
    differences = [(value(x + 1e-6) - value(x - 1e-6)) / 2e-6 for x in points]
    model = Model(name="one", rates={U: CALLS[name](U)})
    reaction = reaction_of(model, (U,))
    assert reaction.rates(points[None], {})[0] == pytest.approx(values)
    assert reaction.jacobian(points[None], {}).ravel() == pytest.approx(differences)
    default = default_of(Parameter("p", CALLS[name](temperature)))
    assert default({"temperature": points}) == pytest.approx(values)
    assert site_code(model, [U])["RATES"] and reverse_code(model, [U], ["SOLVE"], ())["SOLVE"]


@pytest.mark.parametrize("call", [sympy.LambertW, sympy.erfinv, lambda x: sympy.besselj(0, x)])
def test_any_other_is_refused_by_name_wherever_it_stands(call):
    message = f"uses {type(call(U)).__name__}, which cannot be computed"
    for fields in ({"rates": {U: call(P) * U}}, {"cases": call(U)}, {"thresholds": {"R": call(P)}}):
        with pytest.raises(InputError, match=message):
            Model(**{"name": "one", "rates": {U: -U}} | fields)
    with pytest.raises(InputError, match=f"the default of 'p' {message}"):
        Parameter("p", call(temperature))

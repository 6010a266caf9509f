import pytest
from support import model_file

import aedes_fem
from aedes_fem import InputError, RunError, Scenario
from aedes_fem.models import load_model, model_names
from aedes_fem.reports.model_text import describe_model

START = 'u = Species("u", Parameter("diffusion", 1))\nk = Parameter("capacity", 0)\n'


def declared(rates):
    return f'{START}model = Model(name="mine", rates={rates})'


@pytest.mark.parametrize("name", model_names())
def test_a_model_shows_all_that_it_declares(name):
    model = load_model(name)
    text = describe_model(model)
    assert model.name == name
    assert all(f"d({species})/dt" in text for species in model.names)
    assert all(parameter.name in text for parameter in model.parameters)
    assert model.source in text


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (START, "must define model"),
        ("model = Model(", "line 3: '\\(' was never closed"),
        (declared("{u: -u * v}"), "line 5: NameError: name 'v' is not defined"),
        (declared('{u: Species("v")}'), "the rate of 'u' uses the species 'v', which has no rate"),
        (declared('{u: Symbol("a") * u}'), "uses 'a', which is no Species or Parameter"),
        (declared("{u: temperature * u}"), "put that in the default of a Parameter"),
        (declared('{u: "-u"}'), "the rate of 'u' must be a real number or expression"),
        (declared("{k: u}"), "is not a Species"),
        (declared("{u: max(u, 1)}"), "use sympy's Max, Min or Piecewise"),
        (declared('{u: __import__("math").exp(u)}'), "take exp, log and sqrt from sympy"),
        (declared('{u: Parameter("u", 1)}'), "the name 'u' is declared twice"),
        (declared("{u: zeta(u)}"), "uses zeta, which cannot be computed"),
        (declared("{u: u * (1 - u / k)}"), "the rate of 'u' is not finite.*vacancy"),
        (declared("{u: 1 - u^2}"), r"write a power with \*\*"),
        ('Species("day")', "'day' cannot name a species"),
        ('Species("u", 5)', "the diffusion of 'u' must be a parameter"),
    ],
)
def test_mistakes_are_reported_in_the_models_own_terms(tmp_path, body, message):
    content = {"days": 1, "domain": {"interval": 10}, "initial": {"u": 1}}
    with pytest.raises(InputError, match=message):
        aedes_fem.run(Scenario.from_dict({"model": model_file(tmp_path, body), **content}))


def test_division_by_no_capacity_is_named_by_the_equilibrium_too(tmp_path):
    content = {"days": 1, "domain": {"interval": 10}, "initial": {"state": "equilibrium"}}
    path = model_file(tmp_path, declared("{u: u * (1 - u / k)}"))
    for call in (aedes_fem.run, aedes_fem.analyze):
        with pytest.raises(InputError, match=r"the rate of 'u' is not finite.*vacancy"):
            call(Scenario.from_dict({"model": path, **content}))


def test_a_harvest_of_what_is_not_there_stops_the_run(tmp_path):
    content = {"days": 5, "domain": {"interval": 10}, "initial": {"u": 1}}
    path = model_file(tmp_path, declared("{u: -0.5}"))
    with pytest.raises(RunError, match=r"on day (1\.9|2).*the count of u fell below 0"):
        aedes_fem.run(Scenario.from_dict({"model": path, **content}))


def test_weather_that_nothing_follows_is_pointed_out(caplog):
    content = {"days": 1, "domain": {"interval": 10}, "weather": {"temperature": 20}}
    aedes_fem.check(Scenario.from_dict({"model": "four-stage", **content}))
    assert not caplog.text
    aedes_fem.check(Scenario.from_dict({"model": "gm-males", **content}))
    assert "weather.temperature has no effect" in caplog.text


def test_the_usual_functions_compile_and_match_the_odes(tmp_path):
    rate = "sqrt(u) * exp(-u) - Min(u, 2) * log(1 + u) + Piecewise((0.1, u > 5), (tanh(u), True))"
    path = model_file(tmp_path, declared(f"{{u: {rate} - Abs(u) ** 1.5 / (1 + u**2)}}"))
    scenario = Scenario.from_dict(
        {"model": path, "days": 2, "domain": {"interval": 10}, "initial": {"u": 3}}
    )
    stepped = aedes_fem.run(scenario.with_changes({"solver.tolerance": 1e-6}))
    mixed = aedes_fem.run(scenario.with_changes({"solver.well_mixed": True}))
    assert stepped.totals["u"] == pytest.approx(mixed.totals["u"], rel=1e-5)


def test_temperatures_off_the_table_are_held_with_a_warning(caplog):
    def females(celsius):
        content = {"model": "two-stage", "days": 2, "domain": {"interval": 10}}
        content |= {"initial": {"females": 1}, "weather": {"temperature": celsius}}
        return aedes_fem.run(Scenario.from_dict(content)).females[-1]

    at_the_end = females(34)
    assert not caplog.text
    assert females(38) == pytest.approx(at_the_end)
    assert "38.0 °C, outside the 18 to 34 °C" in caplog.text

"""The speed of a plane front, against exact and independently computed speeds."""

import numpy as np
import pytest

from aedes_fem.base.errors import InputError
from aedes_fem.models import Model, Parameter, Species, load_model, vacancy
from aedes_fem.studies.analyze.front import NoFront, front_speed, plane_front

u = Species("u", diffusion=Parameter("diffusion", 50))
r = Parameter("growth", 0.08)
a = Parameter("allee", 0.25, minimum=-10)
NAGUMO = Model(name="nagumo", rates={u: r * u * (1 - u) * (u - a)})
FISHER = Model(name="fisher", rates={u: r * u * (1 - u)})


def defaults(model, **changes):
    return {p.name: float(p.default) for p in model.parameters} | changes


@pytest.mark.parametrize("allee", [0.8, 0.5, 0.25, 0, -1e-4, -0.3, -0.48, -0.5, -0.6, -3])
@pytest.mark.parametrize("drift", [0, -7])
def test_the_cubic_front_is_bistable_then_pushed_then_pulled(allee, drift):
    """The speeds are those of Hadeler and Rothe (1975), in units of √(D r) = 2."""
    exact = 2 * ((1 - 2 * allee) / np.sqrt(2) if allee > -0.5 else 2 * np.sqrt(-allee))
    computed = front_speed(NAGUMO, defaults(NAGUMO, allee=allee), drift)
    assert computed - drift == pytest.approx(exact, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize(("diffusion", "growth"), [(50, 0.08), (1e-3, 40), (2e4, 1e-4)])
def test_fishers_speed_holds_at_any_scale(diffusion, growth):
    computed = front_speed(FISHER, {"diffusion": diffusion, "growth": growth})
    assert computed == pytest.approx(2 * np.sqrt(diffusion * growth), rel=1e-6)


@pytest.mark.parametrize(("drift", "expected"), [(0, 276.51), (50, 314.92)])
def test_wind_carries_only_the_winged_stage(drift, expected):
    """The equations are those of Takahashi et al. (2005)."""
    young = Species("young")
    winged = Species("winged", diffusion=Parameter("diffusion", 12500))
    rates = {
        young: 30 * winged * vacancy(young, 100) - 0.21 * young,
        winged: 0.2 * young * vacancy(winged, 25) - 0.04 * winged,
    }
    computed = front_speed(Model(name="winged", rates=rates), {"diffusion": 12500}, drift)
    assert computed == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("mortality", [0.01, 0.001])
def test_long_lived_adults_that_lag_behind_their_larvae_still_pull_the_front(mortality):
    young = Species("young")
    adults = Species("adults", diffusion=Parameter("diffusion", 100))
    rates = {
        young: 5 * adults * (1 - young) - 0.3 * young,
        adults: 0.2 * young - mortality * adults,
    }
    steepness = np.geomspace(1e-3, 1, 20_000)
    own = 100 * steepness**2 - mortality
    growth = (own - 0.3) / 2 + np.sqrt((own + 0.3) ** 2 / 4 + 5 * 0.2)
    computed = front_speed(Model(name="lagging", rates=rates), {"diffusion": 100})
    assert computed == pytest.approx((growth / steepness).min(), rel=1e-6)


@pytest.mark.parametrize("oviposition", [34, 180])
def test_life_cycle_spreads_at_the_least_speed_of_its_characteristic_equation(oviposition):
    growth = np.geomspace(0.2, 20, 20_000)
    births = oviposition * 0.24 * 0.05 / ((growth + 0.24) * (growth + 0.075))
    squares = (growth + 0.1177 - births) / 18969
    expected = (growth[squares > 0] / np.sqrt(squares[squares > 0])).min()
    model = load_model("life-cycle")
    computed = front_speed(model, defaults(model, oviposition=oviposition))
    assert computed == pytest.approx(expected, rel=1e-6)


def test_wolbachia_advances_at_its_reference_speed():
    model = load_model("wolbachia")
    assert front_speed(model, defaults(model)) == pytest.approx(1.51936, rel=2e-4)


@pytest.mark.parametrize("drift", [0, 1])
def test_an_infection_that_only_costs_retreats_at_the_wild_types_linear_speed(drift):
    model = load_model("wolbachia")
    wild_growth = 0.1177 * (
        1.1 / 0.85 - 1
    )  # births in the room that the infected leave, less deaths
    computed = front_speed(model, defaults(model, incompatibility=0), drift)
    assert computed == pytest.approx(drift - 2 * np.sqrt(111 * wild_growth), rel=1e-6)


def test_the_speed_is_smooth_through_a_standing_front():
    model = load_model("wolbachia-stages")
    costs = np.linspace(0.36, 0.375, 7)
    speeds = [front_speed(model, defaults(model, fecundity_cost=cost)) for cost in costs]
    assert speeds[0] > 0 > speeds[-1]
    assert np.abs(np.diff(speeds, 3)).max() < 1e-3 * np.abs(np.diff(speeds)).min()


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("wolbachia-stages", {"oviposition": 0.1}, NoFront.NO_POPULATION),
        ("wolbachia-stages", {"capacity": 0}, NoFront.NO_POPULATION),
        ("wolbachia-stages", {"transmission": 0.5}, NoFront.NOT_ESTABLISHED),
        ("wolbachia-stages", {"diffusion": 0}, NoFront.NO_MOVEMENT),
        ("gm-males", {}, NoFront.NOT_ESTABLISHED),
    ],
)
def test_without_a_front_there_is_a_reason(name, changes, reason):
    model = load_model(name)
    front = plane_front(model, defaults(model, **changes))
    assert (front.speed, front.reason) == (None, reason)


def test_a_neutral_type_mixes_and_has_no_front():
    model = load_model("wolbachia")
    values = defaults(model, incompatibility=0, fecundity_cost=0, mortality_factor=1)
    assert plane_front(model, values).reason is NoFront.NOT_STEADY


def test_a_missing_value_is_named():
    with pytest.raises(InputError, match="needs a value for diffusion"):
        front_speed(FISHER, {"growth": 1})

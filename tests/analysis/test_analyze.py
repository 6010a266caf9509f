import numpy as np
import pytest
from support import command, model_file, real_file, town

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.analysis.critical import critical_release
from aedes_fem.analysis.equilibria import wild_equilibria, wild_equilibrium
from aedes_fem.analysis.reproduction import offspring_number
from aedes_fem.models import load_model
from aedes_fem.studies.analyze.study import MIXED
from aedes_fem.validation.closed_forms import defaults


def alone(model, **content):
    return Scenario.from_dict(
        {"model": model, "days": 1, "domain": {"rectangle": [1, 1]}, **content}
    )


def test_gm_males_has_its_published_number_and_no_next_generation_one():
    zones = aedes_fem.analyze(town())["zones"]
    assert zones["house"]["q0"] is None
    assert zones["house"]["thresholds"]["published Q₀"] == pytest.approx(11.52, abs=5e-5)
    assert [state["stable"] for state in zones["street"]["equilibria"]] == [True, False, True]
    mixed = zones[MIXED]["critical_release"]["gm_males"] * zones[MIXED]["area"]
    assert mixed == pytest.approx(24_719, abs=0.5)


@pytest.mark.slow
def test_the_capacity_that_is_found_gives_the_count():
    scenario = town(parameters__capacity={"house": 5, "street": 1}, days=1)
    computed = aedes_fem.analyze(scenario, observed={"females": 10_000})["capacity"]["by_zone"]
    assert computed["house"] == pytest.approx(5 * computed["street"])
    result = aedes_fem.run(scenario.with_changes({"parameters.capacity": computed}))
    assert result.females[0] == pytest.approx(10_000)
    with pytest.raises(InputError, match="cannot sustain itself"):
        aedes_fem.analyze(scenario, observed={"females": 1})


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("wolbachia", 0.5 / 0.1177),
        ("mendelian", 0.17 / 0.05),
        ("two-stage", 23.982 * 0.067249 / 0.0345 / (0.067249 + 0.05876)),
        ("sit-replacement", 4.0479 / 0.04 * 0.5 * 0.3706 / 0.4907 * 0.7 / 0.7373),
    ],
)
def test_q0_equals_its_closed_form(name, expected):
    model = load_model(name)
    assert offspring_number(model, defaults(model, 26)) == pytest.approx(expected)


def test_without_capacity_q0_is_zero_and_nothing_lives():
    model = load_model("life-cycle")
    assert offspring_number(model, defaults(model, capacity=0)) == 0
    assert not wild_equilibrium(model, defaults(model, capacity=0))[0].any()


def test_many_places_settle_on_the_upper_root_up_to_the_fold():
    model = load_model("gm-males")
    capacity = np.linspace(0.001, 0.3, 500)
    state, settled = wild_equilibrium(model, defaults(model) | {"capacity": capacity})
    q0 = 11.519951 * capacity / 0.1402
    exact = np.where(q0 > 1, capacity * (1 + np.sqrt((1 - 1 / q0).clip(0))) / 2, 0)
    assert settled.all()
    assert state[1] == pytest.approx(exact, rel=1e-5)


def test_a_population_that_only_just_sustains_itself_settles():
    model = load_model("wolbachia")
    state, settled = wild_equilibrium(model, defaults(model, mortality=0.4999))
    assert settled.all() and state[0] == pytest.approx(0.25 * (1 - 0.4999 / 0.5))


def test_a_users_model_is_analysed_unchanged(tmp_path):
    body = 'u = Species("u")\na = Parameter("a", 0.25)\n'
    model = load_model(
        model_file(tmp_path, body + 'model = Model(name="n", rates={u: u*(1-u)*(u-a)})')
    )
    computed = wild_equilibria(model, {"a": 0.25})
    assert [state.densities["u"] for state in computed] == pytest.approx([1, 0.25, 0])
    assert [state.stable for state in computed] == [True, False, True]
    assert offspring_number(model, {"a": 0.25}) is None


def test_an_equilibrium_start_needs_an_equilibrium():
    with pytest.raises(InputError, match="two-stage has no stable equilibrium"):
        aedes_fem.run(alone("two-stage", initial={"state": "equilibrium"}))


def test_q0_follows_temperature_and_the_months(tmp_path):
    computed = aedes_fem.analyze(
        alone("four-stage", weather={"temperature": [25] * 6 + [15] * 6}), tmp_path
    )
    assert computed["temperature"]["crosses_one"] == pytest.approx([15.103, 36.805], abs=5e-4)
    assert computed["temperature"]["peak"]["value"] == pytest.approx(49.808, abs=5e-4)
    assert computed["months"]["values"][5:7] == pytest.approx([27.2550, 0.8949], abs=5e-5)
    assert (tmp_path / "analyze.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_three_cities_rank_as_published_and_curitiba_dips():
    belem, belo_horizonte, curitiba = (
        aedes_fem.analyze(alone("four-stage", weather={"file": real_file(f"dados_{code}*")}))[
            "months"
        ]
        for code in ("A201", "A521", "A807")
    )
    assert belem["values"][0] > belo_horizonte["values"][0] > curitiba["values"][0]
    assert min(curitiba["lowest"]) < 1 < min(belo_horizonte["lowest"])


def test_sterile_males_need_their_whole_release_though_carriers_could_invade():
    aquatic = np.linspace(0.01, 9.7, 100_000)
    emerging = 0.3706 * aquatic / 2
    males = emerging / 0.0373
    mated = 0.4907 * aquatic / (4.0479 * (1 - aquatic / 10))
    sterile = males * (0.7 * emerging / (0.04 * mated) - 0.7373) / 0.5373  # that hold each at rest
    model = load_model("sit-replacement")
    computed = critical_release(model, defaults(model), model.introduced[0])
    assert computed == pytest.approx(0.04 * sterile.max(), rel=1e-5)


def test_the_critical_release_is_of_the_species_that_a_mix_holds(tmp_path):
    """u' = u (1 − u) − 2 u b and b' = release − b, so u is lost at a release of ½."""
    body = (
        'D = Parameter("diffusion", 1)\n'
        'u, a, b = (Species(name, D) for name in "uab")\n'
        "rates = {u: u * (1 - u) - 2 * u * b, a: -a, b: -b}\n"
        'model = Model(name="mix", rates=rates, introduced=[a, b], females=[u])'
    )
    release = [{"species": {"b": 0.9, "u": 0.1}, "per_day": 1}]
    zones = aedes_fem.analyze(alone(model_file(tmp_path, body), release=release))["zones"]
    assert zones["domain"]["critical_release"] == {"b": pytest.approx(0.5, rel=0.01)}


def test_the_critical_release_of_a_model_alone_is_given_per_square_metre():
    out, _ = command("analyze", "gm-males")
    assert "1.274 gm_males per m² a day" in out
    assert "gm_males, a day" not in out

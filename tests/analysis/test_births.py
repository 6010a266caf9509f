"""Q₀ counts offspring in a lifetime, whether or not the model names its births."""

from dataclasses import replace
from functools import partial
from itertools import permutations

import pytest
from support import command, model_file
from sympy import Min, exp

from aedes_fem import InputError
from aedes_fem.analysis.equilibria import wild_equilibria
from aedes_fem.analysis.reproduction import elasticities, offspring_number
from aedes_fem.models import Model, Parameter, Species, load_model, model_names, vacancy
from aedes_fem.validation.closed_forms import defaults

E, L, H, R, G, F, M, u = map(Species, "ELHRGFMu")
k = Parameter("capacity", 1)
b = Parameter("b", 0.5)
mu = Parameter("mu", 0.1)
clutch = Parameter("clutch", 40)
grow = Parameter("grow", 0.08)
drown = Parameter("drown", 0.05)
bite = Parameter("bite", 0.5)
digest = Parameter("digest", 0.4)
lay = Parameter("lay", 2)
p = Parameter("p", 0.3)


def q0(rates, births=None, **changes):
    model = Model(name="test", rates=rates, **({"births": births} if births else {}))
    return offspring_number(model, defaults(model, **changes))


def gonotrophic(returning=1):
    return {
        L: clutch * lay * G * vacancy(L, k) - (grow + drown) * L,
        H: grow * L / 2 + returning * lay * G - (bite + mu) * H,
        R: bite * H - (digest + mu) * R,
        G: digest * R - (lay + mu) * G,
    }


def lifetime(eggs=40, returning=1):
    cycle = 0.5 / 0.6 * 0.4 / 0.5 * 2 / 2.1
    return 0.04 / 0.13 * eggs * cycle / (1 - returning * cycle)


def genotypes(*mortalities):
    types = [Species(name) for name in ("aa", "ab", "bb")]
    _, ab, bb = types
    total = sum(types)
    q = (bb + ab / 2) / total
    born = [b * vacancy(total, k) * total * s for s in ((1 - q) ** 2, 2 * q * (1 - q), q**2)]
    rates = {s: n - m * mu * s for s, n, m in zip(types, born, mortalities, strict=True)}
    return Model(name="genes", rates=rates)


def test_returning_to_feed_is_no_birth_in_any_order():
    assert lifetime() == pytest.approx(21.405, abs=5e-4)
    for order in list(permutations(gonotrophic().items()))[::5]:
        assert q0(dict(order)) == pytest.approx(lifetime())


@pytest.mark.parametrize("eggs", [40, 0.9, 0.01])
def test_a_share_that_returns_is_no_birth_however_small_the_clutch(eggs):
    assert q0(gonotrophic(p), clutch=eggs) == pytest.approx(lifetime(eggs, 0.3))


def test_bare_numbers_that_could_be_read_two_ways_need_a_declaration():
    rates = {L: 80 * G - 0.13 * L, H: 0.04 * L + 2 * G - 0.6 * H}
    rates |= {R: 0.5 * H - 0.5 * R, G: 0.4 * R - 2.1 * G}
    assert q0(rates) is None
    assert q0(rates, {L: 80 * G}) == pytest.approx(lifetime())


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ({F: 0.04 * E - 0.1 * F, E: 10 * F - 0.13 * E}, 0.04 / 0.13 * 100),
        ({u: u * (b * vacancy(u, k) - mu)}, 5),
        ({u: b * (1 - p) * u - mu * (1 - p) * u}, 5),
        ({u: clutch * mu * u - mu * u}, 40),
        ({u: b * u - mu * u + p * mu * u}, None),
        ({u: b * u - p * b * u - mu * u}, None),
        ({u: (b - drown) * u - mu * u}, None),
        ({u: b * u * vacancy(u, k)}, None),
        ({F: b * F * M / (F + M) - mu * F, M: b * F * M / (F + M) - 4 * mu * M}, 1),
        ({E: clutch * Min(F, M) - E, F: p * E - mu * F, M: p * E - 2 * mu * M}, 60),
        ({E: k * (1 - exp(-clutch * F / k)) - E, F: p * E - mu * F}, 120),
        (  # eggs that rest in the dry, and females that rest between meals
            {
                L: (1 - p) * clutch * F + lay * E - (grow + drown) * L,
                E: p * clutch * F - (lay + drown) * E,
                R: bite * F - (digest + mu) * R,
                F: grow * L + digest * R - (bite + mu) * F,
            },
            40 * (0.7 + 0.3 * 2 / 2.05) * 0.08 / 0.13 / (0.6 - 0.5 * 0.8),
        ),
    ],
)
def test_an_inferred_q0_is_right_or_absent(rates, expected):
    assert q0(rates) == (expected and pytest.approx(expected))


@pytest.mark.parametrize("name", model_names())
def test_inference_finds_the_births_that_the_built_in_models_declare(name):
    model = load_model(name)
    declared = offspring_number(model, defaults(model))
    inferred = offspring_number(replace(model, births={}), defaults(model))
    assert model.births
    assert inferred == (declared and pytest.approx(declared))


@pytest.mark.parametrize("births", [{L: G}, {L: clutch * lay * G}, {H: lay * G / 2}, [G], {u: G}])
def test_births_must_be_terms_of_the_rates(births):
    with pytest.raises(InputError, match="births"):
        Model(name="test", rates=gonotrophic(), births=births)


@pytest.mark.parametrize(
    ("mortalities", "expected"),
    [((1, 1.05, 1.1), 5), ((1.1, 1, 1), 5), ((1, 2, 0.8), 6.25), ((1.25, 1, 2), 5 * (1 - 1 / 7))],
)
def test_q0_is_that_of_the_best_lasting_composition(mortalities, expected):
    model = genotypes(*mortalities)
    assert offspring_number(model, defaults(model)) == pytest.approx(expected)


def test_genotypes_have_elasticity_one_to_fecundity():
    model = genotypes(1, 1.05, 1.1)
    computed = elasticities(partial(offspring_number, model), defaults(model))
    assert computed == pytest.approx({"b": 1, "mu": -1})
    assert wild_equilibria(model, defaults(model, b=0.102))[-1].growth_rate == pytest.approx(0.002)


def test_genotypes_with_stages_and_sexes():
    eggs, males, females = ([Species(f"{s}{n}") for n in range(3)] for s in "EMF")
    sperm, ova = ((adults[2] + adults[1] / 2) / sum(adults) for adults in (males, females))
    shares = [(1 - sperm) * (1 - ova), sperm * (1 - ova) + ova * (1 - sperm), sperm * ova]
    rates = {}
    for n in range(3):
        rates[females[n]] = grow * eggs[n] / 2 - mu * (1 + n * p) * females[n]
        rates[males[n]] = grow * eggs[n] / 2 - 2 * mu * males[n]
        rates[eggs[n]] = clutch * sum(females) * shares[n] - (grow + drown) * eggs[n]
    assert q0(rates) == pytest.approx(400 * 0.04 / 0.13)


def test_a_line_of_equilibria_is_one_neutral_family():
    model = genotypes(1, 1, 1)
    line, empty = wild_equilibria(model, defaults(model))
    assert (line.neutral, line.stable, empty.family) == (True, False, None)
    assert line.family["aa"] == pytest.approx([0, 0.8], abs=1e-6)


def test_a_surface_of_equilibria_is_one_family_and_a_recessive_cost_makes_none():
    room = vacancy(F + M + u, k)
    model = Model(name="clones", rates={s: b * s * room - mu * s for s in (F, M, u)})
    assert [bool(e.family) for e in wild_equilibria(model, defaults(model))] == [True, False]
    model = genotypes(1, 1, 1.2)
    assert [e.family for e in wild_equilibria(model, defaults(model))] == [None] * 3


@pytest.mark.parametrize("mated", [1 - exp(-20 * M), M / (M + p), M**0.2])
@pytest.mark.parametrize("declared", [None, {E: clutch * F}])
def test_an_allee_effect_leaves_no_q0(mated, declared):
    rates = {E: clutch * F - E, M: p * E - mu * M, F: p * E * mated - mu * F}
    assert q0(rates, declared) is None


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("b * u * (1 - exp(-20 * u)) * (1 - u) - m * u", "A rare population has no births"),
        ("(b - m) * u * (1 - u) - 0.01 * u", "births={"),
    ],
)
def test_the_command_says_why_there_is_no_q0(tmp_path, rate, words):
    body = 'u, b, m = Species("u"), Parameter("b", 1), Parameter("m", 0.1)\n'
    out, _ = command(
        "analyze", model_file(tmp_path, f'{body}model = Model(name="n", rates={{u: {rate}}})')
    )
    assert words in out
    assert "Elasticities" not in out

"""Infected females move, die, are sprayed and are trapped as their species is.

Nobody emerges or is infected here, so a part that starts as a share of its whole stays that share.
"""

import numpy as np
import pytest
import ufl
from support import model_file

import aedes_fem
from aedes_fem import InputError, Scenario, Simulation

DAYS = 4
START = "(0.1 + x / 60)"
SHARES = {"females_infectious": 0.3, "females_incubating_2": 0.1}
WEST = {"box": [0, 0, 25, 40]}
TRAP = {"clears": 200, "radius": 3, "where": {"points": [[22, 18]]}}
PULSES = {"species": "females", "every": 1}
WALL = {"line": [[30, -5], [30, 45]], "permeability": 1}
NO_VIRUS = {"dengue": None, "initial": {"females": START, "males": 0.2}}


def scenario(changes=None):
    parts = {part: f"{share} * {START}" for part, share in SHARES.items()}
    content = {
        "model": "gm-males",
        "days": DAYS,
        "domain": {"rectangle": [60, 40], "cell_size": 10},
        "parameters": {"maturation": 0},
        "dengue": {"people": 0.02, "biting_rate": 0, "incubation_rate": 0},
        "initial": NO_VIRUS["initial"] | parts,
        "solver": {"step": 0.25, "cross_check": False},
    }
    return Scenario.from_dict(content).with_changes(changes or {})


def last_densities(changes=None, terms=None):
    with Simulation(scenario(changes), terms) as sim:
        sim.advance(DAYS)
        return {name: sim.function(name).x.array.copy() for name in sim.totals}


def assert_shares_kept(densities, whole):
    for part, share in SHARES.items():
        assert densities[part] == pytest.approx(share * whole, rel=1e-6, abs=1e-12), part


def features(species):
    """Return changes that treat one species, and leave nobody coming in."""
    named = {"species": [species]}
    return {
        "spray": {"spray": [{"kill_rate": 30, "where": WEST} | named]},
        "residue": {"spray": [{"kill_rate": {species: 1}, "half_life": 2, "where": WEST}]},
        "larvicide": {"larvicide": [{"kill_rate": 1, "days": 2} | named]},
        "trap": {"trap": [TRAP | named]},
        "repellent": {"repellent": [{"efficacy": 0.8, "where": WEST} | named]},
        "preference": {"movement": [{"preference": "1 + y / 10"} | named]},
        "drift": {"movement": [{"drift": [4, "x / 20"]} | named]},
        "law": {
            "movement": [{"law": "fokker-planck"} | named],
            "parameters.diffusion": "30 + 3 * x",
        },
        "barrier": {"barrier": [WALL | named]},
        "absorbing edge": {"boundary": [{"group": "left"} | named]},
        "permeable edge": {"boundary": [{"permeability": 3} | named]},
    }


BY_DEFAULT = {
    "spray": [{"kill_rate": 30, "where": WEST}],
    "trap": [TRAP],
    "repellent": [{"efficacy": 0.8, "where": WEST, "start": 1}],
    "movement": [{"preference": "1 + y / 10", "drift": [4, 0]}],
    "barrier": [WALL],
    "boundary": [{"permeability": 3}],
    "weather": {"wind": [1, 2]},
}


@pytest.mark.parametrize("species", ["females", "males"])
@pytest.mark.parametrize("feature", features(""))
def test_the_infected_are_treated_if_and_only_if_their_species_is(feature, species):
    densities = last_densities(features(species)[feature])
    assert_shares_kept(densities, densities["females"])


@pytest.mark.parametrize("well_mixed", [False, True])
def test_the_virus_changes_no_count_catch_dose_or_ratio(well_mixed):
    rule = {"when": "females > 0.7 * initial_females", "every": 0.5}
    changes = BY_DEFAULT | {
        "release": [{"species": "gm_males", "ratio": 2, "every": 1, "trigger": rule}],
        "solver.well_mixed": well_mixed,
    }
    infected = aedes_fem.run(scenario(changes))
    alone = aedes_fem.run(scenario(changes | NO_VIRUS))
    for name, counts in alone.totals.items():
        assert infected.totals[name] == pytest.approx(counts, rel=1e-5, abs=1e-9), name
    for key in ("caught", "released", "dose"):
        assert infected.summary[key] == pytest.approx(alone.summary[key], rel=1e-5), key
    assert infected.females == pytest.approx(alone.females, rel=1e-5)
    assert_shares_kept(infected.totals, infected.totals["females"])


@pytest.mark.parametrize(
    ("arrivals", "without"),
    [
        ({"release": [{"species": "females", "per_day": 500, "where": WEST}]}, {}),
        ({"release": [PULSES | {"count": 500}]}, {"release": [PULSES | {"count": 0}]}),
        ({"boundary": [{"value": "1 + t"}]}, {"boundary": [{}]}),
        ({"boundary": [{"value": 1, "permeability": 3}]}, {"boundary": [{"permeability": 3}]}),
    ],
)
def test_whoever_comes_in_is_uninfected(arrivals, without):
    densities = last_densities(arrivals)
    natives = last_densities(without)["females"]
    assert densities["females"].sum() > 1.2 * natives.sum()
    assert_shares_kept(densities, natives)


@pytest.mark.parametrize("permeability", [None, 3])
@pytest.mark.parametrize("state", ["steady", "equilibrium"])
def test_an_undisturbed_edge_leaves_an_epidemic_as_on_the_closed_map(permeability, state):
    epidemic = {
        "model": "gm-males",
        "days": 60,
        "domain": {"interval": 200, "cell_size": 10},
        "weather": {"temperature": 28},
        "dengue": {"people": 0.02, "infectious": 0.001},
        "initial": {"state": state},
        "solver": {"cross_check": False},
    }
    edge = {"boundary": [{"value": "undisturbed", "permeability": permeability}]}
    closed = aedes_fem.run(Scenario.from_dict(epidemic)).totals["cases"][-1]
    opened = aedes_fem.run(Scenario.from_dict(epidemic | edge)).totals["cases"][-1]
    assert opened == pytest.approx(closed, rel=0.005)


@pytest.mark.parametrize("feature", [name for name in features("") if name != "law"])
def test_the_infected_cannot_be_treated_apart(feature):
    with pytest.raises(InputError, match="females_infectious are some of the females"):
        scenario(features("females_infectious")[feature])


def test_the_infected_cannot_be_released():
    with pytest.raises(InputError, match=r"release\.0\.species: .* some of the females"):
        scenario({"release": [{"species": "females_infectious", "count": 5}]})
    with Simulation(scenario()) as sim, pytest.raises(InputError, match="some of the females"):
        sim.release("females_infectious", 5)


def test_nothing_but_the_virus_changes_the_residents():
    with pytest.raises(InputError, match="only the virus changes immune_people"):
        scenario({"spray": [{"kill_rate": {"immune_people": 1}}]})
    with Simulation(scenario()) as sim:
        for change in (sim.set, sim.release):
            with pytest.raises(InputError, match="only the virus changes exposed_people"):
                change("exposed_people", 1)


def test_observations_cannot_count_a_female_twice(tmp_path):
    (counts := tmp_path / "traps.csv").write_text("day,x,y,count\n1,9,9,5\n2,9,9,4\n3,30,9,2\n")
    observed = scenario({"observations": {"file": counts, "species": ["females", *SHARES]}})
    vary = {"parameters.diffusion": (50, 200)}
    with pytest.raises(InputError, match="would be counted twice"):
        aedes_fem.fit(observed, tmp_path / "fit", vary=vary)
    with pytest.raises(InputError, match="would be counted twice"):
        aedes_fem.fit_traps(counts, tmp_path / "traps", scenario=observed, vary=vary)


def test_a_start_cannot_have_more_infected_females_than_females():
    with pytest.raises(InputError, match=r"initial: .* cannot be denser"):
        aedes_fem.run(scenario({"initial.females_incubating_1": 0.1}))


def test_setting_the_females_keeps_the_infected_share():
    with Simulation(scenario()) as sim:
        sim.set("females", lambda x: (x[0] > 25) * x[1] / 100)
        with pytest.raises(InputError, match=r"set: .* cannot be denser"):
            sim.set("females_infectious", 0.01)
        densities = {name: sim.function(name).x.array for name in sim.totals}
        assert_shares_kept(densities, densities["females"])
        sim.advance(DAYS)
        totals = sim.result().totals
    assert_shares_kept(totals, totals["females"])


def following_males(sim, u, v):
    """One integral moves two species, and the males' own flux is not linear."""
    towards = 2000 * u["females"] * ufl.grad(u["males"]) - 50 * ufl.grad(u["females"])
    crowding = -100 * u["males"] * ufl.grad(u["males"])
    fluxes = ufl.dot(towards, ufl.grad(v["females"])) + ufl.dot(crowding, ufl.grad(v["males"]))
    return fluxes * sim.dx()


@pytest.mark.slow
def test_a_flux_in_the_terms_carries_the_infected():
    changes = {"initial.males": "0.2 + y / 400", "solver.scheme": "newton"}
    densities = last_densities(changes, following_males)
    assert not np.allclose(densities["females"], last_densities(changes)["females"], rtol=0.01)
    assert_shares_kept(densities, densities["females"])


@pytest.mark.parametrize(
    "term",
    [
        lambda sim, F, v: -0.1 * F * v * sim.dx(),
        lambda sim, F, v: -0.1 * F * v * sim.ds(),
        lambda sim, F, v: -F * ufl.dot(ufl.grad(F), ufl.grad(v)) * sim.dx(),
        lambda sim, F, v: -ufl.exp(F) * v.dx(0) * sim.dx(),
        lambda sim, F, v: (1 + F) * v.dx(0) * sim.dx(),
        lambda sim, F, v: v.dx(0) * sim.dx(),
    ],
)
def test_any_other_term_on_the_females_is_refused(term):
    with pytest.raises(InputError, match="they change females, some of whom may be infected"):
        Simulation(scenario(), lambda sim, u, v: term(sim, u["females"], v["females"]))


def test_a_model_whose_terms_kill_females_is_refused(tmp_path):
    body = (
        'F = Species("females", Parameter("diffusion", 100))\n'
        "model = Model(name='m', rates={F: -Parameter('maturation', 0) * F}, females=[F],\n"
        '    terms=lambda sim, u, v: -u["females"] * v["females"] * sim.dx())'
    )
    with pytest.raises(InputError, match="they change females"):
        aedes_fem.check(scenario({"model": str(model_file(tmp_path, body)), "initial": {}}))


@pytest.mark.slow
def test_a_term_that_breeds_the_infected_alone_is_warned_of():
    def breeding(sim, u, v):
        return u["females_infectious"] * v["females_infectious"] * sim.dx()

    with Simulation(scenario(), breeding) as sim:
        sim.advance(DAYS)
        warnings = sim.result().summary["warnings"]
    assert any("on day 2, a zone has more infected females" in warning for warning in warnings)


@pytest.mark.slow
def test_the_gradient_by_diffusion_follows_the_infected_into_a_trap():
    """A small trap clears more where the diffusion is higher, and catches each female once."""
    trapped = scenario({"trap": [TRAP], "parameters.diffusion": 20})

    def derivative(of):
        return aedes_fem.sensitivities(trapped, of=of)["parameters"]["diffusion"]["derivative"]

    assert derivative("females_infectious") == pytest.approx(0.3 * derivative("females"), rel=1e-5)
    alone = aedes_fem.sensitivities(trapped.with_changes(NO_VIRUS), of="caught")
    expected = alone["parameters"]["diffusion"]["derivative"]
    assert derivative("caught") == pytest.approx(expected, rel=1e-5)

"""A kind of intervention that the package does not know works with all that the package does."""

import json
import math

import numpy as np
import pytest
from adjoint import taylor
from shapely import box
from simulation.accuracy.truth import (
    assert_off_and_warned,
    assert_right_and_quiet,
    missed,
    run_with_true_error,
)
from simulation.interventions import new_kinds
from simulation.interventions.new_kinds import Extended
from support import command, final_state, linear_model, model_file, orders, saved, town, write_map

import aedes_fem
from aedes_fem import InputError

PAIR = """
d, source = Parameter("diffusion", 1), Parameter("source", 0)
u, v = Species("u", d), Species("v", d)
model = Model(name="pair", rates={u: source, v: source})
"""
LEFT = {"box": [0, 40]}
CORNER = {"factor": 0.2, "where": {"box": [0, 0, 93, 117]}}


def line(folder, **content):
    """Return 100 individuals on 100 m, which only diffuse."""
    usual = {
        "model": model_file(folder, PAIR),
        "days": 300,
        "domain": {"interval": 100, "cell_size": 1},
        "parameters": {"diffusion": 100},
        "initial": {"u": 1},
    }
    return Extended.from_dict(usual | content)


def extended_town(**changes):
    return Extended.from_dict(town(domain__cell_size=20, days=4).to_dict()).with_changes(changes)


def last_densities(scenario, positions):
    probes = [{"at": [x]} for x in positions]
    result = aedes_fem.run(scenario.with_changes({"probe": probes}))
    return [probe["u"][-1] for probe in result.probes.values()]


@pytest.mark.parametrize("factor", [0.25, 3])
def test_at_rest_density_follows_the_scaled_preference(tmp_path, factor):
    scenario = line(tmp_path, lure=[{"factor": factor, "where": {"box": [0, 40.3]}}])
    outside = 100 / (40.3 * factor + 59.7)
    assert last_densities(scenario, [20, 70]) == pytest.approx([factor * outside, outside], 1e-3)


def test_factors_compound_with_each_other_and_with_a_preference(tmp_path):
    lures = [{"factor": 0.5, "where": LEFT}, {"factor": 0.2, "where": {"box": [20, 60]}}]
    scenario = line(tmp_path, lure=lures, movement=[{"preference": "1 + x / 100"}], days=1000)
    positions = np.array([10, 30, 50, 80])
    per_preference = last_densities(scenario, positions) / (1 + positions / 100)
    assert per_preference / per_preference[-1] == pytest.approx([0.5, 0.1, 0.2, 1], rel=2e-3)


@pytest.mark.parametrize("solver", [{}, {"scheme": "newton"}, {"scheme": "strang", "step": 0.01}])
def test_mosquitoes_leave_a_zone_as_from_a_half_line_and_only_while_it_is_on(tmp_path, solver):
    """Beside a step f in the preference, u = 1 ∓ (1 − f)/(1 + f) erfc(|x| / 2√(Dt))."""
    zones = [(box(0, 0, 30, 2), "house"), (box(30, 0, 60, 2), "street")]
    scenario = line(
        tmp_path,
        days=7,
        domain={"map": write_map(tmp_path / "map.geojson", zones), "cell_size": 0.5},
        parameters={"diffusion": 9},
        lure=[{"factor": 0.25, "where": {"zone": "house"}, "start": 2, "end": 5}],
        solver=solver,
    )
    result = aedes_fem.run(scenario)

    def left_after(days):
        return 2 * 0.6 * 2 * np.sqrt(9 * days.clip(0) / math.pi)

    # The profile keeps its form, so the end acts as a second step that takes the first back.
    gone = left_after(result.days - 2) - left_after(result.days - 5)
    assert 60 - result.zones["house"]["u"] == pytest.approx(gone, rel=0.015, abs=1e-9)
    assert result.totals["u"] == pytest.approx(120, rel=1e-9)


def test_only_the_named_species_are_moved(tmp_path):
    lure = {"factor": 0.5, "where": LEFT, "species": "v"}
    scenario = line(tmp_path, initial={"u": 1, "v": 1}, lure=[lure])
    state = final_state(scenario)[2]
    assert state["u"] == pytest.approx(1)
    assert (state["v"].min(), state["v"].max()) == pytest.approx((0.625, 1.25), rel=1e-3)


def test_a_steady_start_and_the_baseline_are_untreated():
    plain = extended_town(**{"release": None, "initial.state": "steady"})
    treated = plain.with_changes({"lure": [CORNER], "output.baseline": True})
    untreated_run = aedes_fem.run(plain)
    treated_run = aedes_fem.run(treated)

    for zone, counts in untreated_run.zones.items():
        assert treated_run.zones[zone]["females"][0] == pytest.approx(counts["females"][0], 1e-9)
    baseline = treated_run.summary["baseline"]["totals"]["eggs"]
    assert baseline == pytest.approx(untreated_run.totals["eggs"], rel=1e-9)
    assert treated_run.totals["eggs"][-1] != pytest.approx(baseline[-1], rel=0.01)
    assert treated.without_interventions().lure == []


def test_the_analysis_of_a_map_is_untreated(tmp_path):
    patchy = {"diffusion": 100, "growth": "0.1 if x < 40 else -0.1"}
    (tmp_path / "linear").mkdir()
    plain = line(tmp_path, model=linear_model(tmp_path / "linear"), parameters=patchy)

    def growth_rate(**changes):
        return aedes_fem.analyze(plain.with_changes(changes))["spatial"]["growth_rate"]

    untreated = growth_rate()
    assert growth_rate(lure=[{"factor": 0.2, "where": LEFT}]) == pytest.approx(untreated, rel=1e-9)
    assert growth_rate(movement=[{"preference": "0.2 if x < 40 else 1"}]) < untreated - 0.01


def test_gradients_have_second_order_remainders():
    dial = {"parameter": "female_mortality", "factor": 2, "days": 0.5, "every": 1}
    changes = {
        "days": 2,
        "solver": {"step": 0.25, "cross_check": False},
        "release.0.where": {"zone": "street"},
        "parameters.diffusion": 111,
        "parameters.female_mortality": 0.2,
        "lure": [CORNER | {"start": 0.5, "end": 1.5}],
        "dial": [dial | {"where": {"zone": "street"}}],
    }
    keys = ["parameters.diffusion", "parameters.female_mortality", "release.0.per_day"]
    for key, remainders in taylor.remainders(extended_town(**changes), "females", keys).items():
        assert orders(remainders) == pytest.approx([2], abs=0.1), key


@pytest.mark.slow
def test_a_run_is_the_same_resumed_and_on_two_ranks(tmp_path):
    changes = {"lure": [CORNER | {"start": 1, "end": 3}], "output.checkpoint_seconds": 0}
    scenario = extended_town(**changes)
    whole = aedes_fem.run(scenario).summary["final"]

    def stop_halfway(day, _):
        if day > 2:
            raise aedes_fem.RunError("stopped")

    with pytest.raises(aedes_fem.RunError, match="stopped"):
        aedes_fem.run(scenario, tmp_path / "out", progress=stop_halfway)
    resumed = aedes_fem.run(scenario, tmp_path / "out", resume=True).summary["final"]
    assert resumed == pytest.approx(whole, rel=1e-6)
    out, _ = command(saved(scenario, tmp_path), ranks=2, program=[new_kinds.__file__])
    assert json.loads(out) == pytest.approx(whole, rel=2e-3)


def test_a_well_mixed_run_says_that_it_ignores_the_preference(tmp_path):
    scenario = line(tmp_path, lure=[{"factor": 0.5, "where": LEFT}], solver={"well_mixed": True})
    (warning,) = aedes_fem.run(scenario).summary["warnings"]
    assert "what lure.0 does to the preference is ignored" in warning


@pytest.mark.parametrize(
    ("where", "check"),
    [
        pytest.param(
            {"box": [40.2, 40.7]},
            assert_off_and_warned,
            marks=missed("both meshes blur the strip, so 13% is measured as 0.04%"),
        ),
        (LEFT, assert_right_and_quiet),
    ],
    ids=["thin", "wide"],
)
def test_the_error_of_a_barrier_of_low_preference_is_measured(tmp_path, where, check):
    changes = {"days": 50, "output": {"every": 10}, "boundary": [{"group": "left", "value": 2}]}
    check(
        *run_with_true_error(
            line(tmp_path, lure=[{"factor": 0.01, "where": where}], **changes), halvings=4
        )
    )


@pytest.mark.parametrize("solver", [{}, {"well_mixed": True}], ids=str)
@pytest.mark.parametrize(("trigger", "days_on"), [(None, 5), ({"when": "u > 350"}, 4)], ids=str)
def test_any_parameter_can_be_scaled_again_and_again(tmp_path, solver, trigger, days_on):
    """The source adds 100 a day, and 80 more while it is tripled on 40 m."""
    dial = {"parameter": "source", "factor": 3, "days": 1, "every": 2, "where": LEFT}
    if trigger:
        dial["trigger"] = trigger
    scenario = line(tmp_path, days=10, parameters={"source": 1}, dial=[dial], solver=solver)
    assert aedes_fem.run(scenario).totals["u"][-1] == pytest.approx(1100 + 80 * days_on, rel=1e-6)


def test_it_describes_itself(tmp_path):
    scenario = line(tmp_path, lure=[{"factor": 0.5, "where": LEFT, "start": 3, "end": 9}])
    assert "lure.0: the preference times 0.5, from day 3 to 9, in box" in aedes_fem.check(scenario)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lure.0.trigger": {"when": "females > 1"}}, "lure.0.trigger: .* cannot be triggered"),
        ({"lure.0.where": None}, "lure.0.where: give a place"),
        ({"lure.0.where": {"points": [[5, 5]]}}, "lure.0.where: points have no area"),
        ({"lure.0.factor": -1}, "lure.0: its factor must not be negative"),
        ({"lure.0.species": "eggs"}, "lure.0.species: unknown mobile species 'eggs'"),
        ({"lure.0.species": "moths"}, "lure.0.species: unknown species 'moths'"),
        ({"dial.0.parameter": "diffusion"}, "dial.0: diffusion is a diffusion"),
        ({"dial.0.parameter": "capasity"}, "dial.0: unknown .* parameter 'capasity'"),
        ({"dial.0.parameter": "female_fraction"}, "dial.0: a factor of 2 may take .* out of its"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(changes, message):
    dial = {"parameter": "capacity", "factor": 2, "days": 1}
    scenario = extended_town(lure=[CORNER], dial=[dial])
    with pytest.raises(InputError, match=message):
        aedes_fem.check(scenario.with_changes(changes))

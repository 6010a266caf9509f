"""The commands and studies. Each is a function that tries one on a `Case`, and checks its answer.

An answer is set against plain runs, which `tests/random_scenarios` sets against another solver.
"""

import csv
import html
import re
import signal

import numpy as np
import pytest
import rasterio
from pairs.case import DAYS, HALF
from support import SCENARIOS, command, problem_of, write_map

import aedes_fem
from aedes_fem import Interrupted, Result, Scenario, Simulation
from aedes_fem.base.display import figure
from aedes_fem.chance.lockstep import Lockstep, Process, Steps
from aedes_fem.chance.streams import Streams
from aedes_fem.simulation.accuracy.errors import differences
from aedes_fem.simulation.accuracy.printing import describe_error, rounded_totals
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.studies.saved_scenarios import save_with_inputs

STUDIES = {}
SAME_STEPS = 1e-7  # relative, between two runs that should take the same steps
OTHER_STEPS = 2e-3
NUDGE = 1e-3
MAGNIFICATION = 1e9  # of the individuals in a replicate


def study(function):
    STUDIES[function.__name__] = function
    return function


def final(result):
    return {name: counts[-1] for name, counts in result.totals.items()}


def assert_same_end(result, reference, allowed):
    scale = max(final(reference).values())
    assert final(result) == pytest.approx(final(reference), rel=allowed, abs=1e-4 * allowed * scale)


def mean_released(case, result):
    return result.summary["mean"][case.released]


def mean_females(result):
    return sum(result.summary["mean"][name] for name in result.summary["model"]["females"])


def assert_page_warns(folder, warnings):
    page = html.unescape((folder / "report.html").read_text())
    for warning in warnings:  # whose keys, such as spray.0, follow their names in words
        for words in re.split(r"'?\b[a-z_]+\.\d+(?:\.\w+)*'?", warning):
            assert words in page


@study
def check(case):
    """It describes the mesh that a run uses."""
    description = aedes_fem.check(case.scenario())
    assert f"{case.run().summary['mesh']['vertices']:,} vertices" in description


@study
def run_in_two_halves(case):
    """A run that goes on `from` the first half ends as the whole run does."""
    whole = case.run()
    first_half = case.run({"days": HALF}, first := case.path("first"))
    second = case.run({"days": DAYS - HALF, "initial": {"from": first}, "start": None})
    if "dengue" in case.content:  # each run counts its cases from 0
        second.totals["cases"][-1] += first_half.totals["cases"][-1]
    assert_same_end(second, whole, OTHER_STEPS)


@study
def resume(case):
    """A run that is stopped and resumed ends as an unbroken one, with the same warnings."""
    unbroken, out = case.run(), case.path("stopped")

    def stop_on_the_way(day, _):
        if 0 < day < DAYS:
            signal.raise_signal(signal.SIGUSR1)

    with pytest.raises(Interrupted):
        aedes_fem.run(case.scenario(), out, progress=stop_on_the_way)
    resumed = aedes_fem.run(case.scenario(), out, resume=True)
    assert_same_end(Result.load(out), unbroken, OTHER_STEPS)
    assert resumed.summary["mean"] == pytest.approx(unbroken.summary["mean"], rel=OTHER_STEPS)
    assert resumed.summary["warnings"] == unbroken.summary["warnings"]


@study
def command_on_two_ranks(case):
    """The saved scenario, run by the command under MPI, ends as the call does."""
    save_with_inputs(case.scenario(), path := case.path("scenario.toml"))
    command("run", path, "--out", out := case.path("out"), ranks=2)
    assert_same_end(Result.load(out), case.run(), OTHER_STEPS)


@study
def run_well_mixed(case):
    """What needs a map makes no difference, and each such part is named in a warning."""
    mixed = aedes_fem.run(case.scenario(), well_mixed=True)
    parts = [part for part in ("movement", "barrier", "boundary") if part in case.content]
    for part in parts:
        assert f"[[{part}]] is ignored" in " ".join(mixed.summary["warnings"])
    if "barrier" in parts:  # which is also a part of the mesh
        parts.remove("barrier")
    bare = case.run({"solver.well_mixed": True} | dict.fromkeys(parts))
    assert_same_end(mixed, bare, SAME_STEPS)


@study
def simulation(case):
    """A script's release does what the same release in the scenario does."""
    pulse = {"species": case.released, "count": 30, "where": case.box(30, 50)}
    with Simulation(case.scenario()) as sim:
        sim.advance(3)
        sim.release(**pulse)
        sim.advance(DAYS)
        scripted = sim.result()
    listed = case.run({f"release.{len(case.content['release'])}": pulse | {"start": 3}})
    assert_same_end(scripted, listed, OTHER_STEPS)


@study
def simulation_with_terms(case):
    """A script's own term of deaths does what a lasting spray does."""

    def deaths(sim, u, v):
        at_vertices = sim.dx()(scheme="vertex", degree=1)  # as a spray is integrated
        return -0.1 * u[case.released] * v[case.released] * at_vertices

    with Simulation(case.scenario(), deaths) as sim:
        sim.advance(DAYS)
        scripted = sim.result()
    lasting = {"species": [case.released], "kill_rate": 0.1, "minutes": DAYS * 1440}
    listed = case.run({"spray": [*case.content.get("spray", []), lasting]})
    assert_same_end(scripted, listed, OTHER_STEPS)


@study
def export(case):
    """The pixels, and the polygons that tile the map, hold every mosquito."""
    result = case.run(out=case.path("out"))
    pixels, table = case.path("counts.tif"), case.path("counts.csv")
    halves = [(case.polygon(x, x + 42, margin=9), {"name": x}) for x in (-9, 33)]
    polygons = write_map(case.path("halves.geojson"), halves, case.crs or "local")
    aedes_fem.export(result, [pixels, table], polygons=polygons, species=case.females)
    with rasterio.open(pixels) as file:
        assert file.read(1, masked=True).sum() == pytest.approx(final(result)[case.females], 1e-5)
    rows = csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines())
    counts = [float(n) for row in rows for key, n in row.items() if key.startswith(case.females)]
    assert sum(counts) == pytest.approx(final(result)[case.females], rel=1e-5)


def _emptied(release):
    """Return a release of no mosquitoes, which still refines the mesh."""
    if release["species"] == "sick":
        return release
    return {"species": release["species"], "count": 0, "where": release.get("where", {})}


@study
def report(case):
    """The page has the run's count, its error and the count without control, and no markup."""
    changes = {"output.baseline": True, "output.fields_every": DAYS, "solver.cross_check": True}
    result = case.run(changes, case.path("out"))
    page = aedes_fem.report(result.folder).read_text()
    releases = [_emptied(table) for table in case.content["release"]]
    untreated = aedes_fem.run(
        case.scenario().without_interventions().with_changes({"release": releases})
    )
    baseline = {name: counts[-1] for name, counts in result.summary["baseline"]["totals"].items()}
    assert baseline == pytest.approx(final(untreated), rel=OTHER_STEPS, abs=1e-9)
    if "dengue" in case.content:  # the page then leads with the cases
        said = re.search(r"([\d.,]+) human cases, against ([\d.,]+) with no", page)
        cases = [float(number.replace(",", "")) for number in said.groups()]
        assert cases == pytest.approx([final(result)["cases"], baseline["cases"]], rel=0.05)
    else:
        (last,) = rounded_totals(result, result.summary["model"]["females"], [result.females[-1]])
        assert f"ends at {figure(last)}, against" in page
    assert html.escape(describe_error(result.summary)) in page
    assert "<b>" not in page
    assert "<i>" not in page
    assert_page_warns(result.folder, result.summary["warnings"])


@study
def sweep(case):
    """A row is the plain run with its value, set against that run's own baseline."""
    key, out = f"parameters.{case.mortality}", case.path("out")
    answer = aedes_fem.sweep(case.scenario(), out, vary={key: [0.1, 0.15]})
    plain = case.run({key: 0.15, "output.baseline": True})
    means = plain.summary["baseline"]["mean"]
    untreated = sum(means[name] for name in plain.summary["model"]["females"])
    row = answer["runs"][1]
    assert row["final_females"] == pytest.approx(plain.females[-1], rel=SAME_STEPS)
    mosquitoes = [count for name, count in plain.summary["released"].items() if name != "sick"]
    assert row["released"] == pytest.approx(sum(mosquitoes))
    assert 1 - row["suppression"] == pytest.approx(mean_females(plain) / untreated, rel=OTHER_STEPS)
    assert_page_warns(out, answer["warnings"])


@study
def converge(case):
    """The error that it finds is about the distance to a much finer run."""
    answer = aedes_fem.converge(case.scenario(), case.path("out"))
    estimate, plain = answer["totals"][case.females], case.run()
    assert estimate["value"] == pytest.approx(final(plain)[case.females], rel=SAME_STEPS)
    assert answer["warnings"] == plain.summary["warnings"]
    finer = final(case.run({"domain.refine": 3, "solver": {"tolerance": 1e-4}}))[case.females]
    assert abs(estimate["extrapolated"] - finer) < estimate["error"] / 2 + 1e-4 * finer


@study
def run_to_an_accuracy(case):
    """Every figure is within it of a run on small even cells, but for that run's own error."""
    result = case.run({"solver.accuracy": 0.01})
    exact_in_time = {"solver.tolerance": 3e-5, "solver.scheme": None}
    fine, finer = (case.run(exact_in_time | {"domain.refine": times}) for times in (3, 4))
    own_errors = 1 / 3 * differences(finer, fine)  # with order 2
    for name, errors in differences(finer, result).by_figure.items():
        assert (errors < 0.01 + own_errors.by_figure[name]).all(), str(name)


@study
def threshold(case):
    """It finds the size of a release from what that leaves, and warns as a run of that size."""
    goal = f"{case.released} > {final(case.run())[case.released]}"
    vary = {case.size_key: (case.size / 1.5, case.size * 1.2)}
    out = case.path("out")
    answer = aedes_fem.threshold(case.scenario(), out, vary=vary, goal=goal, precision=0.05)
    low, high = answer["bracket"]
    assert low < case.size < high == answer["value"] < 1.06 * low
    warnings = [warning for warning in answer["warnings"] if not warning.startswith("goal:")]
    assert warnings == case.run({case.size_key: high}).summary["warnings"]
    assert_page_warns(out, answer["warnings"])


def _made_up_counts(case):
    """Return the file of what traps see when the mortality is 0.15, and that run."""
    places = [case.point(x, y) for x, y in ((13, 17), (33, 24), (48, 13))]
    probes = [{"at": place} for place in places]
    truth = case.run({f"parameters.{case.mortality}": 0.15, "probe": probes, "output.every": 1})
    rows = [
        [day, *place, round(1e5 * seen[case.females][day])]
        for place, seen in zip(places, truth.probes.values(), strict=True)
        for day in (3, 5, 7)
    ]
    return case.table("traps.csv", ["day", "x", "count"], rows), truth


def _assert_recovered(case, answer, out, truth):
    fitted = answer["parameters"][f"parameters.{case.mortality}"]["value"]
    assert fitted == pytest.approx(0.15, rel=0.01)
    assert_same_end(aedes_fem.run(out / "fitted.toml"), truth, 0.02)
    assert_page_warns(out, answer["warnings"])


@study
def fit(case):
    """It recovers the mortality from counts that a run made, and fitted.toml repeats that run."""
    counts, truth = _made_up_counts(case)
    changes = {
        "observations": {"file": counts, "species": [case.females]},
        "fit": {"catch": 1e5, "local_effects": False, "starts": 1},
    }
    vary, out = {f"parameters.{case.mortality}": (0.1, 0.2)}, case.path("out")
    _assert_recovered(case, aedes_fem.fit(case.scenario(changes), out, vary=vary), out, truth)


@study
def fit_traps(case):
    """As `fit`."""
    counts, truth = _made_up_counts(case)
    vary, out = {f"parameters.{case.mortality}": (0.1, 0.2)}, case.path("out")
    options = {"scenario": case.scenario(), "vary": vary, "species": case.females, "catch": 1e5}
    _assert_recovered(case, aedes_fem.fit_traps(counts, out, **options), out, truth)


@study
def fit_dispersal(case):
    """fitted.toml is the scenario with the fitted diffusion."""
    rings, out = SCENARIOS / "recaptures.csv", case.path("out")
    answer = aedes_fem.fit_dispersal(rings, out, released=3000, day=7, scenario=case.scenario())
    plain = case.run({"parameters.diffusion": answer["parameters"]["diffusion"]["value"]})
    assert_same_end(aedes_fem.run(out / "fitted.toml"), plain, SAME_STEPS)


def _plan(case, **options):
    """The plan only just meets its goal, and so do both of the scenarios that it writes."""
    target, out = mean_released(case, case.run()), case.path("out")
    name = f"mean_{case.released}"
    answer = aedes_fem.optimize(case.scenario(), out, goal=f"{name} > {target}", **options)
    runs = answer["runs"]
    least = runs.get("as found", runs["plan.toml"])
    assert target < least["figures"][name] < 1.02 * target
    assert least["released"] <= answer["even"]
    for file, record in (("plan.toml", runs["plan.toml"]), ("replay.toml", runs["plan.csv"])):
        reached = mean_released(case, aedes_fem.run(out / file))
        assert target < reached == pytest.approx(record["figures"][name], rel=SAME_STEPS)
    assert_page_warns(out, answer["warnings"])


@study
def optimize_a_size(case):
    _plan(case, trials=1)


@study
def optimize_a_schedule(case):
    _plan(case, schedule=HALF, trials=1)


@study
def optimize_points(case):
    _plan(case, points=2, zone=case.zone, trials=1)


@study
def optimize_a_budget(case):
    """plan.toml spends the budget, and leaves the female-days that are claimed for it."""
    scenario, out = case.scenario(), case.path("out")
    answer = aedes_fem.optimize(scenario, out, points=2, zone=case.zone, budget=200, trials=6)
    planned = Scenario.load(out / "plan.toml")
    female_days = answer["female_days"]
    assert DAYS * mean_females(aedes_fem.run(planned)) == pytest.approx(female_days["optimised"])
    assert female_days["optimised"] <= (1 + OTHER_STEPS) * female_days["even"]
    alone = aedes_fem.run(planned.with_changes({"release": planned.to_dict()["release"][:1]}))
    assert sum(alone.summary["released"].values()) == pytest.approx(200)


@study
def analyze(case):
    """The mixed map's stable equilibrium is where a well-mixed run at rest starts."""
    answer = aedes_fem.analyze(case.scenario(), out := case.path("out"))
    whole = list(answer["zones"].values())[-1]
    stable = [state["densities"] for state in whole["equilibria"] if state["stable"]]
    first_day = case.run({"days": 1}).summary["start"]
    changes = {"solver.well_mixed": True, "initial": {"state": "equilibrium"}, "start": first_day}
    at_rest = case.run(changes).totals[case.females][0]
    assert whole["area"] * max(state[case.females] for state in stable) == pytest.approx(at_rest)
    assert_page_warns(out, answer["warnings"])


@study
def sensitivities(case):
    """The derivatives are the differences between plain runs."""
    of = f"mean_females + {case.females} + {case.released} / 10"
    answer = aedes_fem.sensitivities(case.scenario(), of=of)

    def objective(changes):
        result = case.run(changes | {"solver": {"step": 0.125, "cross_check": False}})
        return (
            mean_females(result) + final(result)[case.females] + final(result)[case.released] / 10
        )

    unchanged = objective({})
    derivatives = {case.size_key: (case.size, answer["releases"][0]["derivative"])}
    if not any("undisturbed population beyond" in warning for warning in answer["warnings"]):
        for name in (case.mortality, "diffusion"):
            value = case.content["parameters"][name]
            derivatives[f"parameters.{name}"] = value, answer["parameters"][name]["derivative"]
    for key, (value, derivative) in derivatives.items():
        difference = (objective({key: (1 + NUDGE) * value}) - unchanged) / NUDGE
        assert value * derivative == pytest.approx(difference, 0.01, 1e-4 * unchanged), key
    assert np.isfinite(answer["fields"]["release.0"]).all()


@study
def replicates(case):
    """A few can be run and read back, and one with very many individuals is the plain run."""
    chance = {"chance": {"replicates": 2, "reach": 0.1}}  # so that individuals look at one point
    few = case.run(chance, out := case.path("out"))
    assert np.array_equal(
        Result.load(out).replicates.totals[case.females], few.replicates.totals[case.females]
    )

    problem = problem_of(case.scenario(chance))
    process = Process(problem, starting_state(problem)[0], MAGNIFICATION)
    (many,) = Lockstep(process, Steps(1 / 16), Streams(0, [0])).run(lambda _: None)
    plain = final(case.run({"solver.tolerance": 1e-6}))
    ends = dict(zip(problem.model.names, many.totals[-1] / MAGNIFICATION, strict=True))
    assert ends == pytest.approx(plain, rel=0.01, abs=1e-6 * max(plain.values()))


@study
def fit_and_forecast(case):
    """The week after the made-up counts is as in the run that made them."""
    case.content["days"] = 14
    counts, truth = _made_up_counts(case)
    changes = {
        "observations": {"file": counts, "species": [case.females]},
        "fit": {"catch": 1e5, "local_effects": False, "weekly_effects": False, "starts": 1},
    }
    scenario = case.scenario(changes)
    vary = {f"parameters.{case.mortality}": (0.1, 0.2)}
    aedes_fem.fit(scenario, fitted := case.path("fit"), vary=vary)
    aedes_fem.forecast(scenario, out := case.path("out"), fit=fitted, weeks=1)
    with (out / "forecast.csv").open() as file:
        (week,) = csv.DictReader(file)
    seen = np.mean([densities[case.females][14] for densities in truth.probes.values()])
    assert float(week["expected"]) == pytest.approx(1e5 * seen, rel=0.02)

"""Mark-release-recapture, by rings and at traps, against the density of a point release."""

import numpy as np
import pytest
from scipy import integrate

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.inputs.field.recaptures import read_recaptures
from aedes_fem.reports.pages.fit import present
from aedes_fem.studies.fit.dispersal import fit_dispersal
from aedes_fem.studies.fit.inference.random_effects import choose_effects
from aedes_fem.studies.fit.observed_runs import Caught, Observed
from aedes_fem.studies.fit.ranges import Range
from aedes_fem.studies.fit.recapture_traps import marked_dispersal
from tests.studies.fit.test_observed_runs import runs_of, scenario_of, table_of

FIGURES = ("diffusion", "daily_survival", "mean_distance", "lifetime_distance")


def density(distance, day):
    """Of 20,000 with a diffusion of 500 and a mortality of 0.2."""
    return 20_000 * np.exp(-0.2 * day - distance**2 / (2000 * day)) / (2000 * np.pi * day)


def truths(day):
    def mean_distance(t):
        moment = integrate.quad(lambda r: 2 * np.pi * r**2 * density(r, t), 0, 400 * t**0.5)[0]
        return moment / (20_000 * np.exp(-0.2 * t))

    at_death = integrate.quad(lambda t: 0.2 * np.exp(-0.2 * t) * mean_distance(t), 0, 150)[0]
    return [500, np.exp(-0.2), mean_distance(day), at_death]


def fitted_rings(folder, header, rows):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    (folder / "rings.csv").write_text("\n".join(lines))
    return fit_dispersal(read_recaptures(folder / "rings.csv", 20_000, 5), "poisson", 0)


def ring_mean(inner, day):
    in_ring = integrate.quad(lambda r: 2 * r * density(r, day), inner, inner + 50)[0]
    return in_ring / ((inner + 50) ** 2 - inner**2)


def test_traps_sample_the_density_of_their_ring(tmp_path):
    rows = [(r, r + 50, 10, round(20_000 * ring_mean(r, 5))) for r in range(0, 300, 50)]
    content = fitted_rings(tmp_path, "inner,outer,traps,count", rows)
    assert content["parameters"]["diffusion"]["value"] == pytest.approx(500, rel=2e-3)
    assert content["dispersal"][0]["daily_survival"]["value"] is None
    assert "sample the mean density of its ring" in present(content).lead


def test_effort_by_ring_and_day_gives_survival_and_distance(tmp_path):
    rows = []
    for day, nights in ((1, 1), (3, 2), (7, 4)):
        for inner, traps in zip(range(0, 250, 50), (4, 9, 0, 20, 25 + day), strict=True):
            exposure = integrate.quad(lambda t, r=inner: ring_mean(r, t), day - nights, day)[0]
            rows.append((inner, inner + 50, day, nights, traps, round(200 * traps * exposure)))
    content = fitted_rings(tmp_path, "inner,outer,day,nights,traps,count", rows)
    (dispersal,) = content["dispersal"]
    for name, truth in zip(FIGURES, truths(7), strict=True):
        assert dispersal[name]["value"] == pytest.approx(truth, rel=3e-3)
        assert 0.9 * truth < dispersal[name]["low"] < truth < dispersal[name]["high"] < 1.1 * truth
    assert "mean distance after 7 days" in present(content).text()


@pytest.mark.parametrize(
    ("columns", "values", "words"),
    [
        ("traps", "0", "needs traps or an effort above 0"),
        ("nights", "6", "nights ≤ day"),
        ("traps,effort", "2,4", "both traps and an effort"),
        ("trap nights,nights", "2,1", "both an effort and nights"),
    ],
)
def test_an_effort_that_cannot_be_is_refused(tmp_path, columns, values, words):
    rows = [(r, r + 50, 3, values) for r in (0, 50, 100)]
    with pytest.raises(InputError, match=words):
        fitted_rings(tmp_path, f"inner,outer,count,{columns}", rows)


PULSE = {"species": "females", "count": 100, "start": 2, "where": {"points": [[50, 50]]}}


def dispersal_in(folder, low_mortality=0.1, **changes):
    """Return what follows from made-up estimates for females, of which D is a constant squared."""
    content = {
        "model": "life-cycle",
        "days": 9,
        "domain": {"rectangle": [100, 100], "cell_size": 50},
        "constants": {"root": 10},
        "parameters": {"oviposition": 0, "diffusion": "root**2"},
        "initial": {"state": "empty"},
        "release": [PULSE],
    }
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    scenario = Scenario.from_dict(content).with_changes(dotted)
    runs = runs_of(scenario, folder, Observed(table_of([(8, 9)]), Caught(["females"], None)))
    ranges = {"constants.root": Range(1, 100), "parameters.female_mortality": Range(0, 1)}
    estimates = [(500**0.5, 20, 25), (0.2, low_mortality, 0.4)]
    parameters = {
        key: dict(zip(("value", "low", "high"), estimate, strict=True))
        for key, estimate in zip(ranges, estimates, strict=True)
    }
    return marked_dispersal(runs, ranges, parameters, [[4, 1], [1, 1]])


def test_the_intervals_of_marked_mosquitoes_follow_those_of_the_keys(tmp_path):
    (dispersal,) = dispersal_in(tmp_path)
    assert [dispersal[name]["value"] for name in FIGURES] == pytest.approx(truths(7), rel=1e-4)
    assert list(dispersal["diffusion"].values()) == pytest.approx([500, 400, 625])
    assert list(dispersal["daily_survival"].values()) == pytest.approx(np.exp([-0.2, -0.4, -0.1]))
    a, b = np.log([1.25, 2])  # the margins of log D and log μ, whose correlation is ½
    distance = dispersal["lifetime_distance"]
    assert np.log(distance["high"] / distance["value"]) == pytest.approx(
        (a * a + b * b - a * b) ** 0.5 / 2
    )

    (open_ended,) = dispersal_in(tmp_path, low_mortality=None)
    assert open_ended["daily_survival"]["high"] is open_ended["lifetime_distance"]["high"] is None
    assert open_ended["lifetime_distance"]["low"] == pytest.approx(distance["low"])


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters__oviposition": 1},
        {"initial__aquatic": 0.1},
        {"initial__females": 0.1},
        {"release": [PULSE | {"every": 3}]},
        {"parameters__diffusion": "root**2 + x"},
        {"solver__well_mixed": True},
    ],
)
def test_other_mosquitoes_are_not_taken_for_marked_ones(tmp_path, changes):
    assert dispersal_in(tmp_path, **changes) == []


@pytest.mark.slow
@pytest.mark.parametrize("quick", [False, True])
def test_both_fits_find_diffusion_and_survival_from_daily_catches(tmp_path, quick):
    lines = ["x,y,since,day,count"]
    for distance, day in np.ndindex(5, 6):
        exposure = integrate.quad(lambda t, r=30 + 25 * distance: density(r, t), day, day + 1)[0]
        lines.append(f"{280 + 25 * distance},250,{day},{day + 1},{round(500 * exposure)}")
    (tmp_path / "t.csv").write_text("\n".join(lines))
    scenario = scenario_of(
        tmp_path,
        days=6,
        domain={"rectangle": [500, 500], "cell_size": 6},
        initial={},
        release=[{"species": "u", "count": 20_000, "where": {"points": [[250, 250]]}}],
        observations={"file": "t.csv"},
        fit={"starts": 1, "local_effects": False},
        output__report=False,
    )
    vary = {"parameters.diffusion": (100, 2000), "parameters.mortality": (0.05, 1)}
    if quick:
        content = aedes_fem.fit_traps(
            tmp_path / "t.csv", tmp_path / "a", scenario=scenario, vary=vary
        )
    else:
        content = aedes_fem.fit(scenario, tmp_path / "a", vary=vary)
    (dispersal,) = content["dispersal"]
    for name, truth in zip(FIGURES, truths(6), strict=True):
        assert dispersal[name]["value"] == pytest.approx(truth, rel=0.02)
        assert dispersal[name]["low"] < truth < dispersal[name]["high"]
    assert "daily survival" in present(content).text()


@pytest.mark.parametrize(("gap", "smooth"), [(1, False), (4, True)])
def test_daily_catches_have_no_smooth_effect_to_compete_with_the_spread(gap, smooth):
    traps, visits = np.indices((3, 8)).reshape(2, -1)
    days = gap * visits + 1.0
    effects = choose_effects(
        days=days,
        weeks=days.astype(int) // 7,
        traps=traps,
        positions=np.array([[0.0, 0], [50, 0], [100, 0]]),
        fitted=np.arange(len(days)),
    )
    assert list(effects) == ["local"]
    assert ("smooth" in effects["local"].scales) == smooth

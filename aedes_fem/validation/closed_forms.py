"""Equilibria, threshold numbers and rates, which have closed forms to check against."""

from functools import partial

import numpy as np
from scipy import optimize

from aedes_fem.analysis.critical import critical_release
from aedes_fem.analysis.equilibria import wild_equilibria
from aedes_fem.analysis.reproduction import elasticities, offspring_number, published_thresholds
from aedes_fem.models import Model, load_model, temperature
from aedes_fem.models.terms import USUAL_RAIN, recent_rain
from aedes_fem.validation.checks import Check, Checks


def defaults(model: Model, celsius: float = 25, **changes: float) -> dict[str, float]:
    """Return a model's default parameters at a temperature."""
    weather = {temperature: float(celsius), recent_rain: float(USUAL_RAIN)}
    values = {p.name: float(p.default.xreplace(weather)) for p in model.parameters}
    return values | changes


def closed_forms() -> Checks:
    """Yield every check that needs no simulation."""
    yield from _life_cycle()
    yield from _gm_males()
    yield from _four_stage()
    model = load_model("wolbachia")
    (frequency,) = published_thresholds(model, defaults(model)).values()
    yield Check("wolbachia: invasion frequency", "0.22727", frequency)


def _life_cycle() -> Checks:
    model = load_model("life-cycle")

    def rest(**changes: float) -> dict[str, float]:
        return wild_equilibria(model, defaults(model, **changes))[0].densities

    yield Check("life-cycle: Q₀", "192.580", offspring_number(model, defaults(model)) or 0)
    for name, reference in {
        "eggs": "3.53226",
        "aquatic": "0.0586936",
        "females": "0.0249336",
    }.items():
        yield Check(f"life-cycle: equilibrium {name}", reference, rest()[name])
    capacity = optimize.brentq(lambda k: rest(capacity=k)["females"] - 0.025, 0.05, 0.07)
    yield Check("life-cycle: capacity for 0.025 females", "0.0591572", capacity, published="0.059")


def _gm_males() -> Checks:
    model = load_model("gm-males")
    labels = ("Q₀", "aquatic", "females", "eggs", "unstable aquatic", "critical release")
    for capacity, references in {
        0.1402: ("11.5200", "0.137088", "0.325891", "15.0457", "0.00311161", "1.27402"),
        0.028: ("2.30070", "0.0245266", "0.0583053", "0.481597", "0.00347343", "0.0299434"),
    }.items():
        values = defaults(model, capacity=capacity)
        upper, lower, _ = (state.densities for state in wild_equilibria(model, values))
        computed = [
            *published_thresholds(model, values).values(),
            *(upper[name] for name in labels[1:4]),
            lower["aquatic"],
            critical_release(model, values, model.introduced[0]) or 0,
        ]
        for label, reference, value in zip(labels, references, computed, strict=True):
            yield Check(f"gm-males, k = {capacity}: {label}", reference, value)

    def town(name: str, capacity: float) -> float:
        """The thesis's 26,800 m² of houses and 13,200 m² of streets, at a 5:1 ratio."""
        zones = ((26_800, capacity), (13_200, capacity / 5))
        rest = (wild_equilibria(model, defaults(model, capacity=k))[0] for _, k in zones)
        return sum(area * s.densities[name] for (area, _), s in zip(zones, rest, strict=True))

    capacity = optimize.brentq(lambda k: town("females", k) - 10_000, 0.14, 0.15)
    yield Check("gm-males: capacity for 10,000 females", "0.147261", capacity)
    yield Check(
        "gm-males: aquatic at that capacity", "4206.6", town("aquatic", capacity), published="4206"
    )


def _four_stage() -> Checks:
    model = load_model("four-stage")
    at_25 = defaults(model)
    for name, reference in {
        "oviposition": "6.264062", "hatching": "0.411696", "pupation": "0.150764",
        "emergence": "0.411677", "larval_mortality": "0.083984", "pupal_mortality": "0.061717",
        "female_mortality": "0.032091",
    }.items():  # fmt: skip
        yield Check(f"four-stage, 25 °C: {name}", reference, at_25[name])

    def q0(celsius: float) -> float:
        return offspring_number(model, defaults(model, celsius)) or 0

    for celsius, reference in {
        15: "0.8949",
        20: "10.2206",
        25: "27.2550",
        30: "49.4592",
        35: "9.2775",
    }.items():
        yield Check(f"four-stage, {celsius} °C: Q₀", reference, q0(celsius))
    for reference, between in {"15.103": (14, 20), "36.805": (35, 37.2)}.items():
        yield Check(
            "four-stage: °C at which Q₀ = 1",
            reference,
            optimize.brentq(lambda t: q0(t) - 1, *between),
        )
    peak = optimize.minimize_scalar(lambda t: -q0(t), bounds=(26, 33))
    yield Check("four-stage: highest Q₀", "49.808", -peak.fun)
    yield Check("four-stage: °C of the highest Q₀", "29.63", peak.x)
    found = elasticities(partial(offspring_number, model), at_25)
    for name, reference in {
        "viable_fraction": "1.000000", "oviposition": "1.000000", "female_fraction": "1.000000",
        "pupation": "0.357764", "emergence": "0.130372", "female_mortality": "-1.000000",
    }.items():  # fmt: skip
        yield Check(f"four-stage: elasticity to {name}", reference, found.get(name, np.nan))

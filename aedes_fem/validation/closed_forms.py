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
    yield from _wolbachia()


def _wolbachia() -> Checks:
    model = load_model("wolbachia")
    frequency = published_thresholds(model, defaults(model))["invasion frequency"]
    yield Check("wolbachia: invasion frequency", "0.22727", frequency)


def _equilibrium(model: Model, **changes: float) -> dict[str, float]:
    """Return the densities per m² of the largest wild equilibrium."""
    return wild_equilibria(model, defaults(model, **changes))[0].densities


def _life_cycle() -> Checks:
    model = load_model("life-cycle")
    yield Check("life-cycle: Q₀", "192.580", offspring_number(model, defaults(model)) or 0)

    densities = _equilibrium(model)
    references = {"eggs": "3.53226", "aquatic": "0.0586936", "females": "0.0249336"}
    for name, reference in references.items():
        yield Check(f"life-cycle: equilibrium {name}", reference, densities[name])

    def excess_females(capacity: float) -> float:
        return _equilibrium(model, capacity=capacity)["females"] - 0.025

    capacity = optimize.brentq(excess_females, 0.05, 0.07)
    yield Check("life-cycle: capacity for 0.025 females", "0.0591572", capacity, published="0.059")


def _gm_males() -> Checks:
    model = load_model("gm-males")
    by_capacity = {  # in the order of `computed`
        0.1402: ("11.5200", "0.137088", "0.325891", "15.0457", "0.00311161", "1.27402"),
        0.028: ("2.30070", "0.0245266", "0.0583053", "0.481597", "0.00347343", "0.0299434"),
    }
    for capacity, references in by_capacity.items():
        values = defaults(model, capacity=capacity)
        stable, unstable, _ = wild_equilibria(model, values)
        computed = {
            "Q₀": published_thresholds(model, values)["published Q₀"],
            "aquatic": stable.densities["aquatic"],
            "females": stable.densities["females"],
            "eggs": stable.densities["eggs"],
            "unstable aquatic": unstable.densities["aquatic"],
            "critical release": critical_release(model, values, model.introduced[0]) or 0,
        }
        for (label, value), reference in zip(computed.items(), references, strict=True):
            yield Check(f"gm-males, k = {capacity}: {label}", reference, value)

    def in_town(name: str, capacity: float) -> float:
        """Return a count in the thesis's town, whose streets have a fifth of the capacity."""
        in_houses = 26_800 * _equilibrium(model, capacity=capacity)[name]
        in_streets = 13_200 * _equilibrium(model, capacity=capacity / 5)[name]
        return in_houses + in_streets

    capacity = optimize.brentq(lambda k: in_town("females", k) - 10_000, 0.14, 0.15)
    aquatic = in_town("aquatic", capacity)
    yield Check("gm-males: capacity for 10,000 females", "0.147261", capacity)
    yield Check("gm-males: aquatic at that capacity", "4206.6", aquatic, published="4206")


def _four_stage() -> Checks:
    model = load_model("four-stage")
    at_25 = defaults(model)
    references = {
        "oviposition": "6.264062",
        "hatching": "0.411696",
        "pupation": "0.150764",
        "emergence": "0.411677",
        "larval_mortality": "0.083984",
        "pupal_mortality": "0.061717",
        "female_mortality": "0.032091",
    }
    for name, reference in references.items():
        yield Check(f"four-stage, 25 °C: {name}", reference, at_25[name])

    def q0(celsius: float) -> float:
        return offspring_number(model, defaults(model, celsius)) or 0

    by_temperature = {15: "0.8949", 20: "10.2206", 25: "27.2550", 30: "49.4592", 35: "9.2775"}
    for celsius, reference in by_temperature.items():
        yield Check(f"four-stage, {celsius} °C: Q₀", reference, q0(celsius))

    for reference, coldest, hottest in (("15.103", 14, 20), ("36.805", 35, 37.2)):
        crossing = optimize.brentq(lambda celsius: q0(celsius) - 1, coldest, hottest)
        yield Check("four-stage: °C at which Q₀ = 1", reference, crossing)

    peak = optimize.minimize_scalar(lambda celsius: -q0(celsius), bounds=(26, 33))
    yield Check("four-stage: highest Q₀", "49.808", -peak.fun)
    yield Check("four-stage: °C of the highest Q₀", "29.63", peak.x)

    computed = elasticities(partial(offspring_number, model), at_25)
    references = {
        "viable_fraction": "1.000000",
        "oviposition": "1.000000",
        "female_fraction": "1.000000",
        "pupation": "0.357764",
        "emergence": "0.130372",
        "female_mortality": "-1.000000",
    }
    for name, reference in references.items():
        yield Check(f"four-stage: elasticity to {name}", reference, computed.get(name, np.nan))

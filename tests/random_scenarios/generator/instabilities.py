"""Cases that start a hair's breadth from an unstable state: of a pattern, a cycle or a threshold.

Each lasts until its disturbance has grown to full size, so a step that damps it shows.
"""

import math

import numpy as np
from random_scenarios.case import Case
from random_scenarios.generator.forcing import between


def unstable_case(rng):
    kind = rng.choice([pattern, pattern, cycle, threshold])
    size = float(f"{10 ** rng.uniform(-7, -3):.2g}")
    mortality, diffusion = between(rng, 0.2, 2), rng.choice([50, 100, 400])
    reach = math.sqrt(diffusion / mortality)
    scenario, growth, length, cell = kind(rng, size, reach, diffusion)
    scenario["parameters"] |= {"mortality": mortality, "diffusion": diffusion}
    scenario["days"] = math.ceil((math.log(1 / size) + rng.uniform(0, 2)) / (growth * mortality))
    scenario["solver"] = {"scheme": rng.choices(["rosenbrock", "newton"], [4, 1])[0]}
    scenario["output"] = {"every": scenario["days"] / rng.choice([2, 8, 32]), "report": False}
    cell = float(f"{cell:.2g}")
    shape = rng.choice(["interval", "interval", "strip"])
    sides = [length] if shape == "interval" else [length, 3 * cell]
    extent = {"interval": length} if shape == "interval" else {"rectangle": sides}
    scenario["domain"] = extent | {"cell_size": cell}
    tags = ["instability", kind.__name__, shape, "resolved", scenario["solver"]["scheme"]]
    return Case(scenario, sides, tags=tags, ranks=2 if rng.random() < 0.1 else 1)


def pattern(rng, size, reach, diffusion):
    """Return the scenario, its growth over the mortality, and the lengths of the map and a cell."""
    immigration, ratio = between(rng, 0.05, 0.15), rng.choice([25, 40, 80])
    supply = round(1 - immigration, 6)
    jacobian = np.array([[2 * supply - 1, 1], [-2 * supply, -1]])
    waves = np.linspace(0.2, 1, 81)
    damped = jacobian - waves[:, None, None] ** 2 * np.diag([1, ratio])
    growths = np.linalg.eigvals(damped).real.max(axis=1)
    half_waves, half_wave = rng.choice([1, 2, 3]), math.pi * reach / waves[growths.argmax()]
    length = round(half_waves * half_wave)
    parameters = {
        "immigration": immigration,
        "supply": supply,
        "store_diffusion": ratio * diffusion,
    }
    initial = {"adults": f"1 + {size} * cos({half_waves} * pi * x / {length})", "store": supply}
    scenario = {"model": "patterns.py", "parameters": parameters, "initial": initial}
    return scenario, float(growths.max()), length, half_wave / 40


def cycle(rng, size, reach, _):
    richness, length = rng.choice([4, 4.5, 5]), round(reach * rng.uniform(3, 8))
    predators = 2 * (1 - 1 / richness)
    initial = {"adults": f"1 + {size} * x / {length}", "predators": predators}
    scenario = {"model": "cycles.py", "parameters": {"richness": richness}, "initial": initial}
    return scenario, (1 - 3 / richness) / 2, length, reach / 6


def threshold(rng, size, reach, _):
    level, length = between(rng, 0.2, 0.5), round(reach * rng.uniform(2, 5))
    initial = {"adults": f"{level} * (1 {rng.choice('+-')} {size} * x / {length})"}
    scenario = {"model": "allee.py", "parameters": {"threshold": level}, "initial": initial}
    return scenario, 1 - level, length, reach / 10

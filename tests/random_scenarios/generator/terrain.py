"""Random preferences, drifts, barriers and open edges, added to a case that is otherwise whole.

Its cell size stays as it was, so it is for the product to say when these need smaller cells.
"""

import numpy as np
from random_scenarios.generator import forcing
from random_scenarios.generator.forcing import between
from random_scenarios.reference.catalogue import MODELS
from random_scenarios.reference.inputs import Inputs, decay_length


def add_movement(rng, case, density):
    """Add one to three of the kinds below, and perhaps start from the steady state with them."""
    kinds = [preference, preference, fokker_planck, drift, open_edge, open_edge, barrier, barrier]
    for kind in dict.fromkeys(rng.sample(kinds, rng.choice([1, 2, 3]))):
        kind(rng, case, density)
        case.tags.append(kind.__name__)
    if case.scenario["initial"].get("state") == "equilibrium" and rng.random() < 0.2:
        case.scenario["initial"]["state"] = "steady"


def _some_species(rng, case):
    """Return the key that limits a table to some of the species, or nothing."""
    mobile = list(MODELS[case.scenario["model"]].mobile)
    if len(mobile) == 1 or rng.random() < 0.5:
        return {}
    return {"species": rng.sample(mobile, rng.randint(1, len(mobile) - 1))}


def _add(rng, case, key, table):
    case.scenario.setdefault(key, []).append(table | _some_species(rng, case))


def _least_diffusion(case):
    inputs = Inputs(case, np.linspace(0.5, case.size[0] - 0.5, 50), np.ones(50))
    return min(inputs.movement(day)[0].min() for day in np.linspace(0, case.scenario["days"], 24))


def _usual_speed(case):
    """Return the speed that is worth as much as diffusion, over a mosquito's life."""
    return _least_diffusion(case) / min(decay_length(case), case.size[0])


def _in_time(rng, case, base):
    """Return a formula of the day or the weather, of about this size."""
    forms = [forcing.cycle, forcing.cycle, forcing.step, forcing.window, forcing.peak]
    forms += forcing.OF_WEATHER * bool(case.daily or "monthly_weather" in case.tags)
    return rng.choice(forms)(rng, case, base)


def _slope(rng, case, base):
    axis = rng.choice([0, 1]) if "plane" in case.tags else 0
    rise = rng.choice([-1, 1]) * between(rng, 1, 8)
    return f"{base} * exp({rise} * {'xy'[axis]} / {case.size[axis]})"


def _ripples(rng, case, base):
    length = between(rng, case.size[0] / 6, case.size[0])
    case.edges += np.arange(0, case.size[0], length / 2).tolist()
    return f"{base} * exp({between(rng, 0.3, 2)} * sin(2 * pi * x / {length}))"


def preference(rng, case, density):
    changes = rng.random() < 0.35
    if case.zones and rng.random() < 0.7:
        house = between(rng, 0.2, 30)
        liking = {"house": _in_time(rng, case, house) if changes else house}
        liking |= rng.choice([{}, {}, {"default": 2}, {"street": 0.5}, {"street": 0}])
    else:
        liking = rng.choice([*forcing.IN_SPACE, _slope, _ripples])(rng, case, 1)
        if changes:
            liking = f"{liking} + {_in_time(rng, case, 0.5)}"
    _add(rng, case, "movement", {"preference": liking})


def fokker_planck(rng, case, density):
    """The law matters only where the diffusion differs from place to place, so make it differ."""
    given = case.scenario["parameters"]
    usual = given.get("diffusion", MODELS[case.scenario["model"]].defaults["diffusion"])
    if isinstance(usual, int | float):
        if case.zones:
            given["diffusion"] = {"house": usual, "street": usual * rng.choice([0.5, 2, 5])}
        else:
            given["diffusion"] = rng.choice(forcing.IN_SPACE)(rng, case, usual)
    _add(rng, case, "movement", {"law": "fokker-planck"})


def drift(rng, case, density):
    most = 2 * _least_diffusion(case) / case.scenario["domain"]["cell_size"]  # then it is upwinded
    speed = float(f"{min(_usual_speed(case) * between(rng, 0.3, 8), most):.3g}")

    def along(axis):
        name, length, signed = "xy"[axis], case.size[axis], rng.choice([-speed, speed])
        shapes = [
            f"{signed} * (1 - 2 * {name} / {length})",
            f"{signed} * sin(5 * {name} / {length})",
        ]
        if "plane" in case.tags:
            shapes.append(f"{signed} * (1 - 2 * {'yx'[axis]} / {case.size[1 - axis]})")
        steady = rng.choice([signed, *shapes])
        if rng.random() < 0.6:
            return steady
        return f"({steady}) * ({rng.choice([forcing.cycle, forcing.step])(rng, case, 1)} - 0.6)"

    across = [along(1) if "plane" in case.tags else 0] if len(case.size) > 1 else []
    _add(rng, case, "movement", {"drift": [along(0), *across]})


def _permeability(rng, case):
    return 0 if rng.random() < 0.1 else between(rng, *_usual_speed(case) * np.array([0.03, 30]))


def open_edge(rng, case, density):
    """Add one or two tables, which may overlap each other or one that is there already."""
    sides = [{}]
    if not case.zones:
        sides = [{"group": "left"}, {"group": "right"}] + [{}] * 2 * ("strip" not in case.tags)
        sides += [{"group": "top"}] * ("plane" in case.tags)
    values = ["none", "number", "formula", "formula"]
    values += ["undisturbed"] * 4 * bool(MODELS[case.scenario["model"]].equilibrium)
    for _ in range(rng.choice([1, 1, 2])):
        table, value = dict(rng.choice(sides)), rng.choice(values)
        if rng.random() < 0.75:
            table["permeability"] = _permeability(rng, case)
        if value == "formula":
            place = rng.choice(["", f" * (0.5 + x / {case.size[0]})"])
            table["value"] = f"({_in_time(rng, case, density)}){place}"
        elif value != "none":
            table["value"] = density if value == "number" else value
        _add(rng, case, "boundary", table)


def barrier(rng, case, density):
    """Lines run along kerbs or anywhere else. On a plane they may end within the map, or turn."""
    kerbs = sorted({box[0] for _, box in case.zones} - {0})
    places = [round(share * case.size[0]) for share in (0.15, 0.3, 0.45, 0.6, 0.8)]
    for x in dict.fromkeys(rng.sample(places + kerbs * 3, rng.choice([1, 1, 2]))):
        if len(case.size) == 1:
            course = {"at": x}
        else:
            top, middle = case.size[1], round(rng.choice([0.5, 0.8]) * case.size[1])
            lines = [[[x, 0], [x, top]]]
            if "plane" in case.tags:
                lines += [[[x, 0], [x, middle]], [[x, 0], [x, middle], [0, middle]]]
            course = {"line": rng.choice(lines)}
        _add(rng, case, "barrier", course | {"permeability": _permeability(rng, case)})

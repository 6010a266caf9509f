"""Random traps, residues, shares of houses, changing releases and triggers, added to a whole case.

Its cell size stays as it was, so it is for the product to say when these need smaller cells.
"""

import math

from random_scenarios.generator.campaigns import box, places, release
from random_scenarios.generator.forcing import between
from random_scenarios.reference.catalogue import MODELS
from random_scenarios.reference.inputs import Inputs

TERRACE = [
    (zone, [west + low, 0, west + high, 20])
    for west in range(0, 200, 40)
    for zone, low, high in (("house", 0, 30), ("street", 30, 40))
]


def add_programme(rng, case, density):
    """Add two or three of the kinds below, and perhaps let a count switch one intervention."""
    kinds = [residual, changing, carpet]
    kinds += [capped] * bool(MODELS[case.scenario["model"]].males)
    kinds += [some_houses] * 2 * ({"strip", "map"} <= set(case.tags))
    kinds += [traps] * 3 * ("strip" not in case.tags)
    for kind in dict.fromkeys(rng.sample(kinds, rng.choice([2, 3]))):
        key, table = kind(rng, case, density)
        case.scenario.setdefault(key, []).append(table)
        case.tags.append(kind.__name__)
    if rng.random() < 0.6:
        rng.choice(case.interventions())[1]["trigger"] = trigger(rng, case, density)
        case.tags.append("trigger")


def _period(rng, case):
    days = case.scenario["days"]
    return rng.choice([{}, {"start": days / 5}, {"start": days / 10, "end": days * 7 / 10}])


def _place(rng, case):
    return {"where": where} if (where := places(rng, case)[0]) else {}


def _by_species(rng, case, rate):
    """Return a rate as it is, or as a table in which each mobile species has its own."""
    mobile = MODELS[case.scenario["model"]].mobile
    return rng.choice([rate, {name: between(rng, rate / 4, rate) for name in mobile}])


def traps(rng, case, density):
    count, radius = rng.choice([1, 2, 4]), round(min(case.size) * rng.uniform(0.04, 0.1))
    points = [[round(s * rng.uniform(0.15, 0.85)) for s in case.size] for _ in range(count)]
    clears = between(rng, 0.005, 0.05) * math.prod(case.size) / count
    table = {"where": {"points": points}, "radius": max(radius, 1)}
    return "trap", table | {"clears": _by_species(rng, case, clears)} | _period(rng, case)


def residual(rng, case, density):
    days, larvae = case.scenario["days"], MODELS[case.scenario["model"]].larvae
    kind, rate = (
        rng.choice(["spray"] * 2 + ["larvicide"] * bool(larvae)),
        between(rng, 1, 20) / days,
    )
    table = {"kill_rate": _by_species(rng, case, rate) if kind == "spray" else rate}
    table |= {"half_life": between(rng, days / 50, days)} | rng.choice([{}, {"every": days / 4}])
    return kind, table | _period(rng, case) | _place(rng, case)


def some_houses(rng, case, density):
    case.zones = TERRACE
    kind, table = residual(rng, case, density)
    chosen = {"coverage": rng.choice([0.2, 0.4, 0.8]), "seed": rng.randrange(100)}
    return kind, table | chosen | {"where": {"zone": "house"}}


def _release(rng, case, density):
    """Return a release, in which a few of another species may be mixed."""
    table, mobile = release(rng, case, density), MODELS[case.scenario["model"]].mobile
    if (other := rng.choice(list(mobile))) != table["species"] and rng.random() < 0.5:
        table["species"] = {table["species"]: 0.98, other: 0.02}
    return table


def changing(rng, case, density):
    table, days = _release(rng, case, density), case.scenario["days"]
    size = next(key for key in ("per_day", "count", "ratio") if key in table)
    shapes = [f"t / {days}", f"exp(-4 * t / {days})", f"(1 + sin(20 * t / {days}))"]
    table[size] = f"{table[size]} * {rng.choice([*shapes, f'(t > {days * 0.45})'])}"
    case.knots.append(days * 0.45)
    return "release", table | _period(rng, case) | _place(rng, case)


def carpet(rng, case, density):
    days, reach = case.scenario["days"], round(0.6 * case.size[0])
    east = rng.choice([f"{reach} * t / {days}", f"{reach} * (t > {days * 0.55})"])
    case.knots.append(days * 0.55)
    moving = {"where": {"box": box(case, 0.05, 0.3)}, "shift": [east, 0][: len(case.size)]}
    return "release", _release(rng, case, density) | moving | _period(rng, case)


def capped(rng, case, density):
    model, ratio = MODELS[case.scenario["model"]], between(rng, 1, 10)
    cap = round(ratio * density * math.prod(case.size) * rng.uniform(0.3, 1))
    species = model.released or next(iter(model.mobile))
    every = case.scenario["days"] / 5
    return "release", {"species": species, "ratio": ratio, "cap": cap, "every": every}


def trigger(rng, case, density):
    adults = next(iter(MODELS[case.scenario["model"]].mobile))
    every = case.scenario["days"] / rng.choice([5, 10])
    high, low = (f"{share} * initial_{adults}" for share in (0.9, rng.choice([0.5, 0.8])))
    count, table = adults, {"every": every} | (_place(rng, case) if rng.random() < 0.4 else {})
    if traps := case.scenario.get("trap"):
        clears = Inputs.rates(traps[0]["clears"], [adults])[adults]
        high, low = (round(share * every * clears * density, 3) for share in (0.5, 0.3))
        count, table = "recent_catch", {"every": every}
        if rng.random() < 0.4:
            table["where"] = {"box": box(case, 0, 1)}
            table["where"]["box"][len(case.size)] = traps[0]["where"]["points"][0][0] + 0.5
    when, until = {"when": f"{count} > {high}"}, {"until": f"{count} < {low}"}
    return table | rng.choice([when, until, when | until])

"""Random interventions, whose places and periods often touch or overlap."""

import math

from random_scenarios.generator.forcing import between
from random_scenarios.reference.catalogue import MODELS


def box(case, west, east, south=0, north=1):
    """Return a box from shares of the map, in whole metres."""
    xs = [round(share * case.size[0]) for share in (west, east)]
    if len(case.size) == 1:
        return xs
    return [xs[0], round(south * case.size[1]), xs[1], round(north * case.size[1])]


def places(rng, case):
    """Return two places: boxes that touch or overlap, zones, or the whole map."""
    across = rng.choice([(0, 0.5), (0.3, 0.7), (0.4, 1)]) if "plane" in case.tags else (0, 1)
    a, b, c, d = (n / 10 for n in sorted(rng.sample(range(11), 4)))
    if rng.random() < 0.5 and "plane" not in case.tags:
        b, c = b + rng.uniform(-0.02, 0.02), c + rng.uniform(-0.02, 0.02)
    pairs = [
        [{"box": box(case, a, c, *across)}, {"box": box(case, c, d, *across)}],
        [{"box": box(case, a, c, *across)}, {"box": box(case, b, d)}],
        [{}, {"box": box(case, b, d, *across)}],
    ]
    if case.zones:
        pairs += [[{"zone": "house"}, {"zone": "street"}], [{"zone": "street"}, pairs[0][0]]]
    return rng.sample(rng.choice(pairs), 2)


def periods(rng, days):
    """Return two periods that coincide, touch or overlap."""
    a, b, c = sorted(n * days / 10 for n in rng.sample(range(9), 3))
    first = {"start": a, "end": c}
    return rng.choice([[first, first], [first, {"start": c}], [first, {"start": b}], [{}, {}]])


def _interval(rng, days):
    return rng.choice([every for every in (1, 3.5, 7, 14, 30, 60, 90) if every >= days / 6][:2])


def release(rng, case, density):
    model, count = MODELS[case.scenario["model"]], density * math.prod(case.size)
    species = model.released or next(iter(model.mobile))
    if case.scenario["model"] == "sit-replacement":
        species = rng.choice([species, "carrier_aquatic"])
    every = {"every": _interval(rng, case.scenario["days"])}
    forms = [
        {"per_day": between(rng, count / 50, count * 2)},
        {"count": between(rng, count / 10, count * 5)} | rng.choice([every, every, {}]),
    ]
    if model.males:
        forms.append({"ratio": between(rng, 0.5, 10)} | every)
    return {"species": species} | rng.choice(forms)


def spray(rng, case, density):
    minutes = rng.choice([30, 30, 120, 720])
    return {
        "kill_rate": between(rng, 300 / minutes, 4000 / minutes),
        "minutes": minutes,
        "every": _interval(rng, case.scenario["days"]),
    }


def larvicide(rng, case, density):
    every = _interval(rng, case.scenario["days"])
    lasts = every * rng.choice([0.25, 0.5, 1])
    return {"kill_rate": between(rng, 0.1, 3), "days": lasts, "every": every}


def source_reduction(rng, case, density):
    return {"fraction": rng.choice([0.3, 0.5, 0.8, 0.95, 1])}


def add_campaign(rng, case, density):
    """Add one or two interventions, usually of the same kind."""
    model = MODELS[case.scenario["model"]]
    kinds = [release] * (2 if model.released else 1) + [spray]
    kinds += [larvicide] * bool(model.larvae)
    kinds += [source_reduction] * 2 * ("capacity" in model.defaults)
    kind = rng.choice(kinds)
    pairs = list(zip(places(rng, case), periods(rng, case.scenario["days"]), strict=True))
    for where, period in pairs[: rng.choice([1, 2, 2])]:
        item = kind(rng, case, density) | period | ({"where": where} if where else {})
        if kind is spray and "box" in where and "plane" not in case.tags and rng.random() < 0.3:
            item["drift"] = round(case.size[0] / 20)
        case.scenario.setdefault(kind.__name__, []).append(item)
        if rng.random() < 0.3:
            kind = rng.choice(kinds)


def add_suppression(rng, case, density):
    """Push the population down by many decades, and stop early enough for it to come back."""
    end, scenario = round(case.scenario["days"] * rng.uniform(0.25, 0.45)), case.scenario
    if scenario["model"] == "sterile.py":
        rate = between(rng, 20, 300) * density * math.prod(case.size)
        scenario["release"] = [{"species": "sterile_males", "per_day": round(rate), "end": end}]
        return
    rate = between(rng, 0.5, 1) if scenario["model"] == "logistic.py" else between(rng, 2, 6)
    end = round(end / 2) if scenario["model"] == "logistic.py" else end
    scenario["spray"] = [{"kill_rate": rate, "minutes": 1440 * end}]
    if MODELS[scenario["model"]].larvae:
        scenario["larvicide"] = [{"kill_rate": between(rng, 0.5, 3), "days": end}]

"""Changes to a case that must leave its totals alone. They need no reference.

Each takes a copy of the case and changes it, or returns False where it does not apply.
"""

import copy
import math
import random
import re

import shapely
import shapely.affinity
from random_scenarios.judging.measure import worst_error
from random_scenarios.judging.verdict import causes
from random_scenarios.product import run_case, stop_and_resume

LIMIT = 0.01  # the two runs may take different steps
RESUME_LIMIT = 1e-6
NEARLY_NOTHING = 1e-9


def split_place(rng, case):
    """Cut an intervention's box in two, by a seam at any angle."""
    found = [
        (kind, item)
        for kind, item in case.interventions()
        if not {"ratio", "drift", "shift", "clears"} & set(item)
        and "zone" not in item.get("where", {})
    ]
    if not found:
        return False
    kind, item = rng.choice(found)
    box = item.get("where", {}).get("box", [0] * len(case.size) + case.size)
    case.scenario[kind].remove(item)
    for where, share in _halves(rng, box):
        amounts = {key: _times(item[key], share) for key in ("count", "per_day") if key in item}
        case.scenario[kind].append(item | amounts | {"where": where})
    return True


def _times(size, share):
    return f"({size}) * {share}" if isinstance(size, str) else size * share


def _halves(rng, box):
    """Return two places that tile a box, each with its share of it."""
    share = rng.uniform(0.3, 0.7)
    seam = box[0] + share * (box[len(box) // 2] - box[0])
    if len(box) == 2:
        return [({"box": [box[0], seam]}, share), ({"box": [seam, box[1]]}, 1 - share)]
    whole = shapely.box(*box)
    far, centre = whole.length, (seam, whole.centroid.y)
    side = shapely.box(seam, centre[1] - far, seam + far, centre[1] + far)
    side = shapely.affinity.rotate(side, rng.uniform(0, 180), origin=centre)
    return [
        ({"polygon": shapely.get_coordinates(part)[:-1].tolist()}, part.area / whole.area)
        for part in (whole & side, whole - side)
    ]


def split_period(rng, case):
    """End an intervention part of the way through, and start its twin at that instant."""
    found = []
    for kind, item in case.interventions():
        start, end = item.get("start", 0), item.get("end", case.scenario["days"])
        if {"half_life", "trigger"} & set(item):  # which remember what came before
            continue
        if kind == "source_reduction" or "per_day" in item:
            found.append((kind, item, start + rng.uniform(0.2, 0.8) * (end - start)))
        elif start + item.get("every", math.inf) < end - NEARLY_NOTHING:
            found.append((kind, item, start + item["every"]))
    if not found:
        return False
    kind, item, middle = rng.choice(found)
    case.scenario[kind].append(item | {"start": middle})
    item["end"] = middle
    return True


def mirror(rng, case):
    """Swap east and west."""
    scenario, width = case.scenario, case.size[0]
    if any("coverage" in item for _, item in case.interventions()):  # drawn from west to east
        return False

    def flipped(box):
        box, east = list(box), len(box) // 2
        box[0], box[east] = width - box[east], width - box[0]
        return box

    def reflected(value, key=None):
        if key == "box":
            return flipped(value)
        if key == "wind":
            return [-value[0], *value[1:]]
        if key in ("drift", "shift") and isinstance(value, list):
            return [f"-({reflected(value[0])})", *reflected(value[1:])]
        if key in ("line", "points"):
            return [[width - x, *rest] for x, *rest in value]
        if key == "at":
            return width - value
        if key == "group":
            return {"left": "right", "right": "left"}.get(value, value)
        if isinstance(value, dict):
            return {name: reflected(entry, name) for name, entry in value.items()}
        if isinstance(value, list):
            return [reflected(entry) for entry in value]
        return re.sub(r"\bx\b", f"({width} - x)", value) if isinstance(value, str) else value

    case.scenario = reflected(scenario)
    case.zones = [(name, flipped(box)) for name, box in case.zones]
    if "wind direction" in case.daily:
        case.daily["wind direction"] = [-angle % 360 for angle in case.daily["wind direction"]]
    return bool(case.zones) or case.scenario != scenario


def nearly_all_removed(rng, case):
    """Let a source reduction's fraction tend to 1."""
    found = [item for _, item in case.interventions() if item.get("fraction") == 1]
    for item in found:
        item["fraction"] = 1 - NEARLY_NOTHING
    return bool(found)


def nearly_no_capacity(rng, case):
    capacity = case.scenario["parameters"].get("capacity")
    if not isinstance(capacity, dict) or capacity["street"] != 0:
        return False
    capacity["street"] = NEARLY_NOTHING
    return True


def nearly_no_wind(rng, case):
    if "wind" in case.tags:
        return False
    case.scenario.setdefault("weather", {})["wind"] = [1e-6, 0][: len(case.size)]
    return True


def barriers_from_files(rng, case):
    """Read each barrier's line from a file."""
    for number, table in enumerate(case.scenario.get("barrier", [])):
        if "line" in table:
            table |= {"file": f"barrier{number}.geojson", "layer": f"barrier{number}"}
            case.lines[table["file"]] = table.pop("line")
    return bool(case.lines)


def resume(rng, case):
    """Change nothing: the run itself is stopped and resumed."""
    return True


def one_rank(rng, case):
    applies, case.ranks = case.ranks > 1, 1
    return applies


SELDOM_APPLY = (nearly_all_removed, nearly_no_capacity)
OFTEN_APPLY = (split_place, split_period, mirror, nearly_no_wind, barriers_from_files, resume)


def twin(relation, seed, case):
    """Return the changed case, or None if the relation does not apply to it."""
    changed = copy.deepcopy(case)
    return changed if relation(random.Random(seed), changed) else None


def choose(seed, case):
    """Return one relation that applies, and a rare one if it can."""
    order = [one_rank, *SELDOM_APPLY, *random.Random(seed).sample(OFTEN_APPLY, len(OFTEN_APPLY))]
    return next(relation for relation in order if twin(relation, seed, case))


def check(relation, seed, case, outcome):
    """Run a case's twin, and say whether it agrees with the case's own outcome.

    Only a mirror changes the mesh, so only there does a warning excuse a difference.
    """
    changed = twin(relation, seed, case)
    other = run_case(changed, stop_and_resume) if relation is resume else run_case(changed)
    record = {"name": relation.__name__}
    if other.failure:
        return record | {"holds": False, "failure": other.failure}
    error = max(
        worst_error(outcome.days, other.totals, outcome.totals),
        worst_error(outcome.days, outcome.totals, other.totals),
    )
    excused = relation is mirror and bool(causes(outcome.warnings + other.warnings))
    holds = excused or error.size <= (RESUME_LIMIT if relation is resume else LIMIT)
    return record | {"holds": holds, "error": error.size, "where": error.where}

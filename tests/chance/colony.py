"""A few individuals that only die and move, so that their odds are known exactly."""

import math

from support import unmeasured

from aedes_fem.models import Model, Parameter, Species

FOUNDERS = 3
DAYS = 10

_females = Species("females", Parameter("diffusion", 1))
_MODEL = Model(name="colony", rates={_females: -Parameter("mortality", 0.2) * _females})


def colony(**changes):
    """Return the founders, released near one end of a strip. `__` in a keyword stands for a dot."""
    content = {
        "model": _MODEL,
        "days": DAYS,
        "domain": {"rectangle": [200, 20], "cell_size": 10},
        "initial": {"females": 0},
        "release": [{"species": "females", "count": FOUNDERS, "where": {"box": [0, 0, 20, 20]}}],
        "area": [{"name": "far, end", "where": {"box": [150, 0, 200, 20]}}],
        "output": {"report": False},
        "chance": {"replicates": 600},
    }
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return unmeasured(content).with_changes(dotted)


def all_dead(mortality=0.2, days=DAYS):
    """Return the chance that every founder has died."""
    return (1 - math.exp(-mortality * days)) ** FOUNDERS


def is_near(odds, exact, replicates=600):
    """Return whether an estimate is within four standard errors."""
    return abs(odds - exact) < 4 * math.sqrt(exact * (1 - exact) / replicates)

"""Print, as JSON, the remainders of first-order Taylor expansions of real runs, on any ranks.

    python taylor.py SCENARIO.toml OBJECTIVE KEY...

Each key is multiplied by 1 + ε, for an ε and its half.
"""

import json
import sys

from mpi4py import MPI

import aedes_fem
from aedes_fem.models import load_model
from aedes_fem.studies.sensitivities.objective import Objective

NUDGES = (0.002, 0.001)  # small enough that no edge passes into upwinding, which is a kink


def remainders(scenario, of, keys):
    answer = aedes_fem.sensitivities(scenario, of=of)
    objective = Objective(of, load_model(scenario.model), scenario.area_names)
    table = {}
    for key in keys:
        section, name, *rest = key.split(".")
        if section == "release":
            given = getattr(scenario.release[int(name)], rest[0])
            derivative = given * answer["releases"][int(name)]["derivative"]
        else:
            given = scenario.parameters[name]
            record = answer["parameters"][name]
            if rest:
                (zone,) = rest
                given = given[zone]
                record = record["zones"][zone]
            derivative = (
                record["relative"] if isinstance(given, str) else given * record["derivative"]
            )
        table[key] = []
        for nudge in NUDGES:
            more = f"({given}) * {1 + nudge}" if isinstance(given, str) else given * (1 + nudge)
            value = objective.value(aedes_fem.run(scenario.with_changes({key: more})))
            table[key].append(value - answer["value"] - nudge * derivative)
    return table


if __name__ == "__main__":
    table = remainders(aedes_fem.Scenario.load(sys.argv[1]), sys.argv[2], sys.argv[3:])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(table))

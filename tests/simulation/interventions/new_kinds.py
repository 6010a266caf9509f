"""Two kinds of intervention that only the tests have, written as a contributor would write them.

As a script, it prints the final counts of a scenario that has them.
"""

import json
import sys

from mpi4py import MPI

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.scenario.interventions.intervention import Intervention, Repeated
from aedes_fem.scenario.values import Names


class Lure(Intervention):
    factor: float
    species: Names | None = None

    def build(self, actions, model):
        actions.scale_preference(self.factor, self.species)

    def describe_effect(self):
        return f"the preference times {self.factor:g}"


class Dial(Repeated):
    parameter: str
    factor: float
    days: float

    @property
    def duration(self):
        return self.days

    def build(self, actions, model):
        actions.scale_parameter(self.parameter, self.factor)

    def describe_effect(self):
        return f"{self.parameter} times {self.factor:g}"


class Extended(Scenario):
    lure: list[Lure] = []
    dial: list[Dial] = []


if __name__ == "__main__":
    result = aedes_fem.run(Extended.load(sys.argv[1]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result.summary["final"]))

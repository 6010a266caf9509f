"""The observers that every run has."""

from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.bottlenecks import Bottlenecks
from aedes_fem.simulation.observers.cases import Infections
from aedes_fem.simulation.observers.catches import Catches
from aedes_fem.simulation.observers.counts import MeanCounts
from aedes_fem.simulation.observers.excess import Excess
from aedes_fem.simulation.observers.extremes import Extremes
from aedes_fem.simulation.observers.observer import Observer
from aedes_fem.simulation.problem import Problem

_OBSERVERS = (MeanCounts, Infections, Extremes, Catches, Bottlenecks, Excess)


def observers_of(problem: Problem, history: History) -> list[Observer]:
    """Return the observers of a run, which go on from what its history remembers."""
    usual = [observer(problem, history) for observer in _OBSERVERS]
    return [*usual, *problem.overrides.observers]

"""The former home of the names of catches."""

from aedes_fem.scenario.interventions.trigger import CATCHES

__all__ = ["CATCHES"]

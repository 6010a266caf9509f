"""A model's rates, taken apart into births, passages between species, and deaths.

This is the only place that decides what a term of a rate means. `births` says which gains are
births, from the model's declaration or else by inference. `passages` finds the species that
supplies each other gain, and what is left of the losses is the deaths.
"""

from aedes_fem.analysis.flows.births import Births, births_hold, possible_births
from aedes_fem.analysis.flows.passages import Flow, flows_of

__all__ = ["Births", "Flow", "births_hold", "flows_of", "possible_births"]

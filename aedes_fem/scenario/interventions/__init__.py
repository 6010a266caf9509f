"""The kinds of intervention: each is one class that checks, builds and describes itself.

`intervention.py` has their base classes, and `actions.py` what they can do to a run. A kind is
registered by its key in `scenario/schema.py`.
"""

from aedes_fem.scenario.interventions.intervention import Intervention
from aedes_fem.scenario.interventions.larvicide import Larvicide
from aedes_fem.scenario.interventions.release import Release
from aedes_fem.scenario.interventions.source_reduction import SourceReduction
from aedes_fem.scenario.interventions.spray import Spray
from aedes_fem.scenario.interventions.trap import Trap

__all__ = ["Intervention", "Larvicide", "Release", "SourceReduction", "Spray", "Trap"]

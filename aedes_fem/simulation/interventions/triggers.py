"""Reading the counts that switch an intervention on and off. Everything here is collective."""

from collections.abc import Mapping

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError
from aedes_fem.models import Model
from aedes_fem.scenario.interventions import Intervention
from aedes_fem.scenario.shadowing import refuse_constant_species
from aedes_fem.scenario.trigger import CATCHES
from aedes_fem.simulation.coefficients.breakpoints import rounded_days
from aedes_fem.simulation.coefficients.places import covered, lie_in
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.trapping import Traps
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.space import Space


class Monitor:
    """The trigger of one intervention. What it has seen and decided is kept in the history."""

    def __init__(
        self,
        item: Intervention,
        key: str,
        days: float,
        model: Model,
        space: Space,
        traps: Mapping[str, Traps],
    ) -> None:
        assert item.trigger is not None
        self.item, self._key, self._model = item, key, model
        trigger, where = item.trigger, f"{key}.trigger.where"
        self._conditions, self._area = trigger.conditions, covered(space, trigger.where, where)
        for name, formula in self._conditions.items():
            refuse_constant_species(formula.text, model, f"{key}.trigger.{name}")
        names = {name for formula in self._conditions.values() for name in formula.names}
        # A species or a stage keeps its name.
        catches = names.intersection(CATCHES).difference(model.names, model.stages)
        self._traps: dict[str, Flags] = {}  # which points of each table lie in its place
        if catches and traps:
            points = [table.points for table in traps.values()]
            inside = lie_in(space, trigger.where, where, np.concatenate(points))
            parts = np.split(inside, np.cumsum(list(map(len, points)))[:-1])
            self._traps = {k: part for k, part in zip(traps, parts, strict=True) if part.any()}
        if catches and not self._traps:
            raise InputError(f"{key}.trigger: it reads a catch, but no [[trap]] lies in its place")
        self._decisions = rounded_days(item.readings(days))
        # Earlier readings give the initial counts, and the catch before the first decision.
        earlier = rounded_days(np.array([0, min(days, max(0, item.start - trigger.every))]))
        self.days = np.union1d(earlier, self._decisions)

    def read(
        self, layout: Layout, state: Floats, history: History, catches: Mapping[str, list[float]]
    ) -> bool:
        """Take a reading of today's state. Return whether that switches the intervention.

        `catches` are what each trap has caught so far, by the key of its table.
        """
        day, space = history.day, layout.space
        counts = {
            name: self._area.integral(space, layout.on_sites(state, name, day))
            for name in layout.names
        }
        groups = self._model.stages | {"females": self._model.counted}
        counts = {name: sum(counts[s.name] for s in own) for name, own in groups.items()} | counts
        caught = sum(
            float(np.sum(catches.get(key, 0.0) * inside)) for key, inside in self._traps.items()
        )
        first = {f"initial_{name}": count for name, count in counts.items()}
        kept = history.readings.setdefault(self._key, first | {"caught": 0.0})
        recent, kept["caught"] = caught - kept["caught"], caught
        if day not in self._decisions:
            return False
        figures = kept | {"recent_catch": recent, "t": day} | counts
        holds = {key: bool(formula(figures)) for key, formula in self._conditions.items()}
        switches = history.switches.setdefault(self._key, [])
        if len(switches) % 2:
            switch = holds["until"] if "until" in holds else not holds["when"]
        else:
            switch = (holds["when"] and not holds.get("until")) if "when" in holds else not switches
        switches += [day] * switch
        return switch

"""Reading the counts that switch an intervention on and off. Everything here is collective."""

from collections.abc import Mapping

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError
from aedes_fem.models import Model
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.interventions.intervention import Intervention
from aedes_fem.scenario.interventions.trigger import CATCHES
from aedes_fem.scenario.shadowing import refuse_constant_species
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
        trigger = item.trigger
        assert trigger is not None
        self.item = item
        self._key = key
        self._model = model
        self._conditions = trigger.conditions
        self._area = covered(space, trigger.where, f"{key}.trigger.where")
        for name, formula in self._conditions.items():
            refuse_constant_species(formula.text, model, f"{key}.trigger.{name}")

        names = {name for formula in self._conditions.values() for name in formula.names}
        # A species or a stage keeps its name, even if that is also the name of a catch.
        self.reads_catches = bool(names.intersection(CATCHES).difference(model.names, model.stages))
        self._traps = _traps_within(trigger.where, traps, space, key) if self.reads_catches else {}

        self._decisions = rounded_days(item.readings(days))
        # Earlier readings give the initial counts, and the catch before the first decision.
        before_first_decision = min(days, max(0, item.start - trigger.every))
        earlier = rounded_days(np.array([0, before_first_decision]))
        self.days = np.union1d(earlier, self._decisions)  # on which it is read

    def read(
        self,
        layout: Layout,
        state: Floats,
        history: History,
        catches: Mapping[str, list[float]],
        of_individuals: bool = False,
    ) -> bool:
        """Take a reading of today's state. Return whether that switches the intervention.

        `catches` are what each trap has caught so far, by the key of its table. The counts in a
        state `of_individuals` are rounded, so that one female is never read as `females < 1`.
        """
        day = history.day
        counts = self._counts(layout, state, day)
        if of_individuals:
            counts = {name: round(count, 6) for name, count in counts.items()}
        caught = sum(
            float(np.sum(catches.get(key, 0.0) * inside)) for key, inside in self._traps.items()
        )

        first_reading = {f"initial_{name}": count for name, count in counts.items()}
        memory = history.readings.setdefault(self._key, first_reading | {"caught": 0.0})
        recent_catch = caught - memory["caught"]
        memory["caught"] = caught
        if day not in self._decisions:
            return False

        switches = history.switches.setdefault(self._key, [])
        variables = memory | {"recent_catch": recent_catch, "t": day} | counts
        if not self._switches(variables, len(switches)):
            return False
        switches.append(day)
        return True

    def _counts(self, layout: Layout, state: Floats, day: float) -> dict[str, float]:
        """Return the count of each stage and each species in the trigger's place."""
        by_species = {
            name: self._area.integral(layout.space, layout.on_sites(state, name, day))
            for name in layout.names
        }
        stages = self._model.stages | {"females": self._model.counted}
        by_stage = {
            stage: sum(by_species[species.name] for species in members)
            for stage, members in stages.items()
        }
        return by_stage | by_species

    def _switches(self, variables: Mapping[str, float], earlier_switches: int) -> bool:
        """Return whether these counts switch the intervention, which starts switched off."""
        holds = {key: bool(formula(variables)) for key, formula in self._conditions.items()}
        is_on = earlier_switches % 2 == 1
        if is_on:
            return holds["until"] if "until" in holds else not holds["when"]
        if "when" in holds:
            return holds["when"] and not holds.get("until", False)
        return earlier_switches == 0  # with `until` alone it acts once, from its start


def _traps_within(
    place: Place, traps: Mapping[str, Traps], space: Space, key: str
) -> dict[str, Flags]:
    """Return which traps lie in a trigger's place, for each table that has any there."""
    by_table = {}
    if traps:
        points = [table.points for table in traps.values()]
        inside = lie_in(space, place, f"{key}.trigger.where", np.concatenate(points))
        table_ends = np.cumsum([len(table_points) for table_points in points])
        for table_key, flags in zip(traps, np.split(inside, table_ends[:-1]), strict=True):
            if flags.any():
                by_table[table_key] = flags
    if not by_table:
        raise InputError(f"{key}.trigger: it reads a catch, but no [[trap]] lies in its place")
    return by_table

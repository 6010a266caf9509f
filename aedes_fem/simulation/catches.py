"""Adding up what traps catch, step by step.

A trap is a small part of the map, so the error control hardly sees it. Its catch limits the steps.
"""

from collections import defaultdict
from collections.abc import Mapping

from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.history import Catch, History
from aedes_fem.simulation.interventions.trapping import Traps
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.discs import means_over
from aedes_fem.solver.stepping.stepper import FIRST_STEP
from aedes_fem.solver.stepping.tolerances import change_in_a_step

_NEGLIGIBLE = 1e-3  # mosquitoes a day
_GROWTH = 4  # a step over the time since the last event, in units of the change that it may bring


def daily_catch(traps: Mapping[str, Traps], layout: Layout, state: Floats, day: float) -> Catch:
    """Return what these traps catch a day in a state. Collective."""
    catch = {}
    for name in layout.names:
        tables = {key: table for key, table in traps.items() if name in table.clears}
        if tables:
            discs = [table.discs for table in tables.values()]
            means = means_over(discs, layout.on_sites(state, name, day))
            for (key, table), mean in zip(tables.items(), means, strict=True):
                catch[key, name] = table.clears[name] * mean
    return catch


def count_catch(history: History, before: Catch, after: Catch, step: float) -> None:
    """Enter a step in the history, by the trapezoidal rule between two daily catches."""
    if not (before and step):
        return
    history.add_catch({key: before[key] + after[key] for key in before}, step / 2)
    first, last, changes = _by_species(before), _by_species(after), []
    for name in first:
        size = max(first[name], last[name], history.caught[name] / (history.day + step))
        changes.append(abs(last[name] - first[name]) / max(size, _NEGLIGIBLE))
    history.catch_change = max(changes) / step


def step_for_catch(history: History, since_event: float, tolerance: float) -> float:
    """Return the longest step that follows the catch."""
    change = change_in_a_step(tolerance)
    return min(
        change / (history.catch_change + 1e-100), FIRST_STEP + _GROWTH * change * since_event
    )


def _by_species(catch: Catch) -> dict[str, float]:
    totals = defaultdict[str, float](float)
    for (_, name), counts in catch.items():
        totals[name] += float(counts.sum())
    return totals

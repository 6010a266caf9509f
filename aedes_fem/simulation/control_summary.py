"""What a run's summary says of its traps, treated houses and triggers."""

from typing import cast

from aedes_fem.results.control_format import ControlSummary
from aedes_fem.results.summary_format import Summary
from aedes_fem.simulation.history import History
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.timing import spells_of


def with_control(summary: Summary, problem: Problem, history: History) -> Summary:
    """Return a summary with the keys of `ControlSummary`."""
    schedule, frame = problem.schedule, problem.space.mesh.frame
    trapped = [name for traps in schedule.traps.values() for name in traps.clears]
    control: ControlSummary = {
        "caught": {name: history.caught.get(name, 0.0) for name in trapped},
        "traps": [
            {
                "points": frame.to_map(traps.points).round(8).tolist(),
                "caught": history.catches.get(key, [0.0] * len(traps.points)),
            }
            for key, traps in schedule.traps.items()
        ],
        "houses": {key: list(counts) for key, counts in schedule.houses.items()},
        "triggered": {
            key: spells_of(history.switches.get(key, []), monitor.item.stop(history.day))
            for key, monitor in schedule.monitors.items()
        },
    }
    return cast(Summary, {**summary, **control})

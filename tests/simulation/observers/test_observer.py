"""A new observer and a new figure need nothing but their own classes."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from support import linear_model, problem_of

from aedes_fem import Scenario
from aedes_fem.adjoint.gradient import gradient
from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.figure import Figure
from aedes_fem.simulation.observers.observer import Observer
from aedes_fem.simulation.observers.place_counts import add_count_derivative, count_in
from aedes_fem.simulation.run import Run

GROWTH, DISCOUNT, DAYS, LENGTH = -0.1, 0.05, 10, 100


def decay(folder, **solver):
    content = {
        "model": linear_model(folder),
        "days": DAYS,
        "domain": {"interval": LENGTH, "cell_size": 10},
        "parameters": {"growth": GROWTH},
        "initial": {"u": 1},
        "solver": solver,
    }
    return problem_of(Scenario.from_dict(content))


@dataclass
class ExposureMemory:
    exposure: float = 0.0


class Exposure(Observer):
    """Integrates the count, in steps of a fifth of a day at most."""

    def __init__(self, problem, history):
        self.layout = problem.layout
        self.memory = history.memory(ExposureMemory)
        self.lengths = []

    def observe(self, step):
        self.lengths.append(step.length)
        self.memory.exposure += step.integral(self.count)

    def count(self, state, day):
        return count_in(None, self.layout, state, "u", day)

    def longest_step(self, day, period):
        return 0.2

    def summary(self):
        return {"exposure": self.memory.exposure}


@pytest.mark.parametrize("well_mixed", [False, True])
def test_an_observer_integrates_a_reading_and_enters_it_in_the_summary(well_mixed, tmp_path):
    with Run(decay(tmp_path, well_mixed=well_mixed)) as run:
        observer = Exposure(run.problem, run.engine.history)
        run.engine.observers.append(observer)
        run.advance(DAYS)
        summary = run.result().summary
    assert summary["exposure"] == pytest.approx(LENGTH * np.expm1(GROWTH * DAYS) / GROWTH, rel=1e-4)
    assert sum(observer.lengths) == pytest.approx(DAYS)
    assert well_mixed or max(observer.lengths) < 0.2 * 1.01  # a step stretches that much to land


def test_a_memory_outlasts_a_checkpoint_even_if_nothing_asks_for_it_meanwhile():
    history = History(day=3)
    history.memory(ExposureMemory).exposure = 7.5
    for _ in range(2):
        history = History.from_dict(json.loads(json.dumps(history.to_dict())))
    assert (history.day, history.memory(ExposureMemory).exposure) == (3, 7.5)


def test_two_memories_cannot_store_under_one_name():
    @dataclass
    class Rival:
        exposure: float = 0.0

    history = History()
    history.memory(ExposureMemory)
    with pytest.raises(TypeError, match="exposure"):
        history.memory(Rival)


@dataclass(frozen=True)
class Discounted(Figure):
    """∫ exp(−DISCOUNT t) × count dt."""

    def __str__(self):
        return "the discounted count"

    def of(self, result):
        return np.trapezoid(np.exp(-DISCOUNT * result.days) * result.totals["u"], result.days)

    def add_rate(self, adjoint, state, day, weight):
        layout = adjoint.problem.layout
        add_count_derivative(
            None, layout, adjoint.values, "u", day, weight * np.exp(-DISCOUNT * day)
        )


def test_a_new_figure_has_its_exact_derivative(tmp_path):
    problem = decay(tmp_path, max_step=0.1)
    by_growth = gradient(problem, lambda _: {Discounted(): 1}).parameters["growth"].added
    rate = GROWTH - DISCOUNT
    exact = LENGTH * (np.exp(rate * DAYS) * (rate * DAYS - 1) + 1) / rate**2
    assert by_growth @ problem.space.cell_areas == pytest.approx(exact, rel=1e-3)

"""The chance that one individual's line dies out, where it breeds on only a part of the map."""

import math

import numpy as np
import pytest
from support import model_file, problem_of, strip, unmeasured

from aedes_fem.chance.batch import simulate_batch

# On day 40, by where the first individual is. They solve the backward equation
# q′ = 100 q″ + 0.1 (1 − q) + births (q² − q) from q = 0, with births of 0.25 where x < 100.
NONE_LEFT = {50: 0.4457, 100: 0.6876, 150: 0.9239}
REPLICATES = 4000


@pytest.mark.slow
@pytest.mark.parametrize("x", NONE_LEFT)
@pytest.mark.parametrize(("dimension", "cell_size"), [(1, 10), (1, 5), (2, 10)])
def test_the_chance_that_none_is_left_solves_the_backward_equation(
    tmp_path, dimension, cell_size, x
):
    model = model_file(
        tmp_path,
        'u = Species("u", Parameter("diffusion", 100))\n'
        'births, deaths = Parameter("births", 0), Parameter("deaths", 0.1)\n'
        'model = Model(name="birth-death", rates={u: births * u - deaths * u})',
    )
    content = {
        "model": model,
        "days": 40,
        "domain": strip(tmp_path, dimension, cell_size, length=400, width=20),
        "parameters": {"births": "0.25 if x < 100 else 0"},
        "initial": {"u": {"total": 1, "where": {"points": [[x, 10][:dimension]]}}},
        "chance": {"seed": x},
        "output": {"every": 40},
    }
    replicates = simulate_batch(problem_of(unmeasured(content)), range(REPLICATES))
    share = np.mean([replicate.totals[-1, 0] == 0 for replicate in replicates])
    exact = NONE_LEFT[x]
    assert share == pytest.approx(exact, abs=3.5 * math.sqrt(exact * (1 - exact) / REPLICATES))

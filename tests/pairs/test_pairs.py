"""Every command and study with every feature of a scenario, and every feature with every other.

A pair gives an answer that passes a relation, or else it is refused before any run. To add to them,
write a function in features.py or in relations.py.
"""

import itertools
import os
import random

import pytest
from pairs.case import Case
from pairs.design import REFUSED, all_pairs, covering_cases
from pairs.features import case_of
from pairs.relations import STUDIES

from aedes_fem import InputError
from aedes_fem.simulation.engines.engine import Engine

SEED = int(os.environ.get("AEDES_FEM_PAIRS_SEED", "0"))
CASES = covering_cases(SEED)
# Studies that begin so.
COSTLY = ("fit", "optimize", "command", "report", "simulation_with_terms", "replicates")
# The quick cases have the model that other tests compile too.
QUICK = [
    case
    for case in CASES
    if "built_in_model" in case and "dengue" not in case and not case[0].startswith(COSTLY)
]
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def mostly_slow(cases, quick, among):
    """Return the cases as parameters. A seeded few from `among` are left for the quick tests."""
    sample = random.Random(SEED).sample(among, quick)
    return [
        pytest.param(case, id="-".join(case), marks=() if case in sample else pytest.mark.slow)
        for case in cases
    ]


def test_every_pair_is_in_a_case_or_is_refused():
    tried = {pair for case in CASES for pair in itertools.combinations(case, 2)}
    assert tried.isdisjoint(REFUSED)
    assert tried | set(REFUSED) == set(all_pairs())


@pytest.mark.parametrize("names", mostly_slow(CASES, 7, QUICK))
def test_the_answer_passes_its_relation(tmp_path, names):
    STUDIES[names[0]](case_of(names, tmp_path))


@pytest.mark.parametrize("pair", mostly_slow(REFUSED, 3, list(REFUSED)))
def test_what_cannot_work_is_refused_before_any_run(tmp_path, monkeypatch, pair):
    steps, step, run = [], Engine.step, Case.run

    def counted_step(engine, limit):
        steps.append(limit)
        step(engine, limit)

    def uncounted_run(*arguments, **options):  # the test's own, before it asks its question
        result = run(*arguments, **options)
        steps.clear()
        return result

    monkeypatch.setattr(Engine, "step", counted_step)
    monkeypatch.setattr(Case, "run", uncounted_run)
    study = STUDIES.get(pair[0], STUDIES["check"])
    with pytest.raises(InputError, match=REFUSED[pair]):
        study(case_of(pair, tmp_path))
    assert not steps

"""The first few dozen random scenarios. `hunt.py` runs any others, and writes them out."""

from functools import cache
from itertools import count

import pytest
from random_scenarios import relations
from random_scenarios.generator import generate
from random_scenarios.product import run_case, run_on_two_ranks
from random_scenarios.reference import solve
from random_scenarios.trial import judge
from random_scenarios.verdict import CAUTIOUS, QUIET, UNSURE, WARNED

CASES = {seed: generate(seed) for seed in range(36)}
PARALLEL = [seed for seed, case in CASES.items() if case.ranks > 1]
QUICK = [seed for seed in range(12) if seed not in PARALLEL]


@cache
def parallel_outcomes():
    return dict(zip(PARALLEL, run_on_two_ranks(CASES[seed] for seed in PARALLEL), strict=True))


@cache
def outcome_of(seed):
    return parallel_outcomes()[seed] if seed in PARALLEL else run_case(generate(seed))


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s not in QUICK)) for s in CASES]
)
def test_no_total_is_wrong_in_silence(seed):
    record = judge(CASES[seed], outcome_of(seed), solve(CASES[seed]))
    if record["verdict"] == UNSURE:
        pytest.skip(f"the reference is good only to {record['uncertainty']:.1%}")
    assert record["verdict"] in (QUIET, CAUTIOUS, WARNED), record


def require(relation, seed):
    outcome = outcome_of(seed)
    assert outcome.failure is None
    record = relations.check(relation, seed, generate(seed), outcome)
    assert record["holds"], (seed, record)


@pytest.mark.parametrize("seed", PARALLEL)
@pytest.mark.slow
def test_one_rank_agrees_with_two(seed):
    require(relations.one_rank, seed)


@pytest.mark.parametrize("relation", relations.SELDOM_APPLY + relations.OFTEN_APPLY)
def test_a_relation_holds_on_the_first_case_of_one_rank_that_it_applies_to(relation):
    serial = (seed for seed in count() if generate(seed).ranks == 1)
    require(relation, next(s for s in serial if relations.twin(relation, s, generate(s))))

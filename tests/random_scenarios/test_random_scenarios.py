"""A few dozen random scenarios. `hunt.py` runs any others, and writes them out."""

import re
from functools import cache
from itertools import chain, count

import pytest
from random_scenarios.case import Case
from random_scenarios.generator.stories import generate
from random_scenarios.judging import relations
from random_scenarios.judging.trial import judge
from random_scenarios.judging.verdict import CAUTIOUS, LIMIT, QUIET, UNSURE, WARNED
from random_scenarios.product import run_as_advised, run_case, run_on_two_ranks
from random_scenarios.reference.solver import solve

from aedes_fem.scenario.barrier_section import Barrier
from aedes_fem.scenario.sections import Boundary, MovementSection

# Few and small, with every key of movement between them, and on cells that are fine enough.
QUICK_WITH_MOVEMENT = [1051, 1091, 1815, 1087, 1128, 1193, 1389]
# Likewise with every key of the programmes. Among the others, some run on two ranks.
QUICK_PROGRAMMES = [3010, 3011, 3027, 3039]
PROGRAMMES = [*QUICK_PROGRAMMES, 3008, 3014, 3021, 3023, 3025, 3037]
# A pattern, a cycle and a threshold, and then more of each.
QUICK_UNSTABLE = [5003, 5010, 5020]
UNSTABLE = [*QUICK_UNSTABLE, 5000, 5001, 5007, 5012, 5015, 5023]
# With traps and a residue; then with females that age, with Wolbachia, and on two ranks.
QUICK_DENGUE = [10015]
DENGUE = [*QUICK_DENGUE, 10002, 10003, 10213]
# These warn that their cells or steps are coarse, and may be this far off. No other seed may.
OFF_AND_WARNED = {9: 0.25, 17: 0.05, 26: 0.05, 35: 0.05, 2003: 0.05, 2114: 0.05}
# The rebound of 1034 is over 2% off if solves stop a little too early.
SEEDS = [*range(36), 1034, *range(2003, 2008), 2114, *QUICK_WITH_MOVEMENT, *PROGRAMMES, *UNSTABLE]
SEEDS += DENGUE
CASES = {seed: generate(seed) for seed in SEEDS}
PARALLEL = [seed for seed, case in CASES.items() if case.ranks > 1]
# One launch serves all of those. Their tests are neighbours, so that one worker makes it.
IN_ORDER = [seed for seed in CASES if seed not in PARALLEL] + PARALLEL
QUICK = [seed for seed in range(12) if seed not in PARALLEL]
QUICK += QUICK_WITH_MOVEMENT + QUICK_PROGRAMMES + QUICK_UNSTABLE + QUICK_DENGUE
QUICK_WITH_PETSC = [1, 3, 1051, 3010, 5003, 5010]
SECTIONS = {"movement": MovementSection, "barrier": Barrier, "boundary": Boundary}


@cache
def parallel_outcomes():
    return dict(zip(PARALLEL, run_on_two_ranks(CASES[seed] for seed in PARALLEL), strict=True))


@cache
def answer_of(seed):
    return solve(CASES[seed])


@cache
def outcome_of(seed):
    return parallel_outcomes()[seed] if seed in PARALLEL else run_case(generate(seed))


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s not in QUICK)) for s in IN_ORDER]
)
def test_no_total_is_wrong_in_silence(seed):
    record = judge(CASES[seed], outcome_of(seed), answer_of(seed))
    assert record["verdict"] in (QUIET, CAUTIOUS, WARNED, UNSURE), record
    assert record["error"] <= OFF_AND_WARNED.get(seed, LIMIT), record


@pytest.mark.parametrize("seed", PARALLEL)
@pytest.mark.slow
def test_one_rank_agrees_with_two(seed):
    require(relations.one_rank, seed)


@pytest.mark.slow
def test_a_virus_returns_on_time_from_a_billionth_of_a_case():
    """A long spray takes the infected far below any error that a step would allow."""
    scenario = {
        "model": "life-cycle",
        "days": 500,
        "domain": {"interval": 100, "cell_size": 20},
        "parameters": {"capacity": 3000},
        "weather": {"temperature": 28},
        "initial": {"state": "equilibrium"},
        "dengue": {"people": 200, "infectious": 0.001},
        "spray": [{"kill_rate": 1, "minutes": 1440 * 130}],
        "solver": {"cross_check": False},
        "output": {"every": 10},
    }
    case = Case(scenario, [100])
    outcome = run_case(case)
    assert outcome.totals["infectious_people"].min() < 1e-9 < 1000 < outcome.totals["cases"][-1]
    assert judge(case, outcome, solve(case))["verdict"] == QUIET


def with_petsc_backend(seed):
    case = generate(seed)
    case.scenario["solver"]["backend"] = "petsc"
    return case


@cache
def parallel_outcomes_with_petsc():
    cases = [with_petsc_backend(seed) for seed in PARALLEL]
    return dict(zip(PARALLEL, run_on_two_ranks(cases), strict=True))


@pytest.mark.parametrize(
    "seed",
    [s if s in QUICK_WITH_PETSC else pytest.param(s, marks=pytest.mark.slow) for s in IN_ORDER],
)
def test_no_total_is_wrong_in_silence_when_petsc_solves(seed):
    if seed in PARALLEL:
        outcome = parallel_outcomes_with_petsc()[seed]
    else:
        outcome = run_case(with_petsc_backend(seed))
    record = judge(CASES[seed], outcome, answer_of(seed))
    assert record["verdict"] in (QUIET, CAUTIOUS, WARNED, UNSURE), record
    assert record["error"] <= OFF_AND_WARNED.get(seed, LIMIT), record


@pytest.mark.parametrize("seed", OFF_AND_WARNED)
@pytest.mark.slow
def test_the_advice_of_a_warning_brings_a_run_within_the_limit(seed):
    case = generate(seed)
    if seed == 26:  # nothing varies across its strip, whose whole width takes minutes to refine
        case.size[1] /= 4
        case.scenario["domain"]["rectangle"] = case.size
        case.scenario["release"][0]["per_day"] /= 4
    answer = solve(case) if seed == 26 else answer_of(seed)
    record = judge(case, run_as_advised(case), answer)
    assert record["error"] <= LIMIT, record


def quick_tables(kind):
    return [table for seed in QUICK for table in CASES[seed].scenario.get(kind, [])]


@pytest.mark.parametrize("kind", SECTIONS)
def test_the_quick_cases_have_every_key_of_movement(kind):
    """A relation tries barriers from files. Roads need OpenStreetMap, which the reference lacks."""
    elsewhere = {"file", "layer", "roads"} if kind == "barrier" else set()
    assert set(chain(*quick_tables(kind))) == set(SECTIONS[kind].model_fields) - elsewhere


def test_the_quick_cases_have_every_key_of_a_programme():
    tables = [table for seed in QUICK_PROGRAMMES for _, table in CASES[seed].interventions()]
    keys = set(chain(*tables, *(table.get("trigger", ()) for table in tables)))
    assert keys >= {"clears", "half_life", "coverage", "shift", "cap", "when", "until"}
    assert any(isinstance(table.get("count"), str) for table in tables)


IN_TIME, IN_SPACE = r"\bt\b", r"\bx\b"


@pytest.mark.parametrize(
    ("kind", "key", "forms"),
    [
        ("movement", "preference", ["house", IN_SPACE, IN_TIME]),
        ("movement", "law", ["fokker-planck"]),
        ("movement", "drift", [IN_SPACE, IN_TIME]),
        ("barrier", "permeability", ["^0$", "[1-9]"]),
        ("boundary", "permeability", ["^0$", "[1-9]", "None"]),
        ("boundary", "value", ["undisturbed", IN_SPACE, IN_TIME]),
    ],
)
def test_the_quick_cases_have_every_form_of_a_value(kind, key, forms):
    values = [str(table.get(key)) for table in quick_tables(kind)]
    assert [form for form in forms if not any(re.search(form, value) for value in values)] == []


def require(relation, seed):
    outcome = outcome_of(seed)
    assert outcome.failure is None
    record = relations.check(relation, seed, generate(seed), outcome)
    assert record["holds"], (seed, record)


@pytest.mark.parametrize("relation", relations.SELDOM_APPLY + relations.OFTEN_APPLY)
def test_a_relation_holds_on_the_first_case_of_one_rank_that_it_applies_to(relation):
    serial = (seed for seed in chain(QUICK, count()) if generate(seed).ranks == 1)
    require(relation, next(s for s in serial if relations.twin(relation, s, generate(s))))


@pytest.mark.parametrize("relation", [relations.mirror, relations.resume])
@pytest.mark.parametrize("seed", [*QUICK_WITH_MOVEMENT[:3], 3010, 3027])
@pytest.mark.slow
def test_a_relation_holds_with_movement_or_a_programme(relation, seed):
    require(relation, seed)

"""Try random scenarios against an independent reference, and count the verdicts.

    python tests/random_scenarios/hunt.py 0 1000 > seeds.jsonl
    python tests/random_scenarios/hunt.py 17 --write out

A line of JSON for each seed goes to standard output, and the counts to standard error. The exit
code is 1 if any case is off and silent, is far off, is refused, crashes, or breaks a relation.
"""

import argparse
import json
import os
import sys
import time
from collections import Counter
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from random_scenarios.generator.stories import generate
from random_scenarios.judging import relations
from random_scenarios.judging.trial import judge
from random_scenarios.judging.verdict import FAILED, FAR, SILENT, VERDICTS
from random_scenarios.product import run_as_advised, run_case, run_on_two_ranks
from random_scenarios.reference.answers import right_answer

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "aedes-fem-references")
BROKEN = "relations broken"


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("first", type=int, nargs="?", default=0, help="the first seed")
    add("stop", type=int, nargs="?", help="one past the last seed; without it, the first alone")
    add("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    add("--relations", action="store_true", help="also try one relation on each seed")
    add("--one-rank", action="store_true", help="start no mpirun, which crawls on busy cores")
    add("--heed", action="store_true", help="take the warnings' advice, and judge the last run")
    add("--backend", choices=["builtin", "petsc"], help="run every case with this solver.backend")
    add("--accuracy", type=float, help="ask for this, in place of each case's cells and steps")
    add("--references-only", action="store_true", help="only fill the cache")
    add("--write", type=Path, metavar="DIR", help="only write each scenario to DIR/SEED")
    add("--cache", type=Path, default=CACHE, metavar="DIR", help="where references are kept")
    return parser.parse_args()


def outcomes(cases, run):
    """Yield (seed, outcome): those of one rank as they finish, and then the batch of two."""
    parallel = {seed: case for seed, case in cases.items() if case.ranks > 1}
    yield from ((seed, run(case)) for seed, case in cases.items() if seed not in parallel)
    yield from zip(parallel, run_on_two_ranks(parallel.values()), strict=True)


def hunt(cases, cache, with_relations, run):
    counts = Counter(dict.fromkeys(VERDICTS, 0))
    if with_relations:
        counts[BROKEN] = 0
    for seed, outcome in outcomes(cases, run):
        case = cases[seed]
        record = {"seed": seed} | judge(case, outcome, right_answer(case, cache))
        counts[record["verdict"]] += 1
        if with_relations and not outcome.failure:
            record["relation"] = relations.check(relations.choose(seed, case), seed, case, outcome)
            counts[BROKEN] += not record["relation"]["holds"]
        print(json.dumps(record, ensure_ascii=False), flush=True)
    for name, count in counts.items():
        print(f"{count:6}  {name}", file=sys.stderr)
    return counts


def fill(cases, cache):
    for seed, case in cases.items():
        began = time.process_time()
        answer = right_answer(case, cache)
        record = {"seed": seed, "uncertainty": answer and answer.uncertainty}
        print(json.dumps(record | {"seconds": round(time.process_time() - began, 2)}), flush=True)


def main():
    options = parse()
    seeds = options.seeds or range(options.first, options.stop or options.first + 1)
    cases = {seed: generate(seed) for seed in seeds}
    if options.one_rank or options.heed:
        for case in cases.values():
            case.ranks = 1
    if options.backend:
        for case in cases.values():
            case.scenario["solver"]["backend"] = options.backend
    if options.accuracy:
        for case in cases.values():
            case.ask_for(options.accuracy)
    if options.write:
        for seed, case in cases.items():
            print(case.write(options.write / str(seed)))
    elif options.references_only:
        fill(cases, options.cache)
    else:
        run = run_as_advised if options.heed else run_case
        counts = hunt(cases, options.cache, options.relations, run)
        return int(counts[SILENT] + counts[FAR] + counts[FAILED] + counts[BROKEN] > 0)
    return 0


if __name__ == "__main__":
    sys.exit(main())

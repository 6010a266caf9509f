"""The reference's answers, kept on disk until the case or the reference's code changes."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from random_scenarios.limits import time_limit
from random_scenarios.reference.solver import Answer, solve

HERE = Path(__file__).parent
# The reference measures its own uncertainty with `measure.py`.
SOURCES = (*sorted(HERE.glob("*.py")), HERE.parent / "judging" / "measure.py")
SOURCE = b"".join(path.read_bytes() for path in SOURCES)
NUMERICAL = ("domain", "solver")  # the reference reads neither


def right_answer(case, folder):
    """Return the reference's answer, or None if it finds none in time."""
    equations = {key: value for key, value in case.scenario.items() if key not in NUMERICAL}
    content = [equations, case.size, case.zones, case.daily, case.knots, case.edges]
    key = hashlib.sha256(SOURCE + json.dumps(content, default=str).encode()).hexdigest()
    path = folder / f"{key[:32]}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(_in_time(case), default=np.ndarray.tolist))
        draft.replace(path)
    if (kept := json.loads(path.read_text())) is None:
        return None
    totals = {name: np.array(counts) for name, counts in kept["totals"].items()}
    return Answer(np.array(kept["days"]), totals, kept["uncertainty"])


def _in_time(case):
    """Settle for two grids, and their uncertainty, where more would take too long."""
    for options in ({}, {"levels": 2}):
        with suppress(ArithmeticError, TimeoutError), time_limit():
            return vars(solve(case, **options))
    return None

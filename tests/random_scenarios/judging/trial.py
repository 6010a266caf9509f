"""One case against its reference, as a record that can be written as JSON."""

import numpy as np
from random_scenarios.judging.measure import worst_error
from random_scenarios.judging.verdict import FAILED, UNSURE, causes, verdict


def judge(case, outcome, answer):
    record = {
        "model": case.scenario["model"],
        "tags": case.tags,
        "ranks": case.ranks,
        "cell_size": case.scenario["domain"].get("cell_size"),
        "seconds": round(outcome.seconds, 2),
        "estimate": outcome.estimate,
        "vertices": outcome.vertices,
        "causes": causes(outcome.warnings),
        "warnings": outcome.warnings,
    }
    if outcome.failure:
        return {"verdict": FAILED, "failure": outcome.failure} | record
    if answer is None:
        return {"verdict": UNSURE, "failure": "the reference found no answer"} | record
    np.testing.assert_allclose(outcome.days, answer.days)
    error = worst_error(answer.days, outcome.totals, answer.totals)
    return {
        "verdict": verdict(error.size, outcome.warnings, answer.uncertainty),
        "error": error.size,
        "where": error.where,
        "uncertainty": answer.uncertainty,
    } | record

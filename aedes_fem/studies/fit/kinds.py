"""All that differs between the kinds of observation, once they are read and modelled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.field.observations import Kind, ObservationTable
from aedes_fem.studies.fit.inference import likelihoods, skill


@dataclass(frozen=True)
class KindOfObservation:
    """How one kind of observation is fitted, scored and described."""

    family: type[likelihoods.Likelihood]  # which has the link too
    sizes: Callable[[ObservationTable], Floats]  # by row: what multiplies the mean
    score: skill.Score
    quantity: str  # the mean of several rows, in words
    method: str
    # Whether what the model misses should come back each year. An invasion or an epidemic does not.
    recurs: bool = False


def _ones(table: ObservationTable) -> Floats:
    return np.ones(len(table.days))


def _tested(table: ObservationTable) -> Floats:
    """Return the numbers tested, with a usual one for a row to come that has none."""
    assert table.trials is not None
    usual = np.median(table.trials[table.is_observed]).round()
    return np.where(table.trials > 0, table.trials, usual)


KINDS: dict[Kind, KindOfObservation] = {
    "count": KindOfObservation(
        family=likelihoods.NegativeBinomial,
        sizes=lambda table: table.effort,
        score=skill.WEEKLY_ERROR,
        quantity="Mean count in a trap",
        method="A count is negative binomial about the catch, times the days that the trap was "
        "set, times the model's density.",
        recurs=True,
    ),
    "rate": KindOfObservation(
        family=likelihoods.Tweedie,
        sizes=_ones,
        score=skill.WEEKLY_ERROR,
        quantity="Mean for each trap and night",
        method="A rate has Tweedie's distribution about the catch times the model's density.",
        recurs=True,
    ),
    "share": KindOfObservation(
        family=likelihoods.BetaBinomial,
        sizes=_tested,
        score=skill.LOG_LOSS,
        quantity="Share positive",
        method="The positives of a trap are beta-binomial about the model's share.",
    ),
    "bare_share": KindOfObservation(
        family=likelihoods.InflatedBeta,
        sizes=_ones,
        score=skill.ROOT_MEAN_SQUARE_ERROR,
        quantity="Share positive",
        method="A share without counts is beta about the model's share, or else exactly 0 or 1.",
    ),
    "cases": KindOfObservation(
        family=likelihoods.NegativeBinomial,
        sizes=_ones,
        score=skill.WEEKLY_ERROR,
        quantity="Mean cases in a report",
        method="Reported cases are negative binomial about dengue.reported times the model's new "
        "infections.",
    ),
}

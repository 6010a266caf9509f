"""What a case's error and warnings amount to."""

from random_scenarios.reference.solver import GOOD_TO

LIMIT = 0.02
CAP = 0.25  # beyond which no warning is an excuse
# Words of the warnings that name a cause of numerical error. No other warning excuses anything.
CAUSES = (
    "are too coarse",
    "was not reached",
    "solver.step",
    "solver.tolerance",
    "a density fell below",
)

QUIET = "within 2% and quiet"
CAUTIOUS = "within 2% but warned"
WARNED = "off and warned"
SILENT = "off and silent"
FAR = "over 25% off and warned"
FAILED = "refused or crashed"
UNSURE = "reference unsure"
VERDICTS = (QUIET, CAUTIOUS, WARNED, FAR, SILENT, FAILED, UNSURE)


def causes(warnings):
    return [cause for cause in CAUSES if any(cause in warning for warning in warnings)]


def verdict(error, warnings, uncertainty=0):
    """A reference that is not good to 0.5% can still show an error far beyond its own."""
    if uncertainty > GOOD_TO and error <= LIMIT + 3 * uncertainty:
        return UNSURE
    if error <= LIMIT:
        return CAUTIOUS if causes(warnings) else QUIET
    if not causes(warnings):
        return SILENT
    return WARNED if error <= CAP else FAR

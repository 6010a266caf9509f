"""The table and the warnings that the pages of all fits share."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.reports.pages.presentation import Table
from aedes_fem.studies.fit.estimation import is_scenario_key
from aedes_fem.studies.fit.records import Estimate

NOT_CONVERGED = "The search stopped before it had settled. Start it again from fitted.toml."
_STRONG_CORRELATION = 0.95


def values_table(parameters: Mapping[str, Estimate]) -> Table:
    """Return the fitted values with their intervals."""
    rows = [
        [name, estimate["value"], estimate["low"], estimate["high"]]
        for name, estimate in parameters.items()
    ]
    return Table("Fitted values", ["parameter", "value", "95% from", "95% to"], rows)


def fitted_keys(names: Iterable[str]) -> dict[str, str]:
    """Return the fitted unknowns that are keys of the scenario, as `Presentation.varied`."""
    return {name: "fitted" for name in names if is_scenario_key(name)}


def open_ends(parameters: Mapping[str, Estimate]) -> list[tuple[str, str]]:
    """Return a name and "lower" or "upper" for each end of an interval that was not found."""
    ends = []
    for name, estimate in parameters.items():
        if estimate["low"] is None:
            ends.append((name, "lower"))
        if estimate["high"] is None:
            ends.append((name, "upper"))
    return ends


def correlation_warnings(
    names: Sequence[str], correlation: Floats, reported: Collection[str] = ()
) -> list[str]:
    """Return a warning for each strongly correlated pair, unless both are `reported` already."""
    is_strong = np.abs(correlation) > _STRONG_CORRELATION
    pairs = np.argwhere(np.triu(is_strong, k=1)).tolist()
    return [
        f"{names[i]} and {names[j]} are hard to tell apart: their correlation is "
        f"{correlation[i, j]:.3f}."
        for i, j in pairs
        if names[i] not in reported or names[j] not in reported
    ]

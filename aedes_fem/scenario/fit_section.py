"""The fit section of a scenario."""

from datetime import date

from aedes_fem.scenario.values import Section


class Fit(Section):
    """How a scenario is fitted to its observations."""

    until: date | None = None

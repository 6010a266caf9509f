"""The fit section of a scenario."""

from typing import Annotated

from pydantic import Field

from aedes_fem.scenario.sections import DOTTED
from aedes_fem.scenario.values import Date, File, Pair, Positive, Section


class Prior(Section):
    """What is known beforehand: with 95% certainty, something lies `between` two values.

    It is `of` a varied key, of `front_speed`, or of a formula of how another `scenario` ends.
    """

    of: str
    between: Pair
    scenario: File | None = None


class Fit(Section):
    """Which keys are fitted to the observations up to the date `until`, each within a range."""

    vary: Annotated[dict[str, Pair], DOTTED] = {}
    until: Date | None = None
    prior: list[Prior] = []
    catch: Positive | None = None
    local_effects: bool = True
    weekly_effects: bool | None = None  # left out, these two are on where the data can carry them
    seasonal_effects: bool | None = None
    starts: Annotated[int, Field(ge=1, le=1000)] = 4
    seed: Annotated[int, Field(ge=0)] = 0

"""Values of the fitted keys, drawn from the uncertainty that a fit has left."""

from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.text import read_json
from aedes_fem.scenario.schema import INTERVENTIONS
from aedes_fem.studies.fit.estimation import is_scenario_key
from aedes_fem.studies.fit.ranges import Range, values_at
from aedes_fem.studies.fit.records import ObservationsRecord

_MOST_DRAWS = 10_000
_PROPOSALS = 200_000  # of which those within the ranges are kept


@dataclass(frozen=True)
class Draws:
    """Values of the fitted keys, each set as likely as the fit finds it."""

    values: list[dict[str, float]]
    best: dict[str, float]  # the fitted value of each of those keys
    model: str | None  # that was fitted
    warnings: list[str]


def draws_of(folder: Path, count: int, seed: int) -> Draws:
    """Draw from a fit's normal approximation, cut off at the ends of its ranges."""
    if not 1 <= count <= _MOST_DRAWS:
        raise InputError(f"give from 1 to {_MOST_DRAWS:,} draws; found {count}")
    path = folder / "fit.json" if folder.is_dir() else folder
    fit = cast(ObservationsRecord, read_json(path))
    if not isinstance(fit, dict) or fit.get("kind") != "observations":
        raise InputError(f"{path}: --fit needs the results of `fit SCENARIO.toml`")

    ranges = {key: Range(low, high) for key, (low, high) in fit["ranges"].items()}
    best = {key: cast(float, fit["parameters"][key]["value"]) for key in ranges}
    centre = [span.share(best[key]) for key, span in ranges.items()]
    random = np.random.default_rng(seed)
    proposals = random.multivariate_normal(centre, fit["covariance"], _PROPOSALS)
    within_ranges = ((proposals >= 0) & (proposals <= 1)).all(axis=1)
    points = proposals[within_ranges][:count]
    if len(points) < count:
        raise InputError(f"{path}: the fit leaves its keys too uncertain to draw from")

    of_interventions = [key for key in ranges if key.partition(".")[0] in INTERVENTIONS]
    drawn_keys = [key for key in ranges if is_scenario_key(key) and key not in of_interventions]
    if not drawn_keys:
        raise InputError(f"{path}: the fit varied nothing but interventions, so nothing is drawn")
    values = []
    for point in points:
        at_point = values_at(ranges, point)
        values.append({key: at_point[key] for key in drawn_keys})

    return Draws(
        values,
        best={key: best[key] for key in drawn_keys},
        model=(fit.get("scenario") or {}).get("model"),
        warnings=[f"the draws leave {key} alone, as an intervention" for key in of_interventions],
    )

"""Comparing scenarios by their keys and the content of their files, for resuming a run."""

import json
from pathlib import Path
from typing import Any

from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.companions import with_companions
from aedes_fem.scenario.scenario import Scenario

_INCIDENTAL: Any = {
    "title": True,
    "sweep": True,
    "observations": True,
    "fit": True,
    "output": {"precision", "checkpoint_seconds", "report", "baseline"},
}


def identity(scenario: Scenario) -> dict[str, str]:
    """Return each key that is not at its default, with files standing for their content."""
    content = scenario.model_dump(exclude=_INCIDENTAL, exclude_defaults=True)
    if scenario.model.endswith(".py"):
        content["model"] = Path(scenario.model)
    return _flat("", content)


def _flat(key: str, value: object) -> dict[str, str]:
    if isinstance(value, dict) or (
        isinstance(value, list) and value and isinstance(value[0], dict)
    ):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        parts = (_flat(f"{key}.{name}".lstrip("."), entry) for name, entry in items)
        return {path: text for part in parts for path, text in part.items()}
    if key == "weather.file" and isinstance(value, list):
        return {key: f"files with the digest {digest(*(with_companions(p)[0] for p in value))}"}
    if key == "initial.from" and isinstance(value, Path):  # whose summary tells its run apart
        value = value / "summary.json"
        if not value.exists():
            raise InputError(
                f"initial.from: {value.parent} holds no finished run. Give the run's folder, "
                "relative to the scenario's own."
            )
    if isinstance(value, Path):
        return {key: f"a file with the digest {digest(*with_companions(value))}"}
    return {key: json.dumps(value, default=str)}


def require_same(earlier: dict[str, str], now: dict[str, str], folder: Path) -> None:
    """Refuse to continue another experiment. The solver's settings may change."""
    for key in sorted(earlier.keys() | now.keys()):
        free = key.startswith("solver.") and key != "solver.well_mixed"
        if not free and earlier.get(key) != now.get(key):
            raise InputError(
                f"{folder} holds a different run: {key} was {earlier.get(key, 'not set')}, and is "
                f"now {now.get(key, 'not set')}. Use another folder, or --overwrite."
                + " To go on from its end, use initial.from."
                * (key == "days")
            )

"""Comparing scenarios by their keys and the content of their files, for resuming a run."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.companions import with_companions
from aedes_fem.inputs.field.observations import matching_files
from aedes_fem.scenario.given_fields import fields_in
from aedes_fem.scenario.scenario import Scenario

# The keys that do not change what a run computes.
_INCIDENTAL: Any = {
    "title": True,
    "sweep": True,
    "observations": True,
    "fit": True,
    "output": {"precision", "checkpoint_seconds", "report", "baseline"},
}
_FIXED_SOLVER_KEYS = ("solver.well_mixed", "solver.accuracy")  # the others may change on resuming


def identity(scenario: Scenario, callables: Mapping[str, str] | None = None) -> dict[str, str]:
    """Return each key that is not at its default, with files standing for their content.

    Fields stand for their values. `callables` must have the digest of each callable's, by its name.
    """
    content = scenario.model_dump(exclude=_INCIDENTAL, exclude_defaults=True)
    if scenario.initial.first_shares:  # which are read from the observations
        content |= scenario.model_dump(include={"observations"}, exclude_defaults=True)
    if scenario.chance:  # which counts even with every key at its default
        content["chance"] = scenario.chance.model_dump()
    if scenario.model.endswith(".py"):
        content["model"] = Path(scenario.model)
    texts = _flat("", content)
    for key, name in fields_in(content):
        texts[key] = f"a field with the digest {name.field.digest or (callables or {})[name]}"
    return texts


def _flat(key: str, value: object) -> dict[str, str]:
    """Return the text of each single value within a table or a list of tables, by dotted key."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {key: _text(key, value)}
    texts = {}
    for name, entry in value.items():
        texts.update(_flat(f"{key}.{name}".lstrip("."), entry))
    return texts


def _text(key: str, value: object) -> str:
    if key == "weather.file" and isinstance(value, list):
        files = [with_companions(path)[0] for path in value]
        return f"files with the digest {digest(*files)}"
    if re.fullmatch(r"observations(\.\d+)?\.file", key):
        patterns: Any = value if isinstance(value, list) else [value]
        return f"files with the digest {digest(*matching_files(patterns))}"
    if key == "initial.from" and isinstance(value, Path):  # whose summary tells its run apart
        value = value / "summary.json"
        if not value.exists():
            raise InputError(
                f"initial.from: {value.parent} holds no finished run. Give the run's folder, "
                "relative to the scenario's own."
            )
    if isinstance(value, Path):
        return f"a file with the digest {digest(*with_companions(value))}"
    return json.dumps(value, default=str)


def require_same(earlier: dict[str, str], now: dict[str, str], folder: Path) -> None:
    """Refuse to continue a run that has another identity. The solver's settings may change."""
    for key in sorted(earlier.keys() | now.keys()):
        may_change = key.startswith("solver.") and key not in _FIXED_SOLVER_KEYS
        if may_change or earlier.get(key) == now.get(key):
            continue
        message = (
            f"{folder} holds a different run: {key} was {earlier.get(key, 'not set')}, and is "
            f"now {now.get(key, 'not set')}. Use another folder, or --overwrite."
        )
        if key == "days":
            message += " To go on from its end, use initial.from."
        raise InputError(message)

"""The whole scenario: loading it, changing its keys and saving it."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, ValidationError

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_format, write_text
from aedes_fem.inputs.meshes.dolfinx_mesh import stored_dolfinx_mesh
from aedes_fem.inputs.text import read_text
from aedes_fem.models import Model
from aedes_fem.models.catalogue import is_registered, register
from aedes_fem.scenario.consistency import check_consistency
from aedes_fem.scenario.constants import KeyPath, as_written, check_names, substituted
from aedes_fem.scenario.content import describe, plain
from aedes_fem.scenario.given_fields import fields_in, with_fields_named
from aedes_fem.scenario.interventions.intervention import intervention_kinds
from aedes_fem.scenario.keys import set_key
from aedes_fem.scenario.schema import FORMAT, Schema
from aedes_fem.scenario.stage_names import spelt_out


class Scenario(Schema):
    """A checked scenario. Make one with `Scenario.load` or `Scenario.from_dict`."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    # The keys hold numbers in place of constants. These are the formulas that they came from.
    _written: dict[KeyPath, Any] = PrivateAttr(default_factory=dict)
    _used_constants: set[str] = PrivateAttr(default_factory=set)

    @classmethod
    def load(cls, path: str | Path, changes: Mapping[str, object] | None = None) -> Self:
        """Read a TOML file, then apply `changes` such as `{"release.0.per_day": 5e4}`."""
        path = Path(path)
        text = read_text(path)
        try:
            content = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"{path}: not valid TOML: {error}{_syntax_hint(text, error)}"
            ) from None
        try:
            return cls._with(content, changes or {}, path.parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], folder: str | Path = ".") -> Self:
        """Check a dictionary shaped like the TOML file. Its paths are relative to `folder`.

        `model` may be a `Model`. `domain.mesh` may be a DOLFINx mesh, or a tuple of one, its cell
        and facet tags and a dictionary of their names; every rank of that mesh then makes the call.
        A parameter, a start, a preference or a release's density may be a callable of x, in the
        map's own coordinates, or a DOLFINx function. Every rank of its mesh then makes the call.
        """
        folder = Path(folder).absolute()
        content = _with_objects_named(content)
        require_format(content.get("format", FORMAT), FORMAT, "the scenario")
        substitution = substituted(plain(content))
        try:
            scenario = cls.model_validate(substitution.content, context={"folder": folder})
        except ValidationError as error:
            first = error.errors()[0]
            substitution.refuse_misspelt((), within=first["loc"])
            if first["type"] == "float_type":
                substitution.refuse_misplaced(first["loc"], first["input"])
            raise InputError(describe(error)) from None
        scenario._folder = folder
        scenario._written = substitution.written
        scenario._used_constants = substitution.used

        model = scenario.solved_model
        check_names(scenario, model, substitution)
        genotypes = spelt_out(_species_lists(scenario), model)
        if genotypes:
            return scenario.with_changes(genotypes)
        check_consistency(scenario)
        return scenario

    def with_changes(self, changes: Mapping[str, object]) -> Self:
        """Return a copy with dotted keys set to new values. None or "" removes its key."""
        content = self.to_dict()
        if not self.domain.has_cell_size:
            content["domain"].pop("cell_size", None)
        return self._with(content, changes, self._folder)

    @classmethod
    def _with(cls, content: dict[str, Any], changes: Mapping[str, object], folder: Path) -> Self:
        """Return changed content as a scenario, unless a change misspells one of its constants."""
        table = content.get("constants")
        declared = list(table) if isinstance(table, dict) else []
        for key in changes:
            if key in declared and key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'. Did you mean 'constants.{key}'?")
        scenario = cls.from_dict(_changed(content, changes), folder)
        for name in unused_constants(scenario, changes):
            close = difflib.get_close_matches(name, declared, n=1)
            if close and name not in declared:
                raise InputError(
                    f"constants.{name}: there is no such constant, and no formula names it. Did "
                    f"you mean '{close[0]}'?"
                )
        return scenario

    def without_interventions(self) -> Self:
        """Return a copy with no mosquito control. People and infections still arrive."""
        model = self.solved_model
        imports = [
            table
            for release, table in zip(self.release, self.to_dict()["release"], strict=True)
            if release.is_import(model)
        ]
        removals = dict.fromkeys(intervention_kinds(type(self)))
        return self.with_changes(removals | {"release": imports})

    def to_dict(self) -> dict[str, Any]:
        """Return every key that has a value, defaults included, with absolute paths."""
        content = plain(as_written(self.model_dump(exclude_none=True), self._written))
        if self.solver.accuracy and not self.domain.has_cell_size:
            del content["domain"]["cell_size"]
        return content

    def save(self, path: str | Path) -> None:
        """Write a TOML file whose paths are relative to its own folder."""
        import tomli_w

        if is_registered(self.model):
            raise InputError(
                f"{path}: a scenario with a Model object cannot be saved. Put the model in a .py "
                "file, and give the scenario its path."
            )
        refuse_fields(self, f"{path}: the scenario cannot be saved")
        folder = Path(path).resolve().parent
        content = {"format": FORMAT} | self.model_dump(exclude_none=True, exclude_defaults=True)
        if self.model.endswith(".py"):
            content["model"] = Path(self.model)
        write_text(Path(path), tomli_w.dumps(plain(as_written(content, self._written), folder)))


def unused_constants(scenario: Scenario, keys: Iterable[str]) -> list[str]:
    """Return the constants among some dotted keys that no formula of the scenario names."""
    unused = scenario.constants.keys() - scenario._used_constants
    names = [key.removeprefix("constants.") for key in keys if key.startswith("constants.")]
    return [name for name in names if name in unused]


def refuse_unused_constants(scenario: Scenario, varied: Iterable[str]) -> None:
    """Refuse to seek the value of a dotted key that is a constant which changes nothing."""
    if unused := unused_constants(scenario, varied):
        raise InputError(
            f"constants.{unused[0]}: no formula of the scenario names it, so varying it "
            "changes nothing"
        )


def refuse_fields(scenario: Scenario, problem: str) -> None:
    """Refuse a scenario with fields that a script gave, which no file can hold."""
    if keys := [key for key, _ in fields_in(scenario.to_dict())]:
        raise InputError(
            f"{problem}, since a file cannot hold the callable or DOLFINx function of "
            f"{' and '.join(keys)}. Give a formula, or a raster, in its place."
        )


def _species_lists(scenario: Schema) -> dict[str, list[str]]:
    """Return every list of species in which a stage may be named, by its dotted key."""
    lists: dict[str, list[str] | None] = {}
    for key, intervention in scenario.interventions().items():
        for name, species in intervention.species_lists().items():
            lists[f"{key}.{name}"] = species
    for section in ("movement", "barrier", "boundary"):
        for number, table in enumerate(getattr(scenario, section)):
            lists[f"{section}.{number}.species"] = table.species
    for key, observations in scenario.observations_by_key().items():
        lists[f"{key}.species"] = observations.species
        lists[f"{key}.among"] = observations.among
    return {key: species for key, species in lists.items() if species}


def _with_objects_named(content: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the content with a script's model and fields under names, and its mesh in a file."""
    content = dict(content)
    domain = content.get("domain")
    if isinstance(content.get("model"), Model):
        content["model"] = register(content["model"])
    if isinstance(domain, Mapping) and not isinstance(domain.get("mesh"), str | Path | None):
        content["domain"] = {**domain, "mesh": stored_dolfinx_mesh(domain["mesh"])}
    return with_fields_named(content)


def _changed(content: dict[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    """Apply the changes in place. A script's model or mesh stays the object that it is."""
    for key, value in changes.items():
        is_object = key in ("model", "domain.mesh")
        set_key(content, key, value if is_object else plain(value))
    return content


def _syntax_hint(text: str, error: Exception) -> str:
    """Return advice on the line that TOML refused, or else that line itself."""
    line_number = re.search(r"line (\d+)", str(error))
    if line_number is None:
        return ""
    line = text.split("\n")[int(line_number[1]) - 1]
    if re.search("[“”‘’]", line):
        return ". Use straight quotes."
    if "\\" in line:
        return ". Write paths with forward slashes."
    return f": {line.strip()[:80]}" if line.strip() else ""

"""The figures by which studies judge a run, and what their names mean in a user's formula."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from aedes_fem.base.errors import require_known
from aedes_fem.models import Model
from aedes_fem.results.result import Result
from aedes_fem.scenario.shadowing import refuse_constant_species

type Kind = Literal["initial", "final", "mean", "released", "dose", "caught", "cases", "days"]

_PREFIXES: dict[Kind, str] = {"initial": "initial_", "mean": "mean_", "final": ""}
_WORDS: dict[Kind, str] = {
    "initial": "the count of {} on day 0",
    "final": "the count of {} on the last day",
    "mean": "the mean count of {}",
    "released": "the total released",
    "dose": "the dose of insecticide",
    "caught": "the catch of the traps",
    "cases": "the human cases",
    "days": "the length of the run",
}


@dataclass(frozen=True)
class Measure:
    """One figure of a run. A count is added up over its `species`."""

    kind: Kind
    species: tuple[str, ...] = ()

    def __str__(self) -> str:
        return _WORDS[self.kind].format(" + ".join(self.species))

    def of(self, result: Result) -> float:
        """Return its value in a run."""
        summary = result.summary
        match self.kind:
            case "initial":
                return float(sum(result.totals[name][0] for name in self.species))
            case "final":
                return float(sum(result.totals[name][-1] for name in self.species))
            case "mean":
                return sum(summary["mean"][name] for name in self.species)
            case "released":
                return float(sum(summary["released"].values()))
            case "dose":
                return summary["dose"]
            case "caught":
                return float(sum(summary.get("caught", {}).values()))
            case "cases":
                return summary["cases"] or 0.0
            case "days":
                return float(result.days[-1])


def measures(result: Result) -> dict[str, float]:
    """Return the figures that every model has, such as `mean_females`, whatever its species."""
    summary = result.summary
    general = _general(summary["model"]["females"], summary["cases"] is not None)
    return values_of(general, result)


def values_of(named: Mapping[str, Measure], result: Result) -> dict[str, float]:
    """Return the value of each measure in a run."""
    return {name: measure.of(result) for name, measure in named.items()}


def general_measures(model: Model) -> dict[str, Measure]:
    """Return what the names of `measures` stand for in a model."""
    return _general([species.name for species in model.counted], model.cases is not None)


def meanings(
    text: str, names: Iterable[str], model: Model, key: str, others: Sequence[str] = ()
) -> tuple[dict[str, Measure], list[str]]:
    """Return what the `names` of a formula stand for, and a warning for each that has two meanings.

    A species' own name always means its count. Names that are only among the `others` are left out.
    """
    refuse_constant_species(text, model, key)
    candidates = list(general_measures(model).items())
    for kind, prefix in _PREFIXES.items():
        candidates += [(prefix + name, Measure(kind, (name,))) for name in model.names]
    stages = {  # such as the males of every genotype
        prefix + stage: Measure(kind, tuple(species.name for species in members))
        for kind, prefix in _PREFIXES.items()
        for stage, members in model.stages.items()
    }
    known = stages | dict(candidates)  # of two meanings, the later one holds
    named, warnings = {}, []
    for name in sorted(names):
        require_known(name, [*known, *others], "figure", key)
        if name not in known:
            continue
        named[name] = known[name]
        hidden = [str(m) for alias, m in candidates if alias == name and m != known[name]]
        if name in others:
            hidden.append("the figure of the map")
        if hidden:
            warnings.append(
                f"{key}: '{name}' is taken as {known[name]}, and not as {hidden[0]}. To use that, "
                "rename the species."
            )
    return named, warnings


def _general(females: Sequence[str], has_cases: bool) -> dict[str, Measure]:
    named = {f"{prefix}females": Measure(k, tuple(females)) for k, prefix in _PREFIXES.items()}
    totals: list[Kind] = ["released", "dose", "caught", "days"]
    if has_cases:
        totals.append("cases")
    return named | {kind: Measure(kind) for kind in totals}

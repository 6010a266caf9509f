"""A fit to observations: its skill beside forecasts with no model, and what the data leave open."""

import numpy as np

from aedes_fem.base.display import figure as number
from aedes_fem.reports.figures.field_fit import BASELINES, FORECASTS, draw
from aedes_fem.reports.pages.fit_words import (
    NOT_CONVERGED,
    correlation_warnings,
    fitted_keys,
    open_ends,
    values_table,
)
from aedes_fem.reports.pages.presentation import Presentation, Table, is_well_mixed, percent
from aedes_fem.studies.fit.estimation import CATCH, is_scenario_key
from aedes_fem.studies.fit.inference.rolling import RollingScores
from aedes_fem.studies.fit.kinds import KINDS
from aedes_fem.studies.fit.records import ObservationsRecord, Skill, TableRecord, tables_of

_POOR_COVERAGE = 0.9  # the share of held-out observations within their 95% intervals
_POOR_WEEKLY_COVERAGE = 0.75  # lower, since weeks are few and miss in runs
_ROLLING = {
    "expected": "Model, with its effects updated",
    "seasonal_ar1": "Seasonal mean with an AR(1) anomaly",
    "seasonal_mean": "Seasonal mean",
    "last_count": "Last count",
}
ROLLING_METHOD = (
    "A rolling forecast starts from the last fitted week, or from a later one. It keeps the fitted "
    "parameters, and knows the observations up to that week. The model is also given the weather "
    "that really came, so a true forecast will do less well. Every forecast knows which traps were "
    "visited. The AR(1) anomaly is that week's departure from the seasonal mean, and fades as such "
    "departures did in the fitted weeks. With under two fitted years it fades too fast."
)
_SCALES = {
    ("local", "smooth"): "Local effect: standard deviation of its smooth part",
    ("local", "length"): "Local effect: metres over which it is smooth",
    ("local", "rough"): "Local effect: standard deviation of each trap's own part",
    ("local", "memory"): "Local effect: days over which it fades",
    ("weekly", "slow"): "Weekly effect: standard deviation of the part that lasts years",
    ("weekly", "smooth"): "Weekly effect: standard deviation of the part that lasts weeks",
    ("weekly", "length"): "Weekly effect: days over which that part fades",
    ("weekly", "rough"): "Weekly effect: standard deviation of each week's own part",
    ("seasonal", "smooth"): "Seasonal effect: standard deviation",
}


def present(content: ObservationsRecord) -> Presentation:
    """Return the presentation of a fit to observations, judged on those held out if any were."""
    tables = tables_of(content)
    return Presentation(
        title="Fit to field observations",
        lead=_verdict(tables[0]) if len(tables) == 1 else _joint_verdict(tables),
        numbers=_tiles(tables),
        tables=_tables(content),
        method=_method(content),
        draw=lambda _: draw(content),
        warnings=_warnings(content),
        varied=fitted_keys(content["ranges"]),
    )


def _score(table: TableRecord) -> str:
    return KINDS[table["kind"]].score.name


def _best_baseline(skill: Skill) -> str:
    return min(BASELINES, key=lambda name: skill["scores"][name])


def _tiles(tables: list[TableRecord]) -> dict[str, object]:
    tiles: dict[str, object] = {}
    for table in tables:
        skill = table["held_out"] or table["fitted"]
        scores = skill["scores"]
        if len(tables) == 1:
            tiles[f"Model's {_score(table)}"] = scores["expected"]
            tiles["Model alone"] = scores["model_alone"]
            tiles["Best with no model"] = scores[_best_baseline(skill)]
            tiles["Within the 95% intervals"] = percent(skill["covered"])
        else:
            tiles[f"{table['name']}: {_score(table)}"] = scores["expected"]
            tiles[f"{table['name']}: best with no model"] = scores[_best_baseline(skill)]
    return tiles


def _method(content: ObservationsRecord) -> str:
    tables = tables_of(content)
    kinds = [KINDS[table["kind"]] for table in tables]
    sentences = [kind.method for kind in kinds] + [kind.score.meaning for kind in kinds]
    if len(tables) > 1:
        sentences.append("The tables share the model's parameters, and nothing else.")
    if effects := _effects(*tables):
        sentences.append(f"What the model misses goes into its {effects}.")
        sentences.append("The model alone has no such effect.")
    sentences.append(
        "The frozen map is the last three fitted months, smoothed over 100 m or kept by zone or "
        "area. The seasonal mean is smoothed over 14 days. Intervals use Laplace's approximation."
    )
    if any(table.get("rolling") for table in tables):
        sentences.append(ROLLING_METHOD)
    if not is_well_mixed(content):
        sentences.append("They leave out the error of the mesh.")
    return " ".join(dict.fromkeys(sentences))


def _effects(*tables: TableRecord) -> str:
    """Return words such as "local and weekly effects", which are empty if there are none."""
    names = sorted({name for table in tables for name in table["effects"]})
    if len(names) < 2:
        return "".join(f"{name} effect" for name in names)
    return f"{', '.join(names[:-1])} and {names[-1]} effects"


def _untested(tables: list[TableRecord]) -> str:
    rows = sum(table["fitted"]["rows"] for table in tables)
    return (
        f"This fit is untested: all {rows:,} observations were fitted, and none was held out. Set "
        "fit.until to a date before the last ones, to see how well it predicts."
    )


def _outcome(held_out: Skill, effects: str) -> str:
    scores = held_out["scores"]
    to_beat = scores[_best_baseline(held_out)]
    if scores["expected"] >= to_beat:
        return "loses to a forecast with no model"
    if scores["model_alone"] < to_beat:
        return "beats the forecasts with no model"
    return f"beats the forecasts with no model, but only with its {effects}"


def _verdict(table: TableRecord) -> str:
    held_out = table["held_out"]
    if held_out is None:
        return _untested([table])
    scores = held_out["scores"]
    best = _best_baseline(held_out)
    effects = _effects(table)
    alone = f" ({scores['model_alone']:.3g} without its {effects})" if effects else ""
    return (
        f"The model {_outcome(held_out, effects)}. On {held_out['rows']:,} observations that it "
        f"never saw, its {_score(table)} is {scores['expected']:.3g}{alone}, against "
        f"{scores[best]:.3g} for the {FORECASTS[best].lower()}."
    )


def _joint_verdict(tables: list[TableRecord]) -> str:
    if not any(table["held_out"] for table in tables):
        return _untested(tables)
    sentences = []
    for table in tables:
        held_out = table["held_out"]
        outcome = _outcome(held_out, _effects(table)) if held_out else "is untested"
        sentences.append(f"On '{table['name']}', the model {outcome}.")
    return " ".join(sentences)


def _tables(content: ObservationsRecord) -> list[Table]:
    observations = tables_of(content)
    priors = [[prior["of"], prior["value"], *prior["between"]] for prior in content["priors"]]
    starts = [[round(start["excess_loss"], 2), *start["values"]] for start in content["starts"]]
    keys = [key.removeprefix("parameters.") for key in content["ranges"]]
    tables = [
        _skill_table(observations),
        *_rolling_tables(observations),
        values_table(content["parameters"]),
        Table("Priors", ["of", "fitted value", "95% from", "95% to"], priors),
        _unexplained_table(observations),
        Table("Where each start ended", ["loss above the best", *keys], starts),
    ]
    return [table for table in tables if table.rows]


def _skill_table(tables: list[TableRecord]) -> Table:
    columns: dict[str, Skill] = {}
    for table in tables:
        prefix = f"{table['name']}, " if len(tables) > 1 else ""
        if table["held_out"]:
            columns[f"{prefix}held out"] = table["held_out"]
        columns[f"{prefix}fitted"] = table["fitted"]
    skills = columns.values()
    rows: list[list[object]] = [
        [label, *(skill["scores"][name] for skill in skills)] for name, label in FORECASTS.items()
    ]
    rows.append(["Within the 95% intervals", *(percent(skill["covered"]) for skill in skills)])
    if all("weeks_covered" in skill for skill in skills):
        shares = (percent(skill["weeks_covered"]) for skill in skills)
        rows.append(["Weekly means within theirs", *shares])
    rows.append(["Observations", *(skill["rows"] for skill in skills)])

    scores = [f"the {_score(table)}" for table in tables]
    if len(set(scores)) > 1:
        scores = [f"the {_score(table)} of {table['name']}" for table in tables]
    heading = f"Skill: {' and '.join(dict.fromkeys(scores))}, of which lower is better"
    return Table(heading, ["forecast", *columns], rows)


def _rolling_tables(tables: list[TableRecord]) -> list[Table]:
    return [
        rolling_table(rolling, f" of '{table['name']}'" if len(tables) > 1 else "")
        for table in tables
        if (rolling := table.get("rolling"))
    ]


def rolling_table(rolling: RollingScores, of_what: str) -> Table:
    """Return the errors of each rolling forecast, by the weeks ahead."""
    rows: list[list[object]] = [
        [label, *rolling["errors"][name]] for name, label in _ROLLING.items()
    ]
    rows.append(["Forecasts scored", *rolling["origins"]])
    heading = f"Rolling forecasts{of_what}, with the real weather: error of the weekly mean"
    return Table(heading, ["weeks ahead", *map(str, rolling["weeks_ahead"])], rows)


def _unexplained_table(tables: list[TableRecord]) -> Table:
    rows: list[list[object]] = []
    for (effect, scale), label in _SCALES.items():
        values = [table["effects"].get(effect, {}).get(scale) for table in tables]
        if any(values):
            rows.append([label, *values])
    concentrations = [table["concentration"] for table in tables]
    rows.append(["Concentration k: the smaller, the more overdispersed", *concentrations])
    names = [table["name"] for table in tables] if len(tables) > 1 else ["value"]
    return Table("What the model leaves unexplained", ["scale", *names], rows)


def _coverage_warnings(tables: list[TableRecord]) -> list[str]:
    warnings = []
    for table in tables:
        held_out = table["held_out"]
        if not held_out:
            continue
        of_table = f" of '{table['name']}'" if len(tables) > 1 else ""
        if held_out["covered"] < _POOR_COVERAGE:
            warnings.append(
                f"The 95% intervals{of_table} are too narrow: they hold "
                f"{percent(held_out['covered'])} of the held-out observations."
            )
        elif held_out.get("weeks_covered", 1) < _POOR_WEEKLY_COVERAGE:
            warnings.append(
                f"The 95% intervals of the weekly means{of_table} are too narrow: they hold "
                f"{percent(held_out['weeks_covered'])} of the held-out weeks."
            )
    return warnings


def _warnings(content: ObservationsRecord) -> list[str]:
    unfixed = [name for (name,) in content["not_identifiable"] if is_scenario_key(name)]
    warnings = [
        f"The observations do not fix {name}: its value comes from its range and the priors. "
        "If it lies at an end of that range, widen the range."
        for name in unfixed
    ]
    for name, end in open_ends(content["parameters"]):
        if is_scenario_key(name) and name not in unfixed:
            warnings.append(f"The 95% interval of {name} reaches the {end} end of its range.")

    covariance = np.array(content["covariance"])
    variances = covariance.diagonal()
    correlation = covariance / np.sqrt(np.outer(variances, variances))
    warnings += correlation_warnings(list(content["ranges"]), correlation)
    for name, estimate in content["parameters"].items():
        if name not in content["ranges"] and estimate["low"] is None:
            key = "fit.catch" if name == CATCH else "`catch` in its [[observations]]"
            warnings.append(f"The {name} cannot be told apart from the varied keys. Give {key}.")

    for prior in content["priors"]:
        low, high = prior["between"]
        if not low <= prior["value"] <= high:
            warnings.append(
                f"The fit disagrees with the prior of {prior['of']}: it gives "
                f"{number(prior['value'])}, outside {low:g} to {high:g}."
            )

    warnings += _coverage_warnings(tables_of(content))
    if not content["converged"]:
        warnings.append(NOT_CONVERGED)
    return warnings

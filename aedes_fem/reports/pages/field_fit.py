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
from aedes_fem.studies.fit.records import ObservationsRecord, Skill

_POOR_COVERAGE = 0.9  # the share of held-out observations within their 95% intervals
_SCALES = {
    ("local", "smooth"): "Local effect: standard deviation of its smooth part",
    ("local", "length"): "Local effect: metres over which it is smooth",
    ("local", "rough"): "Local effect: standard deviation of each trap's own part",
    ("local", "memory"): "Local effect: days over which it fades",
    ("weekly", "smooth"): "Weekly effect: standard deviation of its smooth part",
    ("weekly", "length"): "Weekly effect: days over which it is smooth",
    ("weekly", "rough"): "Weekly effect: standard deviation of each week's own part",
}


def present(content: ObservationsRecord) -> Presentation:
    """Return the presentation of a fit to observations, judged on those held out if any were."""
    observes_shares = content["among"] is not None
    score = "log-loss" if observes_shares else "weekly error"
    held_out = content["held_out"]
    skill = held_out or content["fitted"]
    return Presentation(
        title="Fit to field observations",
        lead=_verdict(held_out, content["fitted"], score, _effects(content)),
        numbers={
            f"Model's {score}": skill["scores"]["expected"],
            "Model alone": skill["scores"]["model_alone"],
            "Best with no model": min(skill["scores"][name] for name in BASELINES),
            "Within the 95% intervals": percent(skill["covered"]),
        },
        tables=_tables(content, score),
        method=_method(content),
        draw=lambda _: draw(content),
        warnings=_warnings(content),
        varied=fitted_keys(content["ranges"]),
    )


def _method(content: ObservationsRecord) -> str:
    if content["among"] is not None:
        sentences = [
            "The positives of a trap are beta-binomial about the model's share. The log-loss is "
            "for each mosquito tested, with shares held between 0.01 and 0.99."
        ]
    else:
        sentences = [
            "A count is negative binomial about the catch, times the days that the trap was set, "
            "times the model's density. The weekly error is the root mean square error of each "
            "week's mean count."
        ]
    if "local" in content["effects"]:
        sentences.append(
            "A local effect and a weekly one take up what the model misses, and the model alone "
            "has neither."
        )
    else:
        sentences.append(
            "A weekly effect takes up what the model misses. The model alone has none."
        )
    sentences.append(
        "The frozen map is the last three fitted months, smoothed over 100 m. The seasonal mean is "
        "smoothed over 14 days. Intervals use Laplace's approximation."
    )
    if not is_well_mixed(content):
        sentences.append("They leave out the error of the mesh.")
    return " ".join(sentences)


def _effects(content: ObservationsRecord) -> str:
    return "local and weekly effects" if "local" in content["effects"] else "weekly effect"


def _verdict(held_out: Skill | None, fitted: Skill, score: str, effects: str) -> str:
    if held_out is None:
        return (
            f"This fit is untested: all {fitted['rows']:,} observations were fitted, and none was "
            "held out. Set fit.until to a date before the last ones, to see how well it predicts."
        )
    scores = held_out["scores"]
    best = min(BASELINES, key=lambda name: scores[name])
    wins = scores["expected"] < scores[best]
    wins_alone = scores["model_alone"] < scores[best]
    if not wins:
        outcome = "loses to a forecast with no model"
    elif wins_alone:
        outcome = "beats the forecasts with no model"
    else:
        outcome = f"beats the forecasts with no model, but only with its {effects}"
    return (
        f"The model {outcome}. On {held_out['rows']:,} observations that it never saw, its "
        f"{score} is {scores['expected']:.3g} ({scores['model_alone']:.3g} without its {effects}), "
        f"against {scores[best]:.3g} for the {FORECASTS[best].lower()}."
    )


def _tables(content: ObservationsRecord, score: str) -> list[Table]:
    priors = [[prior["of"], prior["value"], *prior["between"]] for prior in content["priors"]]
    starts = [[round(start["excess_loss"], 2), *start["values"]] for start in content["starts"]]
    keys = [key.removeprefix("parameters.") for key in content["ranges"]]
    tables = [
        _skill_table(content, score),
        values_table(content["parameters"]),
        Table("Priors", ["of", "fitted value", "95% from", "95% to"], priors),
        _unexplained_table(content),
        Table("Where each start ended", ["loss above the best", *keys], starts),
    ]
    return [table for table in tables if table.rows]


def _skill_table(content: ObservationsRecord, score: str) -> Table:
    periods = {"held out": content["held_out"], "fitted": content["fitted"]}
    by_period = {period: skill for period, skill in periods.items() if skill}
    skills = by_period.values()
    rows: list[list[object]] = [
        [label, *(skill["scores"][name] for skill in skills)] for name, label in FORECASTS.items()
    ]
    rows.append(["Within the 95% intervals", *(percent(skill["covered"]) for skill in skills)])
    rows.append(["Observations", *(skill["rows"] for skill in skills)])
    return Table(f"Skill: the {score}, of which lower is better", ["forecast", *by_period], rows)


def _unexplained_table(content: ObservationsRecord) -> Table:
    rows: list[list[object]] = [
        [label, content["effects"][effect][scale]]
        for (effect, scale), label in _SCALES.items()
        if scale in content["effects"].get(effect, ())
    ]
    rows.append(["Concentration k: the smaller, the more overdispersed", content["concentration"]])
    return Table("What the model leaves unexplained", ["scale", "value"], rows)


def _warnings(content: ObservationsRecord) -> list[str]:
    # Of a fit's unknowns, only the keys of the scenario have a dot in their name.
    unfixed = [name for (name,) in content["not_identifiable"] if "." in name]
    warnings = [
        f"The observations do not fix {name}: its value comes from its range and the priors. "
        "If it lies at an end of that range, widen the range."
        for name in unfixed
    ]
    for name, end in open_ends(content["parameters"]):
        if "." in name and name not in unfixed:
            warnings.append(f"The 95% interval of {name} reaches the {end} end of its range.")

    covariance = np.array(content["covariance"])
    variances = covariance.diagonal()
    correlation = covariance / np.sqrt(np.outer(variances, variances))
    warnings += correlation_warnings(list(content["ranges"]), correlation)
    catch = content["parameters"].get("catch")
    if catch and catch["low"] is None:
        warnings.append("The catch cannot be told apart from the varied keys. Give fit.catch.")

    for prior in content["priors"]:
        low, high = prior["between"]
        if not low <= prior["value"] <= high:
            warnings.append(
                f"The fit disagrees with the prior of {prior['of']}: it gives "
                f"{number(prior['value'])}, outside {low:g} to {high:g}."
            )

    held_out = content["held_out"]
    if held_out and held_out["covered"] < _POOR_COVERAGE:
        warnings.append(
            f"The 95% intervals are too narrow: they hold {percent(held_out['covered'])} of the "
            "held-out observations."
        )
    if not content["converged"]:
        warnings.append(NOT_CONVERGED)
    return warnings

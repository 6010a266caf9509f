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

_POOR_COVERAGE = 0.9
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
    shares, held_out = content["among"] is not None, content["held_out"]
    score = "log-loss" if shares else "weekly error"
    shown = held_out or content["fitted"]
    return Presentation(
        title="Fit to field observations",
        lead=_verdict(held_out, content["fitted"], score, _effects(content)),
        numbers={
            f"Model's {score}": shown["scores"]["expected"],
            "Model alone": shown["scores"]["model_alone"],
            "Best with no model": min(shown["scores"][name] for name in BASELINES),
            "Within the 95% intervals": percent(shown["covered"]),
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
    best = min(BASELINES, key=scores.__getitem__)
    wins, alone_wins = (scores[name] < scores[best] for name in ("expected", "model_alone"))
    return (
        f"The model {'beats the forecasts' if wins else 'loses to a forecast'} with no model"
        + f", but only with its {effects}" * (wins and not alone_wins)
        + f". On {held_out['rows']:,} observations that it never saw, its {score} is "
        f"{scores['expected']:.3g} ({scores['model_alone']:.3g} without its {effects}), against "
        f"{scores[best]:.3g} for the {FORECASTS[best].lower()}."
    )


def _tables(content: ObservationsRecord, score: str) -> list[Table]:
    parts = {"held out": content["held_out"], "fitted": content["fitted"]}
    skills = {name: skill for name, skill in parts.items() if skill}
    scores: list[list[object]] = [
        [label, *(skill["scores"][name] for skill in skills.values())]
        for name, label in FORECASTS.items()
    ]
    scores.append(["Within the 95% intervals", *(percent(s["covered"]) for s in skills.values())])
    scores.append(["Observations", *(skill["rows"] for skill in skills.values())])
    priors = [[p["of"], p["value"], *p["between"]] for p in content["priors"]]
    scatter: list[list[object]] = [
        [label, content["effects"][effect][scale]]
        for (effect, scale), label in _SCALES.items()
        if scale in content["effects"].get(effect, ())
    ]
    scatter.append(
        ["Concentration k: the smaller, the more overdispersed", content["concentration"]]
    )
    starts = [[round(s["excess_loss"], 2), *s["values"]] for s in content["starts"]]
    keys = [key.removeprefix("parameters.") for key in content["ranges"]]
    tables = [
        Table(f"Skill: the {score}, of which lower is better", ["forecast", *skills], scores),
        values_table(content["parameters"]),
        Table("Priors", ["of", "fitted value", "95% from", "95% to"], priors),
        Table("What the model leaves unexplained", ["scale", "value"], scatter),
        Table("Where each start ended", ["loss above the best", *keys], starts),
    ]
    return [table for table in tables if table.rows]


def _warnings(content: ObservationsRecord) -> list[str]:
    names, covariance = list(content["ranges"]), np.array(content["covariance"])
    unfixed = [name for (name,) in content["not_identifiable"] if "." in name]
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    found = [
        f"The observations do not fix {name}: its value comes from its range and the priors. "
        "If it lies at an end of that range, widen the range."
        for name in unfixed
    ]
    found += [
        f"The 95% interval of {name} reaches the {word} end of its range."
        for name, word in open_ends(content["parameters"])
        if "." in name and name not in unfixed  # only keys of the scenario have a dot
    ]
    found += correlation_warnings(names, correlation)
    if (catch := content["parameters"].get("catch")) and catch["low"] is None:
        found.append("The catch cannot be told apart from the varied keys. Give fit.catch.")
    found += [
        f"The fit disagrees with the prior of {p['of']}: it gives {number(p['value'])}, outside "
        f"{p['between'][0]:g} to {p['between'][1]:g}."
        for p in content["priors"]
        if not p["between"][0] <= p["value"] <= p["between"][1]
    ]
    if (held_out := content["held_out"]) and held_out["covered"] < _POOR_COVERAGE:
        found.append(
            f"The 95% intervals are too narrow: they hold {percent(held_out['covered'])} of the "
            "held-out observations."
        )
    if not content["converged"]:
        found.append(NOT_CONVERGED)
    return found

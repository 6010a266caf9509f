"""A threshold: the answer and the trials about it."""

from matplotlib.figure import Figure

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.chance_words import figure_cells, verdict_words
from aedes_fem.reports.pages.presentation import OF_RUNS_ONLY, Presentation, Table, is_well_mixed
from aedes_fem.studies.threshold.records import ThresholdRecord

_OF_CHANCES = (
    " Every trial has the same seeds, and each chance has Wilson's interval of 95%. A trial is in "
    "doubt if the goal is both met and missed within that interval."
)


def present(content: ThresholdRecord) -> Presentation:
    """Return the presentation of a threshold. Its `day` is None if no trial was a run."""
    trials = content["trials"]
    names = list(trials[0]["figures"])
    rows = [[trial["value"], *figure_cells(trial), verdict_words(trial)] for trial in trials]
    side = "or more" if content["met_above"] else "or less"
    lead = (
        f"The goal {content['goal']} is met{_on_day(content)} when {content['key']} is "
        f"{number(content['value'])} {side}."
    )

    numbers: dict[str, object] = {"Threshold": content["value"]}
    if (cost := content.get("cost")) is not None:
        numbers["Cost"] = cost
        lead += f" The interventions then cost {number(cost)}."
    method = ""
    if "clear_between" in content:
        lead += f" {_sampling_error(*content['clear_between'])}"
        method = _OF_CHANCES
    needs_the_map = any(name.startswith("spatial_") for name in names)
    has_no_estimate = needs_the_map or content.get("has_terms") or "clear_between" in content
    if not (is_well_mixed(content) or has_no_estimate):
        estimate = content["well_mixed"]
        numbers["Well-mixed estimate"] = estimate
        verdict = "has no such threshold nearby" if estimate is None else f"says {number(estimate)}"
        lead += f" A well-mixed model, which leaves out all movement, {verdict}."
    numbers["Runs" if content["day"] else "Trials"] = len(trials)

    low, high = content["bracket"]
    return Presentation(
        title="Threshold",
        lead=lead,
        numbers=numbers,
        tables=[Table("Trials", [content["key"], *names, "goal met"], rows)],
        method=f"The range was halved until the change lay between {number(low)} and "
        f"{number(high)}. The threshold is the end at which a trial met the goal. If the goal "
        f"changes more than once in the range, this is one of the changes.{method}",
        draw=lambda _: _figure(content, names[0]),
        varied={content["key"]: "varied"},
        unused=OF_RUNS_ONLY if content["day"] is None else (),
    )


def _sampling_error(low: float | None, high: float | None) -> str:
    below = "somewhere below the range" if low is None else number(low)
    above = "somewhere above the range" if high is None else number(high)
    return f"Allowing for sampling error, it very likely lies between {below} and {above}."


def _on_day(content: ThresholdRecord) -> str:
    return "" if content["day"] is None else f" on day {content['day']:g}"


def _figure(content: ThresholdRecord, name: str) -> Figure:
    """Return one of the goal's figures against the varied key, with a dot for each trial."""
    figure, (axes,) = style.panels(1, width=10.2, height=3.8)
    trials = content["trials"]
    values = [trial["value"] for trial in trials]
    outcomes = [trial["figures"][name] for trial in trials]
    axes.plot(values, outcomes, color=style.MUTED, linewidth=0.8)
    if name in trials[0].get("odds", {}):
        lows = [trial["odds"][name]["low"] for trial in trials]
        highs = [trial["odds"][name]["high"] for trial in trials]
        axes.vlines(values, lows, highs, color=style.MUTED, label="interval of 95%")
    for met, label, colour in (
        (False, "goal missed", style.PALETTE[1]),
        (True, "goal met", style.PALETTE[2]),
    ):
        x = [trial["value"] for trial in trials if trial["met"] == met]
        y = [trial["figures"][name] for trial in trials if trial["met"] == met]
        axes.scatter(x, y, color=colour, label=label, zorder=3, clip_on=False)

    axes.axvline(content["value"], color=style.INK, linewidth=1, label="threshold")
    if content["well_mixed"] is not None and not is_well_mixed(content):
        axes.axvline(
            content["well_mixed"], color=style.PALETTE[0], linestyle="--", label="well mixed"
        )
    if values[-1] > 30 * values[0] > 0:
        axes.set_xscale("log")
    signed = any(outcome < 0 for outcome in outcomes)
    style.chart(axes, name + _on_day(content), content["key"], from_zero=not signed)
    axes.legend()
    return figure

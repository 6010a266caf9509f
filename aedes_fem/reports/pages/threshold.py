"""A threshold: the answer and the trials about it."""

from matplotlib.figure import Figure

from aedes_fem.base.display import figure as number
from aedes_fem.reports import style
from aedes_fem.reports.pages.presentation import OF_RUNS_ONLY, Presentation, Table, is_well_mixed
from aedes_fem.studies.records import ThresholdRecord


def present(content: ThresholdRecord) -> Presentation:
    trials, mixed = content["trials"], content["well_mixed"]
    names = list(trials[0]["figures"])
    rows = [[trial["value"], *trial["figures"].values(), trial["met"]] for trial in trials]
    side = "or more" if content["met_above"] else "or less"
    lead = f"The goal {content['goal']} is met{_on_day(content)} when {content['key']} is "
    lead += f"{number(content['value'])} {side}."
    numbers: dict[str, object] = {"Threshold": content["value"]}
    if not (is_well_mixed(content) or any(name.startswith("spatial_") for name in names)):
        numbers["Well-mixed estimate"] = mixed
        said = "has no such threshold nearby" if mixed is None else f"says {number(mixed)}"
        lead += f" A well-mixed model, which leaves out all movement, {said}."
    return Presentation(
        title="Threshold",
        lead=lead,
        numbers=numbers | {"Runs" if content["day"] else "Trials": len(trials)},
        tables=[Table("Trials", [content["key"], *names, "goal met"], rows)],
        method="The range was halved until the change lay between {} and {}. The threshold is the "
        "end at which a trial met the goal. If the goal changes more than once in the range, this "
        "is one of the changes.".format(*map(number, content["bracket"])),
        draw=lambda _: _figure(content, names[0]),
        varied={content["key"]: "varied"},
        unused=OF_RUNS_ONLY if content["day"] is None else (),
    )


def _on_day(content: ThresholdRecord) -> str:
    return "" if content["day"] is None else f" on day {content['day']:g}"


def _figure(content: ThresholdRecord, name: str) -> Figure:
    figure, (axes,) = style.panels(1, 10.2, 3.8)
    trials = content["trials"]
    axes.plot(
        [t["value"] for t in trials],
        [t["figures"][name] for t in trials],
        color=style.MUTED,
        linewidth=0.8,
    )
    for met, label, colour in (
        (False, "goal missed", style.PALETTE[1]),
        (True, "goal met", style.PALETTE[2]),
    ):
        chosen = [(t["value"], t["figures"][name]) for t in trials if t["met"] == met]
        axes.scatter(*zip(*chosen, strict=True), color=colour, label=label, zorder=3, clip_on=False)
    axes.axvline(content["value"], color=style.INK, linewidth=1, label="threshold")
    if content["well_mixed"] is not None and not is_well_mixed(content):
        axes.axvline(
            content["well_mixed"], color=style.PALETTE[0], linestyle="--", label="well mixed"
        )
    if trials[-1]["value"] > 30 * trials[0]["value"] > 0:
        axes.set_xscale("log")
    signed = any(trial["figures"][name] < 0 for trial in trials)
    style.chart(axes, name + _on_day(content), content["key"], from_zero=not signed)
    axes.legend()
    return figure

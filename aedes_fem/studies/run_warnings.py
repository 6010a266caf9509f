"""The warnings of many runs, as a few that are each true of the run that they name.

Warnings are of one kind if they differ in their figures alone. All advice on the cell size is of
one kind too.
"""

import re
from collections.abc import Mapping, Sequence

_FIGURE = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?")
_ADVICE = re.compile(rf"A cell size of ({_FIGURE.pattern}) m would do")
_CELLS = re.compile(rf"cells of ({_FIGURE.pattern}) m")
_ADVICE_KIND = _ADVICE.pattern

type _RunsByText = dict[str, list[str]]  # the labels of the runs that gave each warning


def worst_warnings(by_run: Mapping[str, Sequence[str]]) -> list[str]:
    """Return a few warnings that stand for those of all the runs, which are given by label.

    Advice on the cells is that of the run that needs the finest. Of any other kind, the two
    warnings with the most extreme figures are kept.
    """
    kinds: dict[str, _RunsByText] = {}
    for label, warnings in by_run.items():
        for text in dict.fromkeys(warnings):
            runs_by_text = kinds.setdefault(_kind(text), {})
            runs_by_text.setdefault(text, []).append(label)

    summary = []
    for kind, runs_by_text in kinds.items():
        is_advice = kind == _ADVICE_KIND
        warned = {label for labels in runs_by_text.values() for label in labels}
        chosen = _finest_advice(runs_by_text) if is_advice else _extremes(runs_by_text)
        for text, label in chosen.items():
            if len(runs_by_text[text]) == len(by_run):
                summary.append(text)
            elif len(warned) == 1:
                summary.append(f"{text} (in {label} only)")
            elif is_advice:
                summary.append(f"{text} (in {label}, the worst of {len(warned)} such runs)")
            else:
                summary.append(f"{text} (in {label}, one of {len(warned)} such runs)")
    return summary


def new_kinds(warnings: Sequence[str], given: Sequence[str]) -> list[str]:
    """Return the warnings that differ from those `given` already in more than their figures."""
    given_wordings = {_without_figures(text) for text in given}
    return [text for text in warnings if _without_figures(text) not in given_wordings]


def _finest_advice(runs_by_text: _RunsByText) -> dict[str, str]:
    """Return all the advice of the run that needs the finest cells, each with that run's label."""
    worst_run = runs_by_text[min(runs_by_text, key=_fineness)][0]
    return {text: worst_run for text, labels in runs_by_text.items() if worst_run in labels}


def _extremes(runs_by_text: _RunsByText) -> dict[str, str]:
    """Return the warnings with the lowest and the highest figures, each with a run's label."""
    lowest = min(runs_by_text, key=_figures)
    highest = max(runs_by_text, key=_figures)
    return {text: runs_by_text[text][0] for text in (lowest, highest)}


def _kind(text: str) -> str:
    return _ADVICE_KIND if _ADVICE.search(text) else _without_figures(text)


def _without_figures(text: str) -> str:
    return _FIGURE.sub("", text)


def _fineness(text: str) -> tuple[float, float]:
    """Order advice by the cell size that it asks for, and then with the coarsest cells first."""
    advised = min(_figures(text, _ADVICE))
    present = max(_figures(text, _CELLS), default=0)
    return advised, -present


def _figures(text: str, pattern: re.Pattern[str] = _FIGURE) -> list[float]:
    return [float(figure.replace(",", "")) for figure in pattern.findall(text)]

"""The warnings of many runs, as a few that are each true of the run that they name.

Warnings are of one kind if they differ in their figures alone.
"""

import re
from collections.abc import Mapping, Sequence

_FIGURE = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?")

type _RunsByText = dict[str, list[str]]  # the labels of the runs that gave each warning


def worst_warnings(by_run: Mapping[str, Sequence[str]]) -> list[str]:
    """Return a few warnings that stand for those of all the runs, which are given by label.

    Of each kind, the two warnings with the most extreme figures are kept.
    """
    kinds: dict[str, _RunsByText] = {}
    for label, warnings in by_run.items():
        for text in dict.fromkeys(warnings):
            runs_by_text = kinds.setdefault(_kind(text), {})
            runs_by_text.setdefault(text, []).append(label)

    summary = []
    for runs_by_text in kinds.values():
        warned = {label for labels in runs_by_text.values() for label in labels}
        extremes = [min(runs_by_text, key=_figures), max(runs_by_text, key=_figures)]
        for text in dict.fromkeys(extremes):
            labels = runs_by_text[text]
            if len(labels) == len(by_run):
                summary.append(text)
            elif len(warned) == 1:
                summary.append(f"{text} (in {labels[0]} only)")
            else:
                summary.append(f"{text} (in {labels[0]}, one of {len(warned)} such runs)")
    return summary


def new_kinds(warnings: Sequence[str], given: Sequence[str]) -> list[str]:
    """Return the warnings that differ from those `given` already in more than their figures."""
    given_kinds = {_kind(text) for text in given}
    return [text for text in warnings if _kind(text) not in given_kinds]


def _kind(text: str) -> str:
    return _FIGURE.sub("", text)


def _figures(text: str) -> list[float]:
    return [float(figure.replace(",", "")) for figure in _FIGURE.findall(text)]

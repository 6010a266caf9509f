"""The warnings of many runs, as a few that are each true of the run that they name."""

import re
from collections.abc import Mapping, Sequence

_FIGURE = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?")
_ADVICE = re.compile(rf"A cell size of ({_FIGURE.pattern}) m would do")
_CELLS = re.compile(rf"cells of ({_FIGURE.pattern}) m")


def worst_warnings(by_run: Mapping[str, Sequence[str]]) -> list[str]:
    """Return what runs warned of, given under their labels, without repeats.

    Advice on the cells is that of the run that needs the finest. Where other warnings differ in
    their figures alone, the two extremes are kept.
    """
    kinds: dict[str, dict[str, list[str]]] = {}  # the labels of the runs, by kind and by text
    for label, warnings in by_run.items():
        for text in dict.fromkeys(warnings):
            kinds.setdefault(_kind(text), {}).setdefault(text, []).append(label)
    summary = []
    for kind, texts in kinds.items():
        warned = {label for labels in texts.values() for label in labels}
        if kind == _ADVICE.pattern:
            worst = texts[min(texts, key=_fineness)][0]
            chosen = {text: worst for text in texts if worst in texts[text]}
        else:
            extremes = min(texts, key=_figures), max(texts, key=_figures)
            chosen = {text: texts[text][0] for text in extremes}
        for text, label in chosen.items():
            if len(texts[text]) == len(by_run):
                summary.append(text)
            elif len(warned) == 1:
                summary.append(f"{text} (in {label} only)")
            elif kind == _ADVICE.pattern:
                summary.append(f"{text} (in {label}, the worst of {len(warned)} such runs)")
            else:
                summary.append(f"{text} (in {label}, one of {len(warned)} such runs)")
    return summary


def new_kinds(warnings: Sequence[str], given: Sequence[str]) -> list[str]:
    """Return the warnings that differ from those `given` already in more than their figures."""
    known = {_FIGURE.sub("", text) for text in given}
    return [text for text in warnings if _FIGURE.sub("", text) not in known]


def _kind(text: str) -> str:
    return _ADVICE.pattern if _ADVICE.search(text) else _FIGURE.sub("", text)


def _fineness(text: str) -> tuple[float, float]:
    """Order by the advice, and then with the coarsest cells first."""
    return min(_figures(text, _ADVICE)), -max(_figures(text, _CELLS), default=0)


def _figures(text: str, pattern: re.Pattern[str] = _FIGURE) -> list[float]:
    return [float(figure.replace(",", "")) for figure in pattern.findall(text)]

"""Which of a raster's stored numbers are data: by what the file declares, and by their looks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError

# Codes for "no data" that files often use without declaring them.
_CODES = (-999, -3000, -9999, -32767, -32768, -99999, -999999, 32767, 65535, 2**32 - 1, -(2**31))
_ASTRONOMICAL = 1e19  # and so is anything larger
_APART = 1000  # times all other values: an extreme that many pixels share is then no measurement
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Declared:
    """The stored numbers that are no data: some `codes`, and all outside a `valid` range."""

    codes: tuple[float, ...]
    valid: Sequence[float] | None  # the lowest and the highest

    def remove_from(self, values: Floats) -> None:
        """Turn those numbers into NaN."""
        for code in self.codes:
            rounding = 1e-5 if abs(code) > _ASTRONOMICAL else 1e-7  # as it was typed, or stored
            values[np.abs(values - code) <= rounding * abs(code)] = np.nan
        if self.valid is not None:
            values[(values < self.valid[0]) | (values > self.valid[1])] = np.nan


def declared_in(tags: Mapping[str, str], scale: float, offset: float) -> Declared:
    """Return what a band's tags declare, under the names of the CF conventions."""
    numbers = {name.lower(): list(map(float, _NUMBER.findall(tags[name]))) for name in tags}
    codes = (*numbers.get("_fillvalue", ()), *numbers.get("missing_value", ()))
    ends = numbers.get("valid_range", [])
    if len(ends) != 2:
        ends = [*(numbers.get("valid_min") or [-np.inf]), *(numbers.get("valid_max") or [np.inf])]
    finite = [end for end in ends if np.isfinite(end)]
    if len(ends) != 2 or not finite:
        return Declared(codes, None)
    if any(end % 1 for end in finite):  # not a range of packed numbers, which are whole
        ends = sorted((end - offset) / scale for end in ends)
    return Declared(codes, (ends[0], ends[1]))


def undeclared_codes(path: Path, values: Floats, stored_as: np.dtype, refuse: bool) -> list[str]:
    """Return a warning of each extreme that looks like a code. `refuse` those that surely are."""
    known = values[~np.isnan(values)]
    doubts = []
    for extreme in sorted({float(known.min()), float(known.max())} if len(known) else ()):
        others = known[known != extreme]
        count = len(known) - len(others)
        is_sure = _is_code(extreme, stored_as)
        if not (is_sure or _stands_apart(extreme, count, others, stored_as)):
            continue
        finding = (
            f"the value {extreme:.10g}, in {count:,} of its pixels, looks like a code for no data "
            "that the file does not declare."
        )
        if is_sure and refuse:
            raise InputError(
                f"{path}: {finding} Set nodata = {extreme:.10g}, or give the range of the true "
                "values as valid = [low, high]."
            )
        doubts.append(
            f"in {path.name}, {finding} It is taken as true. Give the range of the true values as "
            "valid = [low, high]."
        )
    return doubts


def _is_code(value: float, stored_as: np.dtype) -> bool:
    is_wide = stored_as.itemsize > 1
    return (
        value in _CODES or abs(value) > _ASTRONOMICAL or (is_wide and _at_limit(value, stored_as))
    )


def _at_limit(value: float, stored_as: np.dtype) -> bool:
    """Whether it is among the last few numbers of its type, where products keep their codes."""
    if stored_as.kind == "f":
        return value == 2**31  # the highest of 32 bits, after a conversion
    limits = np.iinfo(stored_as)
    return value > limits.max - 8 or (limits.min < 0 and value < limits.min + 2)


def _stands_apart(extreme: float, count: int, others: Floats, stored_as: np.dtype) -> bool:
    largest = float(np.abs(others).max(initial=0))
    if _at_limit(extreme, stored_as):
        return largest < 0.8 * abs(extreme) or _at_limit(largest, stored_as)
    if re.fullmatch(r"-?9{2,}", f"{extreme:g}") and abs(extreme) > 2 * largest > 0:
        return True
    return count > 1 and abs(extreme) > _APART * largest > 0

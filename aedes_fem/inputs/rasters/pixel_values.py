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
# These two, and the margins in `_at_limit` and `_stands_apart`, were chosen by hand. A wrong one
# shows in tests/inputs/rasters/ or tests/meshing/test_raster_contents.py, as a code that passes or
# as data that are doubted.
_ASTRONOMICAL = 1e19  # any value of a larger size is a code too
_APART = 1000  # an extreme this many times all other values, in several pixels, is no measurement
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Declared:
    """The stored numbers that are no data: some `codes`, and all outside a `valid` range."""

    codes: tuple[float, ...]
    valid: Sequence[float] | None  # the lowest and the highest

    def remove_from(self, values: Floats) -> None:
        """Turn the numbers that are no data into NaN, in place."""
        for code in self.codes:
            rounding = 1e-5 if abs(code) > _ASTRONOMICAL else 1e-7  # as it was typed, or stored
            values[np.abs(values - code) <= rounding * abs(code)] = np.nan
        if self.valid is not None:
            values[(values < self.valid[0]) | (values > self.valid[1])] = np.nan


def declared_in(tags: Mapping[str, str], scale: float, offset: float) -> Declared:
    """Return what a band's tags declare, under the names of the CF conventions."""
    numbers = {name.lower(): _numbers_in(text) for name, text in tags.items()}
    codes = (*numbers.get("_fillvalue", ()), *numbers.get("missing_value", ()))

    ends = numbers.get("valid_range", [])
    if len(ends) != 2:
        lowest = numbers.get("valid_min") or [-np.inf]
        highest = numbers.get("valid_max") or [np.inf]
        ends = lowest + highest
    finite_ends = [end for end in ends if np.isfinite(end)]
    if len(ends) != 2 or not finite_ends:
        return Declared(codes, None)
    if any(end % 1 for end in finite_ends):  # not a range of packed numbers, which are whole
        ends = sorted((end - offset) / scale for end in ends)
    return Declared(codes, (ends[0], ends[1]))


def _numbers_in(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def undeclared_codes(path: Path, values: Floats, stored_as: np.dtype, refuse: bool) -> list[str]:
    """Return a warning for each extreme value that looks like a code for no data.

    With `refuse`, a value that surely is one raises an error.
    """
    pixels = values[~np.isnan(values)]
    if not len(pixels):
        return []
    doubts = []
    for extreme in sorted({float(pixels.min()), float(pixels.max())}):
        others = pixels[pixels != extreme]
        count = len(pixels) - len(others)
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
    """Return whether a value is surely a code, whatever the other pixels hold."""
    if value in _CODES or abs(value) > _ASTRONOMICAL:
        return True
    return stored_as.itemsize > 1 and _at_limit(value, stored_as)  # a byte may well hold 255


def _at_limit(value: float, stored_as: np.dtype) -> bool:
    """Return whether a value is among the last few of its type, where products keep their codes."""
    if stored_as.kind == "f":
        return value == 2**31  # the highest of 32 bits, after a conversion
    limits = np.iinfo(stored_as)
    return value > limits.max - 8 or (limits.min < 0 and value < limits.min + 2)


def _stands_apart(extreme: float, count: int, others: Floats, stored_as: np.dtype) -> bool:
    """Return whether an extreme, which `count` pixels have, lies far from all the `others`."""
    largest = float(np.abs(others).max(initial=0))
    if _at_limit(extreme, stored_as):
        return largest < 0.8 * abs(extreme) or _at_limit(largest, stored_as)
    if re.fullmatch(r"-?9{2,}", f"{extreme:g}") and abs(extreme) > 2 * largest > 0:
        return True
    return count > 1 and abs(extreme) > _APART * largest > 0

"""Sizes beyond which input is taken for a mistake and refused before anything is allocated."""

from aedes_fem.base.errors import InputError

VERTICES = 200_000_000  # keeps every local index within 32 bits
MAP_WIDTH = 500_000  # metres; one flat projection does not serve a wider map
ARCHIVE_FILES = 10_000
ARCHIVE_BYTES = 2_000_000_000  # unpacked
UNPACKED_BYTES = 1_000_000_000  # of a compressed table or OpenStreetMap file
ROWS = 1_000_000
RASTER_PIXELS = 25_000_000  # under the map, or in one exported band
RASTER_BLOCK_BYTES = 500_000_000  # a strip or a tile is unpacked whole
RASTER_GAPS = 0.05  # the share of a map that is filled without being asked
EXPORTED_VALUES = 100_000_000
FRAMES = 10_000
EVENTS = 1_000_000
STEPS = 10_000_000
RUNS = 100_000
REPLICATES = 100_000
INDIVIDUALS = 10**15  # in a replicate; a float holds every whole number up to that
FORMULA_CHARACTERS = 2_000
FORMULA_DEPTH = 200


def refuse_above(limit: int, count: float, what: str, remedy: str) -> None:
    """Raise an `InputError` if `count` exceeds `limit`."""
    if not count <= limit:  # which refuses NaN too
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.1e}"
        raise InputError(f"{what}: {shown} is above the limit of {limit:,}. {remedy}")

"""The units of weather, as files and users spell them."""

import re
from dataclasses import dataclass, replace

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.tables.columns import plain_name


@dataclass(frozen=True)
class Unit:
    """A unit in which (value + shift) × scale is in °C, mm, m/s or degrees."""

    name: str
    scale: float = 1
    shift: float = 0
    tenths: bool = False
    per_day: float | None = None  # for a rate of rain: how many of its periods a day has
    per_month: bool = False  # for a rate of rain
    per_row: bool = False  # for rain that is said to be what fell in its own step
    accumulated: bool = False  # for rain that is a running total
    is_mean: bool = False  # for a temperature that is said to be a mean

    def __str__(self) -> str:
        return f"0.1 {self.name}" if self.tenths else self.name

    def convert(self, values: Floats) -> Floats:
        """Return values in this unit as °C, mm, m/s or degrees."""
        return (values + self.shift) * self.scale

    def agrees(self, other: "Unit") -> bool:
        """Return whether two units convert values alike, whatever periods they are for."""
        return (self.scale, self.shift) == (other.scale, other.shift)


# A unit as short as "c" or "in" counts only at the end of a name, or before words such as these.
_LAST = (
    r"(?= ?(mean|avg|max|min|sum|total)?$|/| (per|day|d|h|hr|hour|s|month|accumulated|of water)\b)"
)
# Each is searched for in turn. The first unit of a quantity is taken where nothing names one.
_SPELLINGS = {
    "temperature": {
        rf"celsius|centigrade|(deg|degrees?)?c{_LAST}": Unit("C"),
        rf"fahrenheit|(deg|degrees?)?f{_LAST}": Unit("F", 5 / 9, -32),
        rf"kelvins?|(deg|degrees?)?k{_LAST}": Unit("K", 1, -273.15),
    },
    "rain": {
        r"mm|millimet(re|er)s?|milimetros|kg[ /]m ?2|l/m2": Unit("mm"),
        rf"inch(es)?|pulgadas|in{_LAST}": Unit("in", 25.4),
        r"cm|centimet(re|er)s?": Unit("cm", 10),
        rf"met(re|er)s?|m{_LAST}": Unit("m", 1000),
    },
    "wind": {
        r"m/s(ec|eg)?|m ?s( ?1)?|mps|met(re|er)s?( per |/| )second( 1)?": Unit("m/s"),
        r"km[/ ]?hr?|km/hour|kph": Unit("km/h", 1 / 3.6),
        r"mph|mp/h|mi/h": Unit("mph", 0.44704),
        r"kn|kts?|knots?|nudos": Unit("knots", 0.5144),
    },
    "wind_direction": {
        r"(?<!of )(deg|degrees?|gr|graus|grados)": Unit("degrees"),
        r"codigo|code|tens of degrees": Unit("tens of degrees", 10),
    },
}
_PERIODS_PER_DAY = {"d|day|dia": 1, "h|hr|hour|hora": 24, "s|sec|second": 86400}
_PER = r"( ?/ ?| per | )"
_QUALIFIERS = re.compile(
    r"(0 1|tenths?|of|deg|degrees?|per|accumulated|mean|1|/?(month|day|d|hour|hr|h|s|row))\b"
)
QUANTITIES = tuple(_SPELLINGS)


def usual_unit(quantity: str) -> Unit:
    """Return the unit of a column about which nothing is said."""
    return next(iter(_SPELLINGS[quantity].values()))


def unit_names(quantity: str) -> str:
    """Return the units of a quantity, for a message."""
    *others, last = (unit.name for unit in _SPELLINGS[quantity].values())
    return f"{', '.join(others)} or {last}"


def find_unit(quantity: str, text: str) -> Unit | None:
    """Return the unit that a column's name or description mentions."""
    words = _words(text)
    for spelling, unit in _SPELLINGS[quantity].items():
        match = re.search(rf"\b({spelling})\b", words)
        if match:
            if re.search(r"\b(0 1|1/10|tenths?|decimas|decimos)\b", words):
                unit = replace(unit, scale=unit.scale / 10, shift=unit.shift * 10, tenths=True)
            return _with_period(unit, words[match.end() :]) if quantity == "rain" else unit
    return None


def _with_period(unit: Unit, following_words: str) -> Unit:
    """Return a unit of rain as a rate, if the words after it name a period."""
    for period, per_day in _PERIODS_PER_DAY.items():
        if re.match(rf"{_PER}({period})\b", following_words):
            return replace(unit, per_day=per_day)
    if re.match(rf"{_PER}(month|mes)\b", following_words):
        return replace(unit, per_month=True)
    return unit


def is_unit(quantity: str, text: str) -> bool:
    """Return whether `text` is a unit and nothing more."""
    rest = re.sub(rf"\b({'|'.join(_SPELLINGS[quantity])})\b", " ", _words(text))
    return find_unit(quantity, text) is not None and not _QUALIFIERS.sub("", rest).strip()


def parse_unit(quantity: str, text: str) -> Unit:
    """Return the unit that a user wrote, or raise a `ValueError` that says what would do."""
    unit = find_unit(quantity, text)
    if unit is None or not is_unit(quantity, text):
        message = f"'{text}' is not a unit of {quantity}. Use {unit_names(quantity)}"
        if quantity != "wind_direction":
            message += ", with 0.1 before it for tenths"
        raise ValueError(message)
    words = _words(text).replace("/", " ").split()
    return replace(
        unit, accumulated="accumulated" in words, per_row="row" in words, is_mean="mean" in words
    )


def _words(text: str) -> str:
    """Return the plain name of a text, in which "0.1mm" becomes "0 1 mm"."""
    return re.sub(r"\b0 1(?=[a-z])", "0 1 ", plain_name(text))

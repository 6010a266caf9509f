"""The sources of weather files that are recognised, with the units and layouts that they imply.

Patterns are written as in `names.py`. A source that settles a unit or the order of dates
needs a signature that no other file can have. Otherwise the reader asks or warns.
"""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from aedes_fem.inputs.tables.columns import matching
from aedes_fem.inputs.tables.dates import DateOrder
from aedes_fem.inputs.tables.table import Table
from aedes_fem.inputs.weather.names import NAMES


class LongLayout(NamedTuple):
    """The columns of a file that has a row for each variable, as patterns."""

    variable: tuple[str, ...]  # the first that matches names the row's variable
    value: str
    unit: str | None = None


class QualityFlags(NamedTuple):
    """How a source marks the values that it rejects, as patterns."""

    column: str  # {0} stands for the name of the values' own column
    rejecting: str


@dataclass(frozen=True)
class Source:
    """A kind of weather file."""

    name: str
    # It is recognised by all the columns of any one group. "a=b" also asks that a's cells match b.
    signatures: tuple[tuple[str, ...], ...] = ()
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # in place of `NAMES`
    # The sets of units in which it is served. With several, the user has to say which.
    systems: dict[str, dict[str, str]] = field(default_factory=dict)
    own_columns: str = ".*"  # the columns that `systems` speaks for
    date_order: DateOrder | None = None
    long: LongLayout | None = None
    flags: QualityFlags | None = None
    dry_flag: str = ""  # the rejecting flag for a day on which no rain was seen or measured
    days_per_row: int = 1  # for means over several days, dated by the first
    summer_time: bool = False  # its clock is put back and forward, and gives no offset
    # Its rows are single hours, however far apart. Its rain is an hour's, or all since midnight.
    hourly_model: bool = False
    caution: str = ""  # a warning, unless the unit of temperature is given


def _units(temperature: str, rain: str, wind: str) -> dict[str, str]:
    return {"temperature": temperature, "rain": rain, "wind": wind}


_GHCN = "tavg|tmax|tmin|prcp"
_GHCN_TOTALS: dict[str, tuple[str, ...]] = {"rain_of_days": ("mdpr",), "days_of_rain": ("dapr",)}
_GSOD = Source(
    "NOAA GSOD",
    names={"tmin": ("min",), "tmax": ("max",), "wind": ("wdsp",)},
    systems={"standard": _units("F", "in", "knots")},
    flags=QualityFlags("{0} attributes|{0} flag|flag {0}", "[HI]"),
    dry_flag="I",
)
_GSOD_STATION = r"station=[\dA]\d{10}"
_METRIC = _units("C", "mm", "m/s")
_TENTHS = _units("0.1 C", "0.1 mm", "0.1 m/s")
_UNIT_GROUPS = {
    "US": _units("F", "in", "mph"),
    "metric": _units("C", "mm", "km/h"),
    "UK": _units("C", "mm", "mph"),
    "base": _units("K", "mm", "m/s"),
}
_NOT_DAILY = r"(?!.*(mensual|anual|decadal|\b[ma]$))"
PLAIN = Source("a table")
# The first source that fits is taken, so a surer signature comes before a looser one.
SOURCES = (
    replace(
        _GSOD,
        name="NOAA GSOD, from GSODR",
        signatures=((r"stnid=\w{6}-\d{5}", "temp", "i fog|temp attributes|temp cnt"),),
        systems={"metric": _METRIC},
    ),
    replace(
        _GSOD,
        signatures=(
            ("temp", "frshtt"),
            (_GSOD_STATION, "date", "(temp|max) attributes"),
            ("stn", "wban", "temp", "count temp"),
        ),
    ),
    replace(
        _GSOD,
        name="a table like NOAA GSOD",
        signatures=((_GSOD_STATION, "date", "temp|max|prcp"),),
        systems=_GSOD.systems | {"metric": _METRIC},
    ),
    Source(
        "NOAA GHCN, by element",
        signatures=(("id|station", r"element=\w{4}", "data value"),),
        names={"station": ("id|station",), "date": ("date",), **_GHCN_TOTALS},
        systems={"tenths": _TENTHS},
        long=LongLayout(variable=("element",), value="data value"),
        flags=QualityFlags("q flag", r"\w"),
    ),
    Source(
        "NOAA GHCN",
        signatures=(
            (_GHCN, r"station( id)?=(GHCND:)?[A-Z]{2}[A-Z\d]{9}"),
            (_GHCN, "date", f"({_GHCN}) attributes|snwd|awnd|tobs|mdpr"),
        ),
        names=_GHCN_TOTALS,
        systems={
            "standard": _units("F", "in", "mph"),
            "metric": _METRIC,
            "tenths": _TENTHS,
        },
        flags=QualityFlags("{0} attributes", r"[^,]*,[A-Z](,.*)?"),
    ),
    Source(
        "ERA5",
        signatures=(
            (r"t2m=[23]\d\d([.,]\d*)?",),
            ("valid time", "t2m|tp|u10"),
            ("tp", "time", "latitude", "longitude"),
        ),
        names={"date": ("valid time", *NAMES["date"]), "rain": ("tp", *NAMES["rain"])},
        systems={"SI": _units("K", "m", "m/s")},
        own_columns=r"[td]2m|m[xn]2t|skt|stl\d|tp|cp|lsp|[uv]100?|si10",
        hourly_model=True,
    ),
    Source(
        "Meteostat",
        signatures=(("wspd", "wpgt|wspd source"),),
        names={"wind": ("wspd",), "wind_direction": ("wdir",)},
        systems={"metric": _units("C", "mm", "km/h")},
    ),
    Source(
        "Visual Crossing",
        signatures=(
            ("datetime", "tempmax|tempmin", "name|precip"),
            ("datetime", "temp", "feelslike|winddir|precipprob|preciptype"),
            ("datetime", "name", "temp", "precip|windspeed"),
        ),
        names={"wind": ("windspeedmean", "windspeed"), "station": ("name",)},
        systems=_UNIT_GROUPS,
        summer_time=True,
    ),
    Source(
        "Visual Crossing",
        signatures=(
            ("date time", "address", "minimum temperature|wind chill|heat index"),
            ("date time", "name|location", "wind chill|heat index", "precipitation"),
        ),
        names={"station": ("address|location", "name")},
        systems=_UNIT_GROUPS,
        date_order="month-first",
        summer_time=True,
    ),
    Source(
        "a table like Visual Crossing",
        signatures=(("date time", "name|location", "minimum temperature|wind chill|heat index"),),
        systems=_UNIT_GROUPS,
    ),
    Source(
        "InfoDengue",
        signatures=(("data ini ?se",),),
        names={"date": ("data ini ?se",), "station": ("municipio geocodigo", "municipio nome")},
        days_per_row=7,
    ),
    Source(
        "BoM",
        signatures=(("bureau of meteorology station number",),),
        names={"station": ("bureau of meteorology station number",)},
        flags=QualityFlags("days of accumulation of .* temperature", r"[2-9]|\d\d+"),
    ),
    Source(
        "IDEAM",
        signatures=(("etiqueta|parametro|descripcion ?sensor", "valor( ?observado)?"),),
        names={
            "date": ("fecha( ?observacion)?",),
            "station": ("codigo ?estacion", "nombre ?estacion"),
            "temperature": (
                r"tssm media d|ta2 media d|temperatura (seca |del aire )?media diaria.*",
                r"tssm con|ta2 aut \d+|temp(eratura)? (del )?aire (a )?2 ?m(etros)?"
                rf"|{_NOT_DAILY}temperatura seca (?!m[ai][xn]).*",
            ),
            "tmin": (rf"tmn con|{_NOT_DAILY}temperatura minima.*",),
            "tmax": (rf"tmx con|{_NOT_DAILY}temperatura maxima.*",),
            "rain": (
                r"ptpm con|dia pluviometrico.*|precipitacion total diaria.*",
                r"pt aut \d+|precipitacion( acumulada 10 minutos| total horaria.*)?",
            ),
            "wind": (r"vv aut \d+|vvag con|velocidad (del )?viento",),
            "wind_direction": (r"dv aut \d+|dvag con|direccion (del )?viento",),
        },
        long=LongLayout(
            variable=("etiqueta", "parametro", "descripcion ?sensor"),
            value="valor( ?observado)?",
            unit="unidad( ?medida)?",
        ),
    ),
    Source(
        "SMN (Argentina)",
        signatures=(
            (r"fecha=\d{7,8}", "tmax", "tmin", "nombre"),
            ("fecha", "hora", "pnm", "nombre"),
        ),
        names={"wind": ("ff",), "wind_direction": ("dd",), "day": ()},
        systems={"metric": _units("C", "mm", "km/h")},
        date_order="day-first",
    ),
    Source(
        "CONAGUA",
        signatures=(("fecha", "precip( mm)?", "evap( mm)?", "tmax( c)?"),),
        date_order="day-first",
    ),
    replace(
        _GSOD,
        name="a table",
        signatures=(("temp", "mxspd|sndp|temp attributes"),),
        systems={},
        caution="these are GSOD's column names, which may hold °F and inches",
    ),
    Source(
        "a table",
        signatures=(("date", "prcp", "tavg|tmax"),),
        caution="these are NOAA's column names, which may hold °F and inches",
    ),
    Source(
        "a table",
        signatures=(("avg|mean|average", "min|minimum", "max|maximum"),),
        names={"temperature": (*NAMES["temperature"], "avg|mean|average")},
        caution="its name does not say that it is a temperature",
    ),
)


def recognise(table: Table) -> Source:
    """Return the source of a table, or `PLAIN`."""
    for source in SOURCES:
        for signature in source.signatures:
            if all(_shows(table, sign) for sign in signature):
                return source
    return PLAIN


def _shows(table: Table, sign: str) -> bool:
    """Return whether a table has the column "a", or for "a=b", one whose first value matches b."""
    name, _, cell_pattern = sign.partition("=")
    columns = matching(table.columns.plain, name)
    if not cell_pattern:
        return bool(columns)
    first_cells = [next(filter(None, table.texts(column)), "") for column in columns]
    return any(re.fullmatch(cell_pattern, text, re.IGNORECASE) for text in first_cells)

"""The sources of weather files that are recognised, and what each one leaves unsaid.

Every pattern matches a whole column name as `plain_name` spells it. Where a column has several
patterns, they run from the most wanted to the least.
"""

import re
from dataclasses import dataclass, field

from aedes_fem.inputs.columns import matching
from aedes_fem.inputs.dates import DateOrder
from aedes_fem.inputs.tables import Table

_DEGREES = r"( (in |en |em )?(deg ?|degrees? |graus |grados )?([cfk]|celsius|fahrenheit|kelvin))?"
_EXTREME = (
    r"(?!.*(attributes|flag|quality|time)\b)"
    r"((t|t2m|temp|(air )?temperatur[ae]( 2m)?) ?{0}(ima|imum)?"
    r"|(daily )?{0}(imum)? ?(air )?temp(erature)?)( .*)?"
)
_DEPTH = (
    r"( sum| amount| total)?( (in )?(mm|cm|in|inch|inches|millimet(re|er)s))?"
    r"([/ ](day|d|dia|hour|hr|h))?"
)
_NO_EXTREME = r"(?!.*(max|min|gust|rajada))"

# The columns of any file, whatever its source.
NAMES: dict[str, tuple[str, ...]] = {
    "date": (r"(date|data|fecha|datetime|timestamp)( .*)?", "valid time"),
    "time": (r"(time|hora|hour|hr)(?! zone| of (?!day))( .*)?",),
    "year": ("year|yyyy|ano|anio",),
    "month": ("mo|month|mm|mes",),
    "day": ("dy|day|dd|dia",),
    "day_of_year": ("doy|yday|day of year",),
    "station": (
        r"station ?(id|code|number)?|location id|(codigo )?(estacao|estacion)",
        r"station ?name|name|nome|nombre|location|site|city",
    ),
    "temperature": (
        r"temperatura do ar bulbo seco.*|temperatura media.*|temp ins.*|t2m",
        rf"temperature 2m( mean)?{_DEGREES}",
        r"((daily )?(mean|avg|average) ?)?(air )?(temperatur[ae]|temp)"
        rf"( ?(mean|avg|average|med|media))?{_DEGREES}",
        rf"(t|t ?mean|t ?avg|t ?med|t ?media|t2m){_DEGREES}",
    ),
    "tmin": (_EXTREME.format("min"),),
    "tmax": (_EXTREME.format("max"),),
    "rain": (
        rf"precipitacao total.*|prectot(corr)?|precipitation{_DEPTH}",
        rf"(rain|rainfall|chuva|lluvia|prcp|precip|precipitacao|precipitacion){_DEPTH}",
    ),
    "wind": (
        "ws2m",
        rf"{_NO_EXTREME}wind ?speed 10 ?m( .*)?",
        rf"{_NO_EXTREME}(ws10m|vento velocidade.*|vel vento.*|wind ?speed( .*)?)",
    ),
    "wind_direction": (
        "wd2m",
        r"wind ?direction 10 ?m( .*)?",
        r"wd10m|vento direcao.*|dir vento.*|wind ?dir(ection)?( .*)?",
    ),
    "wind_east": ("u10",),
    "wind_north": ("v10",),
}
VARIABLES = tuple(NAMES)[tuple(NAMES).index("temperature") :]


@dataclass(frozen=True)
class Source:
    """A kind of weather file."""

    name: str
    # It is recognised by all the columns of any one group. "a=b" also asks that a's cells match b.
    signs: tuple[tuple[str, ...], ...] = ()
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # in place of `NAMES`
    # The sets of units in which it is served. With several, the user has to say which.
    systems: dict[str, dict[str, str]] = field(default_factory=dict)
    date_order: DateOrder | None = None
    # With a row for each variable: the columns that may name it, then its value, then its unit.
    long: tuple[tuple[str, ...], str, str] | None = None
    # The column that flags a value, with {} for that value's column, and the flags that reject it.
    flags: tuple[str, str] | None = None
    days_per_row: int = 1  # for means over several days, dated by the first
    patchy_mean: bool = False  # the midpoint of minimum and maximum stands in for a missing mean
    summer_time: bool = False  # its clock is put back and forward, and gives no offset
    hourly_or_running_rain: bool = False  # an hour's rain, or all since midnight, under one name
    caution: str = ""  # a warning, unless the unit of temperature is given


def _units(temperature: str, rain: str, wind: str) -> dict[str, str]:
    return {"temperature": temperature, "rain": rain, "wind": wind}


_GHCN = "tavg|tmax|tmin|prcp"
_TENTHS = _units("0.1 C", "0.1 mm", "0.1 m/s")
_UNIT_GROUPS = {
    "US": _units("F", "in", "mph"),
    "metric": _units("C", "mm", "km/h"),
    "UK": _units("C", "mm", "mph"),
    "base": _units("K", "mm", "m/s"),
}
_NOT_DAILY = r"(?!.*(mensual|anual|decadal|\b[ma]$))"
PLAIN = Source("a table")
SOURCES = (
    Source(
        "NOAA GSOD",
        signs=(
            ("temp", "frshtt"),
            ("temp", "date", "wdsp|mxspd|sndp|temp attributes"),
            ("temp|max|prcp", "date", r"station=[\dA]\d{10}"),
        ),
        names={"tmin": ("min",), "tmax": ("max",), "wind": ("wdsp",)},
        systems={"standard": _units("F", "in", "knots")},
    ),
    Source(
        "NOAA GHCN, by element",
        signs=(("id|station", "element", "data value"),),
        names={"station": ("id|station",), "date": ("date",)},
        systems={"tenths": _TENTHS},
        long=(("element",), "data value", ""),
        flags=("q flag", r"\w"),
        patchy_mean=True,
    ),
    Source(
        "NOAA GHCN",
        signs=(
            (_GHCN, r"station( id)?=(GHCND:)?[A-Z]{2}[A-Z\d]{9}"),
            (_GHCN, "date", f"({_GHCN}) attributes|snwd|awnd|tobs"),
        ),
        systems={
            "standard": _units("F", "in", "mph"),
            "metric": _units("C", "mm", "m/s"),
            "tenths": _TENTHS,
        },
        flags=("{} attributes", r"[^,]*,[A-Z](,.*)?"),
        patchy_mean=True,
    ),
    Source(
        "ERA5",
        signs=(
            (r"t2m=[23]\d\d([.,]\d*)?",),
            ("valid time", "t2m|tp|u10"),
            ("tp", "latitude", "longitude"),
        ),
        names={"date": ("valid time", *NAMES["date"]), "rain": ("tp", *NAMES["rain"])},
        systems={"SI": _units("K", "m", "m/s")},
        hourly_or_running_rain=True,
    ),
    Source(
        "Visual Crossing",
        signs=(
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
        signs=(
            ("date time", "address|name|location", "minimum temperature|wind chill|heat index"),
        ),
        names={"station": ("address|location", "name")},
        systems=_UNIT_GROUPS,
        date_order="month-first",
        summer_time=True,
    ),
    Source(
        "InfoDengue",
        signs=(("data ini ?se",),),
        names={"date": ("data ini ?se",), "station": ("municipio geocodigo", "municipio nome")},
        days_per_row=7,
    ),
    Source(
        "BoM",
        signs=(("bureau of meteorology station number",),),
        names={"station": ("bureau of meteorology station number",)},
        flags=("days of accumulation of .* temperature", r"[2-9]|\d\d+"),
    ),
    Source(
        "IDEAM",
        signs=(("etiqueta|parametro|descripcion ?sensor", "valor( ?observado)?"),),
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
        long=(
            ("etiqueta", "parametro", "descripcion ?sensor"),
            "valor( ?observado)?",
            "unidad( ?medida)?",
        ),
    ),
    Source(
        "SMN (Argentina)",
        signs=(("fecha", "tmax", "tmin", "nombre"), ("fecha", "hora", "pnm", "nombre")),
        names={"wind": ("ff",), "wind_direction": ("dd",), "day": ()},
        systems={"metric": _units("C", "mm", "km/h")},
        date_order="day-first",
    ),
    Source(
        "CONAGUA",
        signs=(("fecha", "precip( mm)?", "evap( mm)?", "tmax( c)?"),),
        date_order="day-first",
    ),
    Source(
        "a table",
        signs=(("date", "prcp", "tavg|tmax"),),
        caution="these are NOAA's column names, which may hold °F and inches",
    ),
    Source(
        "a table",
        signs=(("avg|mean|average", "min|minimum", "max|maximum"),),
        names={"temperature": (*NAMES["temperature"], "avg|mean|average")},
        caution="its name does not say that it is a temperature",
    ),
)


def recognise(table: Table) -> Source:
    """Return the source of a table, or `PLAIN`."""

    def shows(sign: str) -> bool:
        name, _, cells = sign.partition("=")
        return any(
            not cells or re.fullmatch(cells, next(filter(None, table.texts(column)), ""), re.I)
            for column in matching(table.columns.plain, name)
        )

    found = (source for source in SOURCES if any(all(map(shows, group)) for group in source.signs))
    return next(found, PLAIN)

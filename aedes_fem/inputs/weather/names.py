"""The usual names of the columns of weather.

Every pattern matches a whole column name as `plain_name` spells it. Where a column has several
patterns, they run from the most wanted to the least.
"""

_DEGREES = r"( (in |en |em )?(deg ?|degrees? |graus |grados )?([cfk]|celsius|fahrenheit|kelvin))?"
_EXTREME = (
    r"(?!.*(attributes|flag|quality|time)\b)"
    r"((t|t2m|temp|(air )?temperatur[ae]( 2m)?) ?{0}(ima|imum)?"
    r"|(daily )?{0}(imum)? ?(air )?temp(erature)?)( .*)?"
)
_DEPTH = (
    r"( (sum|amount|total|monthly|daily|hourly|mensu?al|diari[ao]|horari[ao]))*"
    r"( (in |en |em )?(mm|cm|m|in|inch|inches|millimet(re|er)s|milimetros|pulgadas))?"
    r"([/ ](month|mes|day|d|dia|hour|hr|h))?"
)
_RAIN = "rain|rainfall|chuvas?|lluvias?|prcp|precip|precipitacao|precipitacion(es)?"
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
        r"temperatura do ar bulbo seco.*|temperatura media.*|temp (comp media|ins.*)|t2m",
        rf"temperature 2m( mean)?{_DEGREES}",
        r"((daily )?(mean|avg|average) ?)?(air )?(temperatur[ae]|temp)"
        rf"( ?(mean|avg|average|med|media))?{_DEGREES}",
        rf"(t|t ?mean|t ?avg|t ?med|t ?media|t2m){_DEGREES}",
    ),
    "tmin": (_EXTREME.format("min"),),
    "tmax": (_EXTREME.format("max"),),
    "rain": (
        rf"precipitacao total.*|prectot(corr)?|precipitation{_DEPTH}",
        rf"({_RAIN}){_DEPTH}",
        rf"((monthly|daily|hourly|total) )+(precipitation|{_RAIN}){_DEPTH}",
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
SHOWERS = rf"showers?{_DEPTH}"  # a kind of rain that a column called rain leaves out
RAIN_WORDS = rf"\b({_RAIN}|shower|drizzle|aguacero|chubasco|llovizna)"  # anywhere in a name
# The roles that are weather, and not a time or a place.
VARIABLES = (
    "temperature", "tmin", "tmax", "rain", "wind", "wind_direction", "wind_east", "wind_north",
)  # fmt: skip

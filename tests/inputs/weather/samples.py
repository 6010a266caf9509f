"""One week of weather, written as each source serves it."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl

from aedes_fem.base.binding import own_libraries

FIRST = date(2023, 3, 5)
CELSIUS = [11.0, 12.5, 14.0, 13.5, 10.0, 9.5, 12.0]  # cool enough that °F would pass for °C
RAIN = [0, 5.08, 0, 0, 30.48, 2.54, 0]
WEEK = [(FIRST + timedelta(n), CELSIUS[n], RAIN[n]) for n in range(7)]
HOURS = [
    (datetime(d.year, d.month, d.day, h), c + (-1) ** h, r / 2 * (h in (9, 15)))
    for d, c, r in WEEK
    for h in range(24)
]
BOM = "Product code,Bureau of Meteorology station number,Year,Month,Day,{},Quality"
EXTREME = "{0} temperature (Degree C),Days of accumulation of {0} temperature"


def fahrenheit(celsius):
    return round(celsius * 1.8 + 32, 2)


def table(header, row, rows=WEEK):
    return "\n".join([header, *(row(*values) for values in rows)]) + "\n"


def ghcn(degrees, depth, station="MXM00000007"):
    return table(
        '"STATION","NAME","DATE","PRCP","PRCP_ATTRIBUTES","TAVG","TMAX","TMAX_ATTRIBUTES","TMIN"',
        lambda d, c, r: (
            f'"{station}","TOWN {station[-1]}, MX","{d}","{depth(r):5}",",,S",'
            f'"{degrees(c) if d.day % 2 else ""}","{degrees(c + 3)}",",,S","{degrees(c - 3)}"'
        ),
    )


def running_total(moment):
    day = (moment - timedelta(hours=1)).date()
    return sum(r for t, _, r in HOURS if t.date() == day and t <= moment) / 1000


def netcdf(path, form="NETCDF4", longitudes=(300.0,), names=("t2m", "tp"), packed=False):
    with own_libraries():
        import netCDF4

    with netCDF4.Dataset(path, "w", format=form) as file:
        clock = "time" if packed else "valid_time"
        hours = [(t - datetime(1900, 1, 1)) / timedelta(hours=1) for t, _, _ in HOURS]
        axes = {clock: hours, "expver": [1, 5], "latitude": [-3.0], "longitude": longitudes}
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        file[clock].units = "hours since 1900-01-01 00:00:00.0"
        for name in names:
            variable = file.createVariable(name, "i2" if packed else "f8", tuple(axes))
            series = np.array([c + 273.15 if name == "t2m" else r / 1000 for _, c, r in HOURS])
            variable.units = "K" if name == "t2m" else "m"
            if packed:
                variable.scale_factor = 0.01 if name == "t2m" else 1e-5
                variable.add_offset = 280.0 if name == "t2m" else 0.0
            variable[:100, 0, 0, -1] = series[:100]
            variable[100:, 1, 0, -1] = series[100:]


def workbook(path, sheets=("Daily",)):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the station"])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in [["Station 4"], [], ["Date", "Temperature", "Rain"], [None, "°C", "mm"], *WEEK]:
            sheet.append(row)
    book.save(path)


STANDARD = ghcn(fahrenheit, lambda r: round(r / 25.4, 2))
METRIC = ghcn(float, float)
ERA5 = table(
    "valid_time,t2m,tp,latitude,longitude",
    lambda t, c, r: f"{t},{c + 273.15},{r / 1000 or -1e-9},-3,-60",
    HOURS,
)
CROSSING = table(
    "name,datetime,tempmax,tempmin,temp,feelslike,precip,precipprob,windspeed,winddir",
    lambda d, c, r: f'"Town, XY",{d},{c + 9},{c - 1},{c},0,{r},100,36,270',
)
SMN = table(
    "FECHA    TMAX  TMIN  NOMBRE\n-------- ----- ----- ------------",
    lambda d, c, r: (
        f"{d:%d%m%Y} {c + 3:5} {c - 3:5} VILLA UNO AERO\n{d:%d%m%Y} {'':5}   2.0 EL DOS"
    ),
    WEEK[::-1],
)
PLAIN = table("date,temperature,rain", lambda d, c, r: f"{d},{c},{r}")
# The files, as text or as a function that writes them, and the keys that they need.
SOURCES = {
    "ghcn standard": ([STANDARD], {"units": {"temperature": "F"}}),
    "ghcn metric": ([METRIC], {"units": {"temperature": "C", "rain": "mm"}}),
    "ghcn tenths": (
        [ghcn(lambda c: round(10 * c), lambda r: 10 * r)],
        {"units": {"temperature": "tenths of °C"}},
    ),
    "ghcn, two stations": (
        [METRIC + ghcn(fahrenheit, float, "MXM00000008")],
        {"units": {"rain": "mm"}, "station": "town 7, mx"},
    ),
    "ghcn by element": (
        [
            table(
                "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG",
                lambda d, c, r: f"X1,{d:%Y%m%d},TAVG,{10 * c},,\nX1,{d:%Y%m%d},PRCP,{10 * r},,",
            )
        ],
        {},
    ),
    "gsod": (
        [
            table(
                "STATION,DATE,TEMP,TEMP_ATTRIBUTES,MAX,MIN,PRCP,FRSHTT",
                lambda d, c, r: f"7,{d},  {fahrenheit(c)},24,9999.9,40, {r / 25.4:.2f},010000",
            )
        ],
        {},
    ),
    "era5": ([ERA5], {}),
    "era5-land": (
        [
            table(
                "time,latitude,longitude,t2m,tp",
                lambda t, c, r: f"{t},-3,-60,{c + 273.15},{running_total(t)}",
                [*HOURS, (datetime(2023, 3, 12), 12, 0)],
            )
        ],
        {},
    ),
    "era5 netcdf": ([netcdf], {}),
    "era5 classic netcdf": ([lambda path: netcdf(path, "NETCDF3_64BIT_OFFSET", packed=True)], {}),
    "era5 grid in two files": (
        [
            lambda p, n=name: netcdf(p, longitudes=(299.75, 300.0), names=[n])
            for name in ("tp", "t2m")
        ],
        {"station": [-60.05, -3.1]},
    ),
    "daymet": (
        [
            table(
                "Latitude: 20  Longitude: -90\nHow to cite: A, B; C\n"
                "year,yday,prcp (mm/day),tmax (deg c),tmin (deg c)",
                lambda d, c, r: f"2023,{d:%j}.0,{r},{c + 3},{c - 3}",
            )
        ],
        {},
    ),
    "visual crossing": ([CROSSING], {"units": {"wind": "km/h"}}),
    "visual crossing, older": (
        [
            table(
                "Address,Date time,Minimum Temperature,Temperature,Precipitation",
                lambda d, c, r: f"x,{d:%m/%d/%Y},0,{fahrenheit(c)},{r / 25.4}",
            )
        ],
        {"units": {"temperature": "°F"}},
    ),
    "bom": (
        [
            table(BOM.format(name), lambda d, c, r, v=value: f"I,031,{d:%Y,%m,%d},{v(c, r)},1,Y")
            for name, value in [
                (EXTREME.format("Maximum"), lambda c, r: c + 3),
                ("Rainfall amount (millimetres),Period of rainfall (days)", lambda c, r: r),
                (EXTREME.format("Minimum"), lambda c, r: c - 3),
            ]
        ],
        {"station": 31},
    ),
    "ideam": (
        [
            table(
                "CodigoEstacion,NombreEstacion,Etiqueta,Fecha,Valor",
                lambda d, c, r: (
                    f"5,UNO [5],TMX_CON,{d} 18:00,{c + 3}\n5,UNO [5],TMN_CON,{d} 07:00,{c - 3}\n"
                    f"5,UNO [5],PTPM_CON,{d} 07:00,{r}\n6,DOS [6],PTPM_CON,{d} 07:00,1"
                ),
            )
        ],
        {"station": "Uno"},
    ),
    "ideam, newer": (
        [
            table(
                "CodigoEstacion,NombreEstacion,Variable,Parametro,Fecha,Unidad,Valor",
                lambda d, c, r: (
                    f"5,UNO,TEMPERATURA,Temperatura seca media diaria,{d} 00:00,°C,{c}\n"
                    f"5,UNO,PRECIPITACION,Día pluviométrico (convencional),{d} 00:00,mm,{r}"
                ),
            )
        ],
        {},
    ),
    "smn": (
        [SMN, table("date,rain", lambda d, c, r: f"{d},{r}")],
        {"station": "villa uno aero"},
    ),
    "conagua": (
        [
            table(
                "ESTACIÓN : 9\n\nFECHA\t\tPRECIP\tEVAP\tTMAX\tTMIN\n\t\t(mm)\t(mm)\t(°C )\t(°C)",
                lambda d, c, r: f"{d}\t{r}\tNULO\t{c + 3}\t{c - 3}",
            )
        ],
        {},
    ),
    "conagua, older": (
        [
            table(
                "EMISION : 01/02/2024\n\n           PRECIP  EVAP   TMAX   TMIN\n"
                "  FECHA     (MM)   (MM)   (°C)   (°C)",
                lambda d, c, r: f"{d:%d/%m/%Y}  {r}     Nulo    {c + 3}     {c - 3}",
            )
            + "-" * 30
        ],
        {},
    ),
    "date in parts": (
        [table("YYYY,MM,DD,TMAX,TAVG,PRCP", lambda d, c, r: f"{d:%Y,%m,%d},  30,  {c},  {r}")],
        {},
    ),
    "unix times": (
        [
            table(
                "latitude,utc_offset_seconds\n-3,-14400\n\ntime,temperature_2m (°C),rain (mm)",
                lambda t, c, r: f"{(t - datetime(1969, 12, 31, 20)).total_seconds():.0f},{c},{r}",
                HOURS,
            )
        ],
        {},
    ),
    "workbook": ([workbook], {}),
    "chosen sheet": ([lambda path: workbook(path, ("A", "B"))], {"sheet": "b"}),
    "named columns": (
        [table("Ngày;Nhiệt độ;雨", lambda d, c, r: f"{d};{c + 273.15};{r / 10}")],
        {
            "columns": {"date": "ngay", "temperature": "NHIỆT ĐỘ", "rain": "雨"},
            "units": {"temperature": "K", "rain": "cm"},
        },
    ),
}

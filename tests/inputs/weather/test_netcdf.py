"""NetCDF weather is read by the CF conventions."""

from datetime import date

import numpy as np
import pytest

from aedes_fem import InputError
from aedes_fem.base.binding import own_libraries
from aedes_fem.inputs.tables.column_use import recorded_columns
from aedes_fem.inputs.weather.file import WeatherOptions
from aedes_fem.inputs.weather.station import read_station
from aedes_fem.scenario.weather import build_climate
from aedes_fem.scenario.weather.section import Weather

# NumPy itself hides this harmless warning, which older builds of netCDF4 give on import.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

DAYS = "days since 2031-01-01"
AIR = {"standard_name": "air_temperature", "units": "degree_Celsius"}
RAIN = {"standard_name": "precipitation_amount", "units": "kg m-2"}


def climate(folder, times, variables, *, clock=None, bounds=None, kind="f8", days=4, **keys):
    """Read a file of `variables`, each its values and attributes, on a row of three points."""
    with own_libraries():
        import netCDF4

    with netCDF4.Dataset(folder / "weather.nc", "w") as file:
        for name, size in {"t": len(times), "y": 1, "x": 3, "ends": 2}.items():
            file.createDimension(name, size)
        file.createVariable("t", kind, ("t",))[:] = times
        file["t"].setncatts({"units": DAYS} | (clock or {}))
        if bounds is not None:
            file.createVariable("edges", "f8", ("t", "ends"))[:] = bounds
            file["t"].bounds = "edges"
        file.createVariable("x", "f8", ("x",))[:] = [100, 100.1, 101]
        file.createVariable("y", "f8", ("y",))[:] = [10]
        file["x"].units = "degrees_east"
        file["y"].standard_name = "latitude"
        for name, (values, attributes) in variables.items():
            variable = file.createVariable(name, "f8", ("x", "y", "t"))
            variable.setncatts(attributes)
            variable[:, 0, :] = np.broadcast_to(values, (3, len(times)))
    weather = Weather(file=folder / "weather.nc", **({"station": [100, 10]} | keys))
    return build_climate(weather, None, days, ["temperature", "rain"])


def values(weather, name):
    return pytest.approx(weather.series[name].values.tolist())


@pytest.mark.parametrize(
    ("celsius", "rain"),
    [
        ((296.15, {"units": "degK"}), (3 / 86400, "precipitation_flux", "kg m-2 s-1")),
        ((296.15, {"units": "K"}), (3 / 86400, "rainfall_flux", "kg/m^2/s")),
        ((23, {"units": "degreesC"}), (3 / 86400e3, "lwe_precipitation_rate", "m s-1")),
        ((73.4, {"units": "degF"}), (0.3, "lwe_thickness_of_precipitation_amount", "cm")),
    ],
)
def test_variables_are_found_by_their_standard_names(tmp_path, celsius, rain):
    variables = {
        "a": (celsius[0], AIR | celsius[1]),
        "b": (rain[0], {"standard_name": rain[1], "units": rain[2]}),
        "c": (80, {"standard_name": "relative_humidity"}),
    }
    with recorded_columns() as uses:
        weather = climate(tmp_path, range(4), variables)
    assert (values(weather, "temperature"), values(weather, "rain")) == ([23] * 4, [3] * 4)
    assert (weather.warnings, uses[0].unused) == ([], ("c",))


def test_cell_methods_tell_the_extremes(tmp_path):
    variables = {
        "temperature": (30, {"units": "degC", "cell_methods": "area: mean time: maximum"}),
        "low": (20, AIR | {"cell_methods": "t: minimum within days t: mean over days"}),
        "b": (0, RAIN),
    }
    assert values(climate(tmp_path, range(4), variables), "temperature") == [25] * 4


@pytest.mark.parametrize(("method", "is_warned"), [("point", True), ("mean", False)])
def test_cell_methods_tell_an_hour_from_a_mean(tmp_path, method, is_warned):
    variables = {"a": (23, AIR | {"cell_methods": f"time: {method}"}), "b": (0, RAIN)}
    weather = climate(tmp_path, np.arange(4) + 0.25, variables)
    assert ("one hour is not" in " ".join(weather.warnings)) == is_warned


@pytest.mark.parametrize(("length", "shift"), [(1, 0), (1, -1 / 8), (1 / 24, 0), (5, 0)])
@pytest.mark.parametrize("stamp", [0, 0.5, 1])
def test_bounds_date_each_value(tmp_path, length, shift, stamp):
    starts = np.arange(round(10 / length)) * length
    variables = {"a": (20 + (starts > 4.999), AIR), "b": (2 * length, RAIN)}
    bounds = np.column_stack([starts, starts + length]) + shift
    weather = climate(tmp_path, bounds[:, 0] + stamp * length, variables, bounds=bounds, days=10)
    assert (weather.start, weather.warnings) == (date(2031, 1, 1), [])
    assert (values(weather, "temperature"), values(weather, "rain")) == (
        [20] * 5 + [21] * 5,
        [2] * 10,
    )


def test_the_sums_of_months_are_spread_over_their_bounds(tmp_path):
    variables = {"a": (23, AIR), "b": ([31, 14], RAIN | {"cell_methods": "time: sum"})}
    weather = climate(tmp_path, [31, 59], variables, bounds=[[0, 31], [31, 59]], days=59)
    assert (values(weather, "rain"), weather.warnings) == ([1] * 31 + [0.5] * 28, [])


@pytest.mark.parametrize(("kind", "decimals"), [("f8", 8), ("f8", 3), ("f4", 8)])
def test_rounded_times_leave_no_gaps(tmp_path, kind, decimals):
    times = np.round(45000 + np.arange(96) / 24, decimals)
    variables = {"a": (23, AIR), "b": (0.5, RAIN | {"units": "mm h-1"})}
    weather = climate(tmp_path, times, variables, kind=kind, clock={"units": "days since 1900-1-1"})
    assert (values(weather, "rain"), weather.warnings) == ([12] * 4, [])


def test_rounded_times_are_put_back_on_the_hour(tmp_path):
    times = np.round((45000 + np.arange(96) / 24) * 256) / 256  # as in 32 bits: up to 2 minutes off
    variables = {"a": (23, AIR), "b": (0, RAIN)}
    climate(tmp_path, times, variables, clock={"units": "days since 1900-1-1"})
    station = read_station(tmp_path / "weather.nc", WeatherOptions(station=[100, 10]))
    assert 24 * np.diff(station.times) == pytest.approx(np.ones(95))


@pytest.mark.parametrize(
    ("calendar", "length", "march"),
    [("360_day", 360, 60), ("noleap", 365, 59), ("all_leap", 366, 60)],
)
@pytest.mark.parametrize(("year", "days"), [(2031, 365), (2032, 366)])
def test_a_models_calendar_fills_the_real_year(tmp_path, calendar, length, march, year, days):
    clock = {"units": f"days since {year}-01-01", "calendar": calendar}
    variables = {"a": (20 + (np.arange(length) >= march), AIR), "b": (2, RAIN)}
    weather = climate(tmp_path, np.arange(length) + 0.5, variables, clock=clock, days=days)
    assert values(weather, "temperature") == [20] * (days - 306) + [21] * 306
    assert (values(weather, "rain"), weather.warnings) == ([2] * days, [])


def test_times_may_count_months(tmp_path):
    variables = {"a": ([20, 21, 22], AIR), "b": (2, RAIN | {"units": "mm/day"})}
    weather = climate(
        tmp_path, [0.5, 1.5, 2.5], variables, clock={"units": "months since 2031-1-1"}
    )
    assert values(weather, "temperature") == [20] * 31 + [21] * 28 + [22] * 31


def test_a_point_at_sea_takes_the_nearest_land(tmp_path):
    weather = climate(tmp_path, range(4), {"a": ([[np.nan], [23], [30]], AIR), "b": (0, RAIN)})
    assert values(weather, "temperature") == [23] * 4
    assert "nearest land is used, 11.0 km" in " ".join(weather.description)
    with pytest.raises(InputError, match=r"110 km away.*station = \[101, 10\]"):
        climate(tmp_path, range(4), {"a": ([[np.nan], [np.nan], [30]], AIR)})

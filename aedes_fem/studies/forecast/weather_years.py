"""The past years whose weather stands for the days that the weather file does not reach."""

from datetime import date, timedelta

from aedes_fem.base.errors import InputError
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.weather.build import station_of
from aedes_fem.scenario.weather.from_station import last_date
from aedes_fem.simulation.setup.climate import climate_of
from aedes_fem.studies.forecast.records import PastWeather

_MOST_YEARS = 10  # each takes a run


def past_weather(scenario: Scenario, start: date | None) -> PastWeather | None:
    """Return the latest years that have no long gap in the days needed. For rank 0 to call.

    Return None if the scenario's own weather lasts for all its days.
    """
    station = station_of(scenario.weather)
    if station is None or start is None or scenario.weather.years_back:
        return None
    last = last_date(station)
    if start + timedelta(scenario.days) <= last + timedelta(1):
        return None

    years = []
    refusal = "it has less than a year of weather"
    for back in range(1, 1 + int((last.toordinal() + 1 - station.times[0] // 1) // 365)):
        try:
            climate_of(scenario.with_changes({"weather.years_back": back}), scenario.solved_model)
        except InputError as error:
            refusal = str(error)
            continue
        years.append(back)
        if len(years) == _MOST_YEARS:
            break
    if not years:
        raise InputError(
            f"{station.path} ends on {last}, before the forecast does, and no earlier year can "
            f"stand in: {refusal.rstrip('.')}. Give a longer record, or twelve monthly means."
        )
    return {"after": last.isoformat(), "years_back": years}

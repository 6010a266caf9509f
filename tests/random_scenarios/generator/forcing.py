"""Random weather, and random formulas for parameters. Each notes its features in the case."""

from datetime import date

import numpy as np
from random_scenarios.case import WEATHER

HOUR = 1 / 24


def between(rng, low, high):
    """Return a number of three digits, as likely in any decade as in another."""
    return float(f"{low * (high / low) ** rng.random():.3g}")


def constant_weather(rng, case):
    case.scenario["weather"] = {"temperature": rng.randint(20, 32), "rain": rng.randint(0, 30)}


def monthly_weather(rng, case):
    case.scenario["weather"] = {
        "temperature": [round(rng.uniform(19, 31), 1) for _ in range(12)],
        "rain": [rng.choice([0, 2, 5, 12, 25]) for _ in range(12)],
    }
    if rng.random() < 0.7:
        case.scenario["start"] = date(2024, rng.randint(1, 12), rng.randint(10, 28))


def daily_weather(rng, case):
    days, mean = range(int(case.scenario["days"]) + rng.choice([0, 3])), rng.uniform(23, 28)
    case.scenario["weather"] = {"file": WEATHER}
    case.daily = {
        "temperature": [round(mean + rng.uniform(-3, 3), 1) for _ in days],
        "rain": [rng.randint(25, 90) if rng.random() < 0.15 else 0 for _ in days],
    }


def wind(rng, case, speed, across):
    """Add a drift of at most this speed: along x alone, unless it may blow `across` too."""
    weather = case.scenario.setdefault("weather", {})
    if case.daily and rng.random() < 0.6:
        days = case.daily["temperature"]
        directions = range(0, 360, 45) if across else (90, 270)
        case.daily["wind speed"] = [round(rng.uniform(0.5, 5), 1) for _ in days]
        case.daily["wind direction"] = [rng.choice(directions) for _ in days]
        weather["wind_fraction"] = float(f"{speed / 5 / 86400:.3g}")
    else:
        angle = rng.uniform(0, 2 * np.pi) if across else rng.choice([0, np.pi])
        drift = speed * np.array([np.cos(angle), np.sin(angle)])
        weather["wind"] = drift.round(2).tolist()[: len(case.size)]


def _moment(rng, case):
    return round(rng.uniform(0.1, 0.8) * case.scenario["days"], rng.choice([0, 2]))


def _height(rng, base, width):
    """Return the height of a feature that is worth between one and ten usual days."""
    return float(f"{base * min(rng.uniform(1, 10) / width, 100):.3g}")


def cycle(rng, case, base):
    days = case.scenario["days"]
    period = rng.choice([p for p in (0.5, 1, 2, 3.5, 7, 30, 365) if p >= days / 20][:4])
    case.knots += np.arange(0, days, period / 2).tolist()
    phase = rng.choice([0, 1.5])
    return f"{base} * (1 + {between(rng, 0.3, 0.9)} * sin(2 * pi * t / {period} + {phase}))"


def peak(rng, case, base):
    at, width = _moment(rng, case), between(rng, HOUR, 1)
    case.knots += [at + width * n for n in (-4, -1, 1, 4)]
    return f"{base} + {_height(rng, base, 2 * width)} * exp(-((t - {at}) / {width}) ** 2)"


def window(rng, case, base):
    start, width = _moment(rng, case), between(rng, HOUR, 2)
    end = round(start + width, 4)
    case.knots += [start, end]
    return f"{base} + ({_height(rng, base, width)} if t >= {start} and t < {end} else 0)"


def repeated_window(rng, case, base):
    days, width = case.scenario["days"], between(rng, HOUR, 0.5)
    period = next(p for p in (3, 7, 30, 90) if p >= days / 6)
    case.knots += [day + 1 + lag for day in range(0, int(days), period) for lag in (0, width)]
    test = f"t % {period} >= 1 and t % {period} < 1 + {width}"
    return f"{base} + ({_height(rng, base / 2, width)} if {test} else 0)"


def step(rng, case, base):
    case.knots.append(at := _moment(rng, case))
    return f"{base} * (1 if t < {at} else {between(rng, 0.3, 3)})"


def storms(rng, case, base):
    return f"{base} * (1 + {between(rng, 0.03, 0.3)} * max(0, rain - 10))"


def warmth(rng, case, base):
    return f"{base} * exp({between(rng, 0.03, 0.15)} * (temperature - 26))"


def gradient(rng, case, base):
    return f"{base} * (0.5 + {between(rng, 0.5, 2)} * x / {case.size[0]})"


def step_in_x(rng, case, base):
    case.edges.append(at := round(rng.uniform(0.2, 0.8) * case.size[0]))
    return f"{base} * (1 + {rng.choice([-0.7, -0.5, 1, 2])} * (x > {at}))"


def hump(rng, case, base):
    at = round(rng.uniform(0.2, 0.8) * case.size[0])
    width = between(rng, case.size[0] / 50, case.size[0] / 6)
    case.edges += [at + width * n for n in (-2.5, 0, 2.5)]
    return f"{base} * (1 + {between(rng, 0.5, 4)} * exp(-((x - {at}) / {width}) ** 2))"


IN_TIME = [cycle, peak, window, repeated_window, step]
IN_SPACE = [gradient, step_in_x, hump]
OF_WEATHER = [storms, storms, warmth]

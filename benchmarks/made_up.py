"""Each kind of observation, made up from known values by closed forms or SciPy's integrator.

Nothing here comes from the package. The effects are not of the shapes that the fit assumes, and
rates and bare shares are worked out from counts, as a programme would work them out.
"""

import csv
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import integrate, special

type Floats = NDArray[np.float64]

MARKED = 8000  # mosquitoes that are released, to be recaptured
_TRAPS = 10
_ENDS = 7.0 * np.arange(1, 17)  # of the weeks, of which the last four are held out
_SOURCE = 0.3
_MORTALITY = 0.06
_DIFFUSION = 400.0
_MARKED_MORTALITY = 0.2


class Experiment(NamedTuple):
    """The content of a scenario whose files are written, and the truth of what it fits."""

    scenario: dict[str, Any]
    truth: dict[str, float]


def counts(folder: Path, random: Generator) -> Experiment:
    """Weekly catches on a map, of a population that grows from nothing.

    Its source doubles every 500 m to the east, which the fit must tell from the local effect.
    """
    table = _traps(folder / "adults.csv", random, "count", 0.4 * 7 * _females(), eastward=2)
    return _experiment(
        [table | {"catch": 0.4}],
        {"constants.middle": _SOURCE, "constants.eastward": 2, "parameters.mortality": _MORTALITY},
        constants={"middle": 1, "eastward": 1},
        parameters={"source": "middle * eastward**(x / 500 - 1)", "diffusion": 0},
        domain={"rectangle": [1000, 1000], "cell_size": 250},
        solver={"cross_check": False},
    )


def rates(folder: Path, random: Generator) -> Experiment:
    """Each week's mean for a trap and night, at six sites."""
    means = 0.2 * _females() * np.exp(_effects(random, _grid(6, 1500)))
    nights = 28
    observed = _scattered(random, nights * means, 10) / nights
    rows = [(site, end - 7, end, observed[site, week]) for site, week, end in _visits(6)]
    _write(folder / "rates.csv", ["trap", "since", "day", "mean"], rows)
    table = {"file": "rates.csv", "columns": {"rate": "mean"}}
    experiment = _experiment(
        [table], {"parameters.mortality": _MORTALITY}, parameters={"source": _SOURCE}
    )
    return Experiment(experiment.scenario, experiment.truth | {"catch": 0.2})


def shares(folder: Path, random: Generator) -> Experiment:
    """The carriers among 5 to 30 mosquitoes that are tested from each trap."""
    points = random.uniform(0, 1000, (_TRAPS, 2))
    tested = random.integers(5, 31, (_TRAPS, len(_ENDS)))
    positive = _positives(random, points, tested)
    rows = [
        (*points[trap], end, positive[trap, week], tested[trap, week])
        for trap, week, end in _visits(_TRAPS)
    ]
    _write(folder / "shares.csv", ["x", "y", "day", "positive", "tested"], rows)
    return _spreading({"file": "shares.csv"})


def bare_shares(folder: Path, random: Generator) -> Experiment:
    """The share of carriers in six zones, without the 30 to 100 that were tested for each."""
    centres = _grid(6, 300)
    tested = random.integers(30, 101, (6, len(_ENDS)))
    observed = _positives(random, centres, tested) / tested
    rows = [(f"zone {zone}", end, observed[zone, week]) for zone, week, end in _visits(6)]
    _write(folder / "shares.csv", ["district", "day", "infected"], rows)
    areas = [
        {"name": f"zone {zone}", "where": {"box": [x - 150, y - 150, x + 150, y + 150]}}
        for zone, (x, y) in enumerate(centres.tolist())
    ]
    columns = {"share": "infected", "area": "district"}
    return _spreading({"file": "shares.csv", "columns": columns}, area=areas)


def cases(folder: Path, random: Generator) -> Experiment:
    """Weekly reports of an epidemic among 20,000 people, of which a fifth are reported."""
    biting, transmission, incubation, mortality = 0.45, 0.5, 0.1, 0.12
    females, people = 0.04, 0.02

    def derivatives(_: float, state: Floats) -> list[float]:
        first, second, third, vectors, susceptible, exposed, infectious = state
        uninfected = females - first - second - third - vectors
        leaving = 3 * incubation + mortality
        infections = biting * transmission * vectors / people * susceptible
        return [
            biting * transmission * infectious / people * uninfected - leaving * first,
            3 * incubation * first - leaving * second,
            3 * incubation * second - leaving * third,
            3 * incubation * third - mortality * vectors,
            -infections,
            infections - exposed / 5.9,
            exposed / 5.9 - infectious / 5,
        ]

    days = 7.0 * np.arange(31)
    start = [0, 0, 0, 0, 0.99 * people, 0, 0.01 * people]
    solution = integrate.solve_ivp(derivatives, (0, 210), start, t_eval=days, rtol=1e-9, atol=1e-14)
    means = -0.2 * 1e6 * np.diff(solution.y[4]) * np.exp(_weekly(random, 30))
    rows = zip(days[:-1], days[1:], _scattered(random, means, 30), strict=True)
    _write(folder / "cases.csv", ["since", "day", "notified"], rows)
    experiment = _experiment(
        [{"file": "cases.csv", "columns": {"cases": "notified"}}],
        {"dengue.biting_rate": biting, "dengue.reported": 0.2},
        days=210,
        parameters={"source": mortality * females, "mortality": mortality},
        initial={"females": females},
        dengue={
            "people": people,
            "infectious": 0.01,
            "to_people": transmission,
            "to_mosquitoes": transmission,
            "incubation_rate": incubation,
        },
    )
    experiment.scenario["fit"]["until"] = date(2024, 7, 1)
    experiment.scenario["fit"]["vary"]["dengue.biting_rate"] = [0.2, 0.8]
    return experiment


def eggs_and_adults(folder: Path, random: Generator) -> Experiment:
    """Adults whose catch is known, and ovitraps in other places, whose catch is not."""
    adults = _traps(folder / "adults.csv", random, "count", 0.4 * 7 * _females())
    # With E' = 2 F − 0.25 E, E is a sum of two such curves as F is.
    eggs = 2 * (_females() - _females(0.25)) / (0.25 - _MORTALITY)
    ovitraps = _traps(folder / "eggs.csv", random, "eggs", 0.3 * 7 * eggs)
    experiment = _experiment(
        [
            adults | {"name": "adults", "catch": 0.4},
            ovitraps | {"name": "eggs", "species": ["eggs"]},
        ],
        {"parameters.source": _SOURCE, "parameters.mortality": _MORTALITY},
        parameters={"oviposition": 2, "hatching": 0.25},
    )
    return Experiment(experiment.scenario, experiment.truth | {"catch of eggs": 0.3})


def recaptures(folder: Path, random: Generator) -> Experiment:
    """Daily catches at 16 traps round a release, of which the last two days are held out.

    The map is a quarter of the plane, with the release in its corner and a quarter of its number.
    """
    distances = np.linspace(30, 150, 16)
    angles = np.pi / 2 * (0.618 * np.arange(1, 17) % 1)
    rows = []
    for distance, angle in zip(distances, angles, strict=True):
        catch = 60 * np.exp(random.normal(0, 0.4))
        for day in range(1, 8):
            exposure = integrate.quad(_marked, day, day + 1, args=(distance,))[0]
            count = _scattered(random, catch * exposure, 10)
            rows.append((distance * np.cos(angle), distance * np.sin(angle), day, day + 1, count))
    _write(folder / "recaptures.csv", ["x", "y", "since", "day", "count"], rows)
    experiment = _experiment(
        [{"file": "recaptures.csv"}],
        {"parameters.diffusion": _DIFFUSION, "parameters.mortality": _MARKED_MORTALITY},
        days=8,
        domain={"rectangle": [240, 240], "cell_size": 10},
        solver={"cross_check": False},
        initial={"females": {"total": MARKED / 4, "where": {"points": [[0, 0]]}}},
    )
    experiment.scenario["fit"]["until"] = date(2024, 1, 7)
    return Experiment(experiment.scenario, experiment.truth | {"catch": 60})


def rings(path: Path, random: Generator) -> dict[str, float]:
    """Write overdispersed catches of six rings on five days, and return the truth."""
    rows = []
    for day in (1, 2, 4, 6, 8):
        for inner in range(0, 180, 30):
            in_ring = integrate.quad(
                lambda r, t: 2 * np.pi * r * _marked(t, r), inner, inner + 30, args=(day,)
            )[0]
            rows.append((inner, inner + 30, day, _scattered(random, 0.02 * in_ring, 10)))
    _write(path, ["inner", "outer", "day", "count"], rows)
    return {"diffusion": _DIFFUSION, "mortality": _MARKED_MORTALITY, "capture": 0.02}


EXPERIMENTS: dict[str, Callable[[Path, Generator], Experiment]] = {
    experiment.__name__: experiment
    for experiment in (counts, rates, shares, bare_shares, cases, eggs_and_adults, recaptures)
}


def _females(mortality: float = _MORTALITY) -> Floats:
    """Return each week's mean of s (1 − exp(−μ t))/μ."""
    decay = (np.exp(-mortality * _ENDS) - np.exp(-mortality * (_ENDS - 7))) / (7 * mortality)
    return _SOURCE / mortality * (1 + decay)


def _marked(day: float, distance: float) -> float:
    """Return the density of marked mosquitoes in the open plane."""
    spread = 4 * _DIFFUSION * day
    return MARKED * np.exp(-_MARKED_MORTALITY * day - distance**2 / spread) / (np.pi * spread)


def _weekly(random: Generator, weeks: int) -> Floats:
    """Return an effect by week. Its size and its memory differ by seed, as they do by town."""
    deviation = random.uniform(0.15, 0.55)
    lags = np.abs(np.subtract.outer(np.arange(weeks), np.arange(weeks)))
    correlation = random.uniform(0.5, 0.9) ** lags
    return deviation * np.linalg.cholesky(correlation) @ random.standard_normal(weeks)


def _effects(random: Generator, points: Floats) -> Floats:
    """Return the sum of effects by [place, week]. A place shares half its own with neighbours."""
    deviation = random.uniform(0.4, 1.2)
    reach = random.uniform(100, 400)
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    correlation = (np.exp(-squared / (2 * reach**2)) + np.eye(len(points))) / 2
    local = deviation * np.linalg.cholesky(correlation) @ random.standard_normal(len(points))
    return local[:, None] + _weekly(random, len(_ENDS))


def _scattered(random: Generator, means: Floats, concentration: float) -> Any:
    return random.negative_binomial(concentration, concentration / (concentration + means))


def _positives(random: Generator, points: Floats, tested: NDArray[np.int64]) -> Any:
    """Return beta-binomial numbers of carriers, whose odds are 0.1 exp(0.04 t)."""
    share = special.expit(np.log(0.1) + 0.04 * _ENDS + _effects(random, points))
    return random.binomial(tested, random.beta(20 * share, 20 * (1 - share)))


def _traps(
    path: Path, random: Generator, column: str, means: Floats, eastward: float = 1
) -> dict[str, Any]:
    """Write the counts of scattered traps about these weekly means, and return their section."""
    points = random.uniform(0, 1000, (_TRAPS, 2))
    means = means * eastward ** (points[:, :1] / 500 - 1)
    caught = _scattered(random, means * np.exp(_effects(random, points)), 3)
    rows = [
        (*points[trap], end - 7, end, caught[trap, week]) for trap, week, end in _visits(_TRAPS)
    ]
    _write(path, ["x", "y", "since", "day", column], rows)
    return {"file": path.name}


def _grid(count: int, spacing: float) -> Floats:
    return spacing * (np.column_stack(np.divmod(np.arange(count), 3)) + 0.5)


def _visits(places: int) -> list[tuple[int, int, float]]:
    return [(place, week, end) for place in range(places) for week, end in enumerate(_ENDS)]


def _write(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def _spreading(table: dict[str, Any], **content: object) -> Experiment:
    return _experiment(
        [table | {"species": ["carriers"], "among": ["females", "carriers"]}],
        {"parameters.growth": 0.04, "initial.carriers": 0.1},
        initial={"females": 1},
        **content,
    )


def _experiment(
    tables: list[dict[str, Any]], truth: dict[str, float], **content: object
) -> Experiment:
    """Return a well-mixed scenario that varies the keys of `truth` over wide ranges."""
    vary = {key: [value / 12, value * 5] for key, value in truth.items()}
    scenario = {
        "model": str(Path(__file__).with_name("made_up_model.py")),
        "start": date(2024, 1, 1),
        "days": _ENDS[-1],
        "domain": {"rectangle": [1000, 1000], "cell_size": 150},
        "solver": {"well_mixed": True},
        "observations": tables,
        "fit": {"vary": vary, "until": date(2024, 3, 25), "starts": 1},
    }
    return Experiment(scenario | content, truth)

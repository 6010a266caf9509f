"""Renaming, reordering or adding columns gives the same result, or else a new message."""

import csv
import random
import re
from datetime import date, timedelta

import pytest

from aedes_fem import InputError
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.points import read_points
from aedes_fem.inputs.field.recaptures import read_recaptures
from aedes_fem.inputs.field.release_log import LogOptions, read_release_log
from aedes_fem.scenario.observations_section import Observations

START = date(2024, 1, 1)
TRIALS = 60
NAMES = ["Campo", "Value", "Info", "Var", "Registro", "Mosquito data", "Field"]
HARMLESS = [
    lambda chance, row: chance.choice(["Ana", "Bo", "Caio"]),
    lambda chance, row: round(chance.uniform(18, 33), 1),
    lambda chance, row: 5000 + row,
    lambda chance, row: chance.choice(["H", "M", "L"]),
    lambda chance, row: chance.choice(["", "", "", "", "wet", "ants"]),
    lambda chance, row: chance.randint(1, 9),
    lambda chance, row: "2025-06-30",
    lambda chance, row: "",
]


def visits(chance):
    for week in range(1, 7):
        for trap in range(4):
            day = START + timedelta(7 * week)
            yield {"trap": f"T{trap}", "date": day}, chance.randint(1, 4)


def long_table(chance):
    rows = []
    for visit, nights in visits(chance):
        kinds = [
            ("Culex pipiens - House Mosquito", "F"),
            ("Ae. aegypti", "F"),
            ("Ae. aegypti", "M"),
        ]
        for species, sex in chance.sample(kinds, chance.randint(1, 3)):
            catch = {"species": species, "sex": sex, "count": chance.randint(1, 90)}
            rows.append(visit | {"since": visit["date"] - timedelta(nights)} | catch)
    return rows


def wide_table(chance):
    rows = []
    for visit, nights in visits(chance):
        females = chance.randint(0, 9)
        males = chance.randint(0, 9)
        effort = {"nights": nights, "number of traps": chance.randint(1, 3)}
        rows.append(visit | effort | {"females": females, "males": males, "total": females + males})
    return rows


def weekly_shares(chance):
    return [
        {"trap": trap, "year": 2024, "week": week, "positive": chance.randint(0, 5), "tested": 9}
        for week in range(2, 8)
        for trap in "abc"
    ]


def log_table(chance):
    return [
        {"date": START + timedelta(day), "x": 7 * day, "y": 90.5, "count": chance.randint(70, 900)}
        for day in range(12)
    ]


def ring_table(chance):
    return [
        {"inner": r, "outer": r + 50, "count": chance.randint(1, 30), "weight": r + 1, "day": 4}
        for r in range(0, 300, 50)
    ]


def point_table(chance):
    return [{"name": f"p{n}", "x": n, "y": 2 * n, "share": chance.random()} for n in range(6)]


def observations(path):
    (table,) = Observations(file=path).read_tables(Frame(), START, 100, places={})
    values = [table.days, table.since, table.effort, table.observed, table.traps]
    trials = None if table.trials is None else table.trials.tolist()
    return [*(array.tolist() for array in values), trials], table.notes


def log(path):
    records = read_release_log(path, LogOptions("release.0", {}, {}, None, START, ("females",)))
    if records.points is None or records.points.positions.shape[1] == 1:  # the replay says so
        return None, records.unread
    return [records.days.tolist(), records.counts.tolist(), records.points.positions.tolist()], []


def rings(path):
    data = read_recaptures(path, 1000, 9)
    values = [data.inner, data.outer, data.counts, data.weights, data.days]
    return [array.tolist() for array in values], []


def points(path):
    table = read_points(path)
    shares = table.amounts("share")
    return [table.positions.tolist(), None if shares is None else shares.tolist()], []


def outcome(reader, path, columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    with recorded_warnings() as warnings:
        result, notes = reader(path)
    return result, {re.sub(r" \(\d+ rows?, from .*", "", text) for text in [*notes, *warnings]}


@pytest.mark.parametrize(
    ("make", "reader"),
    [
        (long_table, observations),
        (wide_table, observations),
        (weekly_shares, observations),
        (log_table, log),
        (ring_table, rings),
        (point_table, points),
    ],
)
def test_a_rearranged_table_never_differs_in_silence(tmp_path, make, reader):
    for seed in range(TRIALS):
        chance = random.Random(seed)
        rows = make(chance)
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        expected, usual_messages = outcome(reader, tmp_path / "t.csv", columns)
        new_names = chance.sample(NAMES, len(NAMES))
        renamed = [new_names.pop() for _ in range(seed % 3)]
        for old, new in zip(chance.sample(list(columns), len(renamed)), renamed, strict=True):
            columns[new] = columns.pop(old)
        for cell in chance.sample(HARMLESS, chance.randint(0, 3)):
            columns[new_names.pop()] = [cell(chance, row) for row in range(len(rows))]
        columns = {name: columns[name] for name in chance.sample(list(columns), len(columns))}
        try:
            result, messages = outcome(reader, tmp_path / "t.csv", columns)
        except InputError:
            assert renamed, f"seed {seed}"
            continue
        if result != expected:
            assert renamed, f"seed {seed}"
            said = "\n".join(messages - usual_messages)
            assert any(name in said for name in renamed), f"seed {seed}: {said}"

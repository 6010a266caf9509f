from datetime import date

import pytest
from support import GRID_TOWN, SCENARIOS, town

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.scenario.keys import parse_value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dais": 3}, "unknown key 'dais'. Did you mean 'days'"),
        ({"domain.cellsize": 3}, "domain: unknown key 'cellsize'. Did you mean 'cell_size'"),
        ({"model": "gm_male"}, "Did you mean 'gm-males'"),
        ({"days": "ten"}, "days: should be a valid number; found 'ten'"),
        ({"days": True}, "days: should be a valid number"),
        ({"days": float("nan")}, "days: should be a finite number"),
        ({"days": None}, "days: this key is required"),
        ({"start": "31/01/2024"}, "start: .*31/01/2024"),
        ({"parameters.capacty": 1}, "Did you mean 'capacity'"),
        ({"parameters.hatching": -1}, "parameters.hatching: must not be negative"),
        ({"parameters.female_fraction": 2}, "must be between 0 and 1"),
        ({"parameters.hatching": "1 - t / 5"}, "'1 - t / 5' is -0.1 in the zone house on day 5.5"),
        ({"parameters.hatching": "100 - x"}, "hatching: must not be negative.*zone house"),
        ({"parameters.hatching": "0,24"}, "Write decimals with a point"),
        ({"parameters.hatching": "temprature"}, "Did you mean 'temperature'"),
        ({"parameters.hatching": "rain"}, "a formula uses rain"),
        ({"parameters.capacity.houses": 1}, "unknown zone 'houses'. Did you mean 'house'"),
        ({"initial.male": 1}, "unknown species 'male'. Did you mean 'males'"),
        ({"initial.males": {"total": 1, "density": 1}}, "initial.males: give exactly one of"),
        ({"release.0.species": "gm"}, "release.0.species: unknown species 'gm'"),
        ({"release.0.per_day": -5}, "release.0.per_day: should be greater than or equal to 0"),
        ({"release.0.count": 5}, "found per_day and count"),
        ({"release.0.end": 1, "release.0.start": 2}, "must come after start"),
        ({"release.3.count": 5}, "it has 1 entries"),
        ({"release": {"species": "males"}}, r"double brackets, as \[\[release\]\]"),
        ({"release.0.where": {"box": [300, 0, 400, 9]}}, r"outside the map.*\[0, 0, 200, 200\]"),
        ({"release.0.where": {"points": [[5, 5], [5, 201]]}}, r"\[5, 201\] is outside the map"),
        ({"release.0.where": {"box": [9, 9, 1, 1]}}, "in rising order"),
        ({"release.0.where": {"zone": "road"}}, "unknown zone 'road'"),
        ({"spray.0": {"kill_rate": 1, "minutes": 2000, "every": 1}}, "longer than every"),
        ({"boundary.0": {"group": "north"}}, "unknown boundary group 'north'"),
        ({"solver.scheme": "strang"}, "needs a step"),
        ({"solver.petsc": {"ts_type": "nonsense"}}, "solver.petsc: .*nonsense"),
        ({"weather.temperature": 300}, "300 is not between -60 and 60"),
        ({"domain.rectangle": [1, 1]}, "found map and rectangle"),
        ({"format": 2}, "format 2"),
        ({"output.every": 1e-9}, "output rows.*above the limit"),
        ({"output.fields_every": 1e-5}, "field frames.*above the limit"),
        ({"spray.0": {"kill_rate": 1, "minutes": 1e-9, "every": 1e-9}}, "spray.0: repetitions"),
        ({"domain.cell_size": 1e-4}, "mesh vertices.*above the limit"),
        ({"domain.refine": 20}, "mesh vertices.*above the limit"),
        ({"parameters.hatching": "1+" * 2000 + "1"}, "characters in a formula"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        aedes_fem.check(town().with_changes(changes))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_saved_file_reads_like_the_clean_one(tmp_path, encoding):
    clean = town(title="São João", start=date(2024, 1, 1), initial__males={"total": 5})
    clean.save(tmp_path / "clean.toml")
    text = (tmp_path / "clean.toml").read_text().replace("\n", "\r\n")
    (tmp_path / "saved.toml").write_bytes(text.encode(encoding))
    assert Scenario.load(tmp_path / "saved.toml").to_dict() == clean.to_dict()


def test_curly_quotes_are_named(tmp_path):
    (tmp_path / "s.toml").write_text("days = 1\nmodel = “gm-males”\n")
    with pytest.raises(InputError, match=r"line 2.*straight quotes"):
        Scenario.load(tmp_path / "s.toml")


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Scenario.load(SCENARIOS / "gm_local.toml").domain.map == GRID_TOWN


def test_setting_one_zone_keeps_a_uniform_value_for_the_rest():
    changed = town(parameters__hatching=0.3).with_changes({"parameters.hatching.street": 0.1})
    assert changed.parameters["hatching"] == {"default": 0.3, "street": 0.1}


@pytest.mark.parametrize(
    ("text", "value"),
    [("2.5", 2.5), ("newton", "newton"), ("{zone='a'}", {"zone": "a"}), ("2*x", "2*x"), ("", None)],
)
def test_values_are_read_as_typed(text, value):
    assert parse_value(text) == value

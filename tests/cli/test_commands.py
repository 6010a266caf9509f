import os
import re

import pytest
import shapely
from support import GRID_TOWN, command, refusal, saved, town, write_map

import aedes_fem
from aedes_fem import Result
from aedes_fem.cli import main


def test_init_writes_an_example_that_runs_under_mpirun(tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    assert main(["init", str(tmp_path)]) == 2
    out, err = command(
        "run", tmp_path / "scenario.toml", "--out", tmp_path / "out", "--set", "days=3", ranks=2
    )
    assert out.count("Results are in") == 1
    assert re.search(r"capacity +0\.1402 +0\.05 +0\.028 +0\n", out)
    assert "day 3 of 3" in err
    assert {
        "totals.csv",
        "zones.csv",
        "areas.csv",
        "fields.xdmf",
        "fields.h5",
        "state.h5",
        "summary.json",
        "report.html",
        "map.png",
        "curves.png",
    } == {path.name for path in (tmp_path / "out").iterdir()}


def test_mesh_crops_and_its_file_runs(tmp_path, capsys):
    assert (
        main(
            [
                "mesh",
                str(GRID_TOWN),
                "--out",
                str(tmp_path / "t.msh"),
                "--cell-size",
                "10",
                "--bbox",
                "-5,-5,100,100",
            ]
        )
        == 0
    )
    assert re.search(r"house +6,400 +64.0%", capsys.readouterr().out)
    result = aedes_fem.run(town(domain={"mesh": tmp_path / "t.msh"}, days=1))
    assert result.females[0] == pytest.approx(9182.4 / 4, rel=1e-5)


def test_check_says_what_it_understood_and_writes_nothing(tmp_path, capsys):
    path = saved(
        town(
            spray=[{"kill_rate": 48, "every": 7, "where": {"zone": "street"}}],
            weather__temperature=21,
        ),
        tmp_path,
    )
    assert main(["check", str(path)]) == 0
    out = capsys.readouterr().out
    assert all(part in out for part in ("25,600", "21 throughout", "2 times", "Memory: about"))
    assert list(tmp_path.iterdir()) == [path]


def test_well_mixed_writes_the_same_tables(tmp_path):
    assert (
        main(["run", str(saved(town(), tmp_path)), "--out", str(tmp_path / "out"), "--well-mixed"])
        == 0
    )
    result = Result.load(tmp_path / "out")
    assert result.totals["gm_males"][-1] == pytest.approx(110_000 / 0.62 * (1 - 2.718281828**-6.2))


@pytest.mark.parametrize(
    ("words", "code", "text"),
    [
        ("models", 0, "sit-replacement"),
        ("models gm-males", 0, "gm_diffusion"),
        ("analyze life-cycle", 0, "192.58"),
        ("analyze gm-males", 0, "does not apply"),
        ("fit --flight-range 800 --day 7", 0, "16,897"),
        ("fit", 2, "one of these forms"),
        ("models gm", 2, "unknown model"),
        ("run missing.toml --out nowhere", 2, "no such file"),
        ("run s.toml", 2, "required: --out"),
        ("run s.toml --out o --set days", 2, "expected KEY=VALUE"),
        ("report nowhere", 2, "holds no finished run"),
    ],
)
def test_short_commands(capsys, words, code, text):
    assert main(words.split()) == code
    assert text in capsys.readouterr()[code != 0]


def test_a_foreign_launcher_is_named(tmp_path):
    environment = os.environ | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    message = refusal(
        "run", saved(town(), tmp_path), "--out", tmp_path / "out", expect=1, env=environment
    )
    assert "each believes that it is alone" in message


def test_a_missing_compiler_comes_with_its_cure(tmp_path):
    environment = os.environ | {
        "CC": "no-such-compiler",
        "AEDES_FEM_CACHE": str(tmp_path / "cache"),
    }
    path = saved(town(domain={"interval": 10}, parameters=None, release=[]), tmp_path)
    assert "apt-get install gcc" in refusal("check", path, expect=1, env=environment, ranks=2)


@pytest.mark.parametrize(
    ("module", "error", "cure"),
    [("dolfinx", "ImportError", "dolfinx-solver-real"), ("gmsh", "OSError", "libglu1-mesa")],
)
def test_a_missing_library_comes_with_its_cure(tmp_path, module, error, cure):
    (tmp_path / f"{module}.py").write_text(f"raise {error}('cannot open shared object file')")
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path),
        "AEDES_FEM_CACHE": str(tmp_path / "cache"),
    }
    assert cure in refusal("check", saved(town(), tmp_path), expect=1, env=environment)


def test_the_api_works_after_dolfinx_has_been_imported(tmp_path):
    script = "import sys, mpi4py.MPI, dolfinx.fem.petsc, aedes_fem\n"
    script += "print(aedes_fem.run(*sys.argv[1:]).days[-1])"
    assert command(saved(town(), tmp_path), tmp_path / "out", program=("-c", script))[0] == "10.0\n"


def test_meshing_loads_neither_the_solver_nor_the_models(tmp_path):
    script = "import sys; from aedes_fem.cli import main; assert main(sys.argv[1:]) == 0\n"
    script += "assert not {'dolfinx', 'petsc4py', 'sympy'} & set(sys.modules)"
    path = write_map(tmp_path / "map.geojson", [(shapely.box(0, 0, 40, 30), {"zone": "house"})])
    command("mesh", path, "--out", tmp_path / "map.msh", program=("-c", script))

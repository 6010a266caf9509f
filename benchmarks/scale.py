"""Large maps: meshing on all the cores, the set-up of a run, and a whole city."""

import os
import sys
import tempfile
from pathlib import Path

from aedes_fem import Scenario
from aedes_fem.geometry.stored_mesh import StoredMesh
from benchmarks import cases
from benchmarks.timing import Process, Rows, time_command, time_process

_CITY_CELL_SIZE = 2.25  # metres, which gives over 10 million vertices
_RANKS = {"1 rank": 1, "2 ranks": 2}
_MESH = """
import sys
from aedes_fem import Scenario
from aedes_fem.meshing.build import stored_mesh
print(stored_mesh(Scenario.load(sys.argv[1]).domain, {}).path)
"""


def _quarter(rio: Path) -> Scenario:
    """Case D on a window of 3 × 3 km."""
    domain = {"map": rio, "cell_size": 5, "centre": cases.RIO_CENTRE, "size": 3000}
    return cases.district(rio).with_changes({"domain": domain})


def _mesh_afresh(scenario: Scenario, folder: Path, cores: int) -> Process:
    """Mesh into an empty cache, by a process whose last line is the mesh's file."""
    cache = Path(tempfile.mkdtemp(dir=folder))
    path = cache / "scenario.toml"
    scenario.save(path)
    chosen_cores = sorted(os.sched_getaffinity(0))[:cores]
    core_list = ",".join(str(core) for core in chosen_cores)
    launcher = ["env", f"AEDES_FEM_CACHE={cache}", "taskset", "-c", core_list]
    return time_process([*launcher, sys.executable, "-c", _MESH, path])


def meshing(folder: Path, rio: Path | None) -> Rows:
    """From the map's file to the mesh in the cache, with the start of the process."""
    if rio is None:
        yield ["Meshing is skipped: it needs --rio"]
        return
    yield ["Meshing", "Vertices", "1 core", "2 cores", "Times faster", "The same mesh"]
    maps = {"3 × 3 km of Rio": _quarter(rio), "The whole district": cases.district(rio)}
    for name, scenario in maps.items():
        serial = _mesh_afresh(scenario, folder, cores=1)
        shared = _mesh_afresh(scenario, folder, cores=2)
        mesh_file = Path(serial.last_line)
        is_same = mesh_file.read_bytes() == Path(shared.last_line).read_bytes()
        yield [
            name,
            f"{StoredMesh(mesh_file).facts()['vertices']:,}",
            f"{serial.seconds:.1f} s",
            f"{shared.seconds:.1f} s",
            f"{serial.seconds / shared.seconds:.2f}",
            "yes" if is_same else "no",
        ]


def set_up(folder: Path, rio: Path | None) -> Rows:
    """Where a run's time goes, with the mesh in the cache. The rest is mostly loading libraries."""
    if rio is None:
        yield ["The set-up is skipped: it needs --rio"]
        return
    yield ["3 × 3 km of Rio", "Set-up", "Stepping", "Share", "Writing the fields", "The rest"]
    for name, ranks in _RANKS.items():
        timed = time_command(_quarter(rio), folder, ranks, repeats=3)
        timings = timed.summary["timings"]
        yield [
            name,
            f"{timings['setup']:.1f} s",
            f"{timed.stepping:.1f} s",
            f"{timings['setup'] / timed.stepping:.2f}",
            f"{timings['output']:.1f} s",
            f"{timed.whole - sum(timings.values()):.1f} s",
        ]


def city(folder: Path, rio: Path | None) -> Rows:
    """Case D on finer cells. Memory is the peak of the largest process, times the ranks."""
    if rio is None:
        yield ["The city is skipped: it needs --rio"]
        return
    yield ["The city", "Vertices", "Set-up", "Stepping", "Whole process", "Memory", "For a vertex"]
    scenario = cases.district(rio).with_changes({"domain.cell_size": _CITY_CELL_SIZE})
    path = folder / "city.toml"
    scenario.save(path)
    mesher = time_process([sys.executable, "-c", _MESH, path])
    vertices = StoredMesh(Path(mesher.last_line)).facts()["vertices"]

    def sizes(memory: int) -> list[str]:
        return [f"{memory / 1e9:.1f} GB", f"{memory / vertices / 1e3:.2f} kB"]

    title = "meshing, unless it is in the cache"
    yield [title, f"{vertices:,}", "", "", f"{mesher.seconds:.0f} s", *sizes(mesher.memory)]

    seconds = {}
    for name, ranks in _RANKS.items():
        timed = time_command(scenario, folder, ranks)
        seconds[ranks] = [timed.summary["timings"]["setup"], timed.stepping, timed.whole]
        times = [f"{time:.0f} s" for time in seconds[ranks]]
        yield [name, "", *times, *sizes(ranks * timed.memory)]
    ratios = [f"{one / two:.2f}×" for one, two in zip(seconds[1], seconds[2], strict=True)]
    yield ["1 over 2", "", *ratios, "", ""]

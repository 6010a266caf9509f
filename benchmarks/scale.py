"""Large maps: meshing on all the cores, the set-up of a run, and a whole city."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from aedes_fem import Scenario
from aedes_fem.geometry.stored_mesh import StoredMesh
from benchmarks import cases
from benchmarks.timing import ours, timed_process

_CITY_CELL_SIZE = 2.25  # metres, which gives over 10 million vertices
_MESH = """
import sys
from aedes_fem import Scenario
from aedes_fem.meshing.build import stored_mesh
print(stored_mesh(Scenario.load(sys.argv[1]).domain, {}).path)
"""


def _quarter(rio: Path) -> Scenario:
    domain = {"map": rio, "cell_size": 5, **cases.RIO_WINDOW, "size": 3000}
    return cases.district(rio).with_changes({"domain": domain})


def _meshed(scenario: Scenario, cache: Path, cores: int) -> tuple[float, int, Path]:
    """Return the seconds and the peak bytes of meshing into an empty cache, and the mesh's file."""
    scenario.save(path := cache / "scenario.toml")
    chosen = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    settings = ["env", f"AEDES_FEM_CACHE={cache}", "taskset", "-c", chosen]
    seconds, memory, output = timed_process([*settings, sys.executable, "-c", _MESH, path])
    return seconds, memory, Path(output.splitlines()[-1])


def meshing(folder: Path, rio: Path | None) -> Iterator[list[str]]:
    """From the map's file to the mesh in the cache, with the start of the process."""
    if rio is None:
        yield ["Meshing is skipped: it needs --rio"]
        return
    yield ["Meshing", "Vertices", "1 core", "2 cores", "Times faster", "The same mesh"]
    maps = {"3 × 3 km of Rio": _quarter(rio), "The whole district": cases.district(rio)}
    for name, scenario in maps.items():
        (one, _, first), (two, _, second) = (
            _meshed(scenario, Path(tempfile.mkdtemp(dir=folder)), cores) for cores in (1, 2)
        )
        same = "yes" if first.read_bytes() == second.read_bytes() else "no"
        times = f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}"
        yield [name, f"{StoredMesh(first).facts()['vertices']:,}", *times, same]


def set_up(folder: Path, rio: Path | None) -> Iterator[list[str]]:
    """With the mesh in the cache. The rest is mostly loading the libraries."""
    if rio is None:
        yield ["The set-up is skipped: it needs --rio"]
        return
    yield ["3 × 3 km of Rio", "Set-up", "Stepping", "Share", "Writing the fields", "The rest"]
    for ranks in (1, 2):
        timed = ours(_quarter(rio), folder, ranks, repeats=3)
        timings = timed.summary["timings"]
        yield [
            f"{ranks} rank{'s' * (ranks > 1)}",
            f"{timings['setup']:.1f} s",
            f"{timed.stepping:.1f} s",
            f"{timings['setup'] / timed.stepping:.2f}",
            f"{timings['output']:.1f} s",
            f"{timed.whole - sum(timings.values()):.1f} s",
        ]


def city(folder: Path, rio: Path | None) -> Iterator[list[str]]:
    """Case D on finer cells. Memory is the peak of the largest process, times the ranks."""
    if rio is None:
        yield ["The city is skipped: it needs --rio"]
        return
    yield ["The city", "Vertices", "Set-up", "Stepping", "Whole process", "Memory", "For a vertex"]
    scenario = cases.district(rio).with_changes({"domain.cell_size": _CITY_CELL_SIZE})
    scenario.save(path := folder / "city.toml")
    seconds, memory, output = timed_process([sys.executable, "-c", _MESH, path])
    vertices = StoredMesh(Path(output.splitlines()[-1])).facts()["vertices"]

    def sizes(memory: int) -> list[str]:
        return [f"{memory / 1e9:.1f} GB", f"{memory / vertices / 1e3:.2f} kB"]

    name = "meshing, unless it is in the cache"
    yield [name, f"{vertices:,}", "", "", f"{seconds:.0f} s", *sizes(memory)]
    figures = []
    for ranks in (1, 2):
        timed = ours(scenario, folder, ranks)
        figures.append((timed.summary["timings"]["setup"], timed.stepping, timed.whole))
        times = [f"{seconds:.0f} s" for seconds in figures[-1]]
        yield [f"{ranks} rank{'s' * (ranks > 1)}", "", *times, *sizes(ranks * timed.memory)]
    yield [
        "1 over 2",
        "",
        *(f"{one / two:.2f}×" for one, two in zip(*figures, strict=True)),
        "",
        "",
    ]

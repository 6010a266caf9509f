"""No page of a file is written by two ranks, since NFS clients send back whole pages."""

import re
import shutil
from collections import defaultdict

import pytest
from support import command, saved, town

import aedes_fem

PAGE = 1 << 16

TRACED = """
import os, sys
from_launcher = os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]
calls = "trace=write,pwrite64,lseek"
strace = ["strace", "-y", "-s", "0", "-e", calls, "-o", f"{sys.argv[1]}/{from_launcher}.trace"]
os.execvp("strace", [*strace, sys.executable, "-m", "aedes_fem", *sys.argv[2:]])
"""

ARRAYS = """
import sys
from itertools import product
from pathlib import Path
from mpi4py import MPI
import numpy as np
from aedes_fem.results.ordering import FileOrder

comm, path = MPI.COMM_WORLD, Path(sys.argv[1])
for length in (0, 1, 2, 8191, 8192, 8193, 50_000):
    whole = np.random.default_rng(length).random(length)
    mine = np.random.default_rng(0).permutation(length)[comm.rank :: comm.size]
    # The larger limit leaves the last ranks with no stretch.
    for limit in (length + 1, 3 * length + 1):
        order = FileOrder(comm, mine, limit)
        alone = FileOrder(MPI.COMM_SELF, np.arange(length), limit)
        assert order.checksum(whole[mine]) == alone.checksum(whole)
        for offset, kind in product((0, 3, 65_533, 65_536), ("<f8", "<f4")):
            values = whole.astype(kind)
            if comm.rank == 0:
                path.write_bytes(b"x" * (offset + values.nbytes + 9))
            comm.Barrier()
            order.write(path, offset, values[mine])
            assert path.read_bytes() == b"x" * offset + values.tobytes() + b"x" * 9
            comm.Barrier()
"""


def written_pages(trace):
    """Yield the name and the page number of all that a process wrote into HDF5 files."""
    position = {}
    calls = re.findall(r"^(\w+)\(\d+<(.*/out/.*\.h5)>(.*)\)\s+= (\d+)$", trace, re.MULTILINE)
    for call, path, arguments, returned in calls:
        if call == "lseek":
            position[path] = int(returned)
            continue
        start = int(arguments.split(",")[-1]) if call == "pwrite64" else position.get(path, 0)
        position[path] = end = start + int(returned)
        name = path.replace(".partial-fields", "fields")
        yield from ((name, page) for page in range(start // PAGE, (end - 1) // PAGE + 1))


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
@pytest.mark.slow
def test_every_page_has_one_writer_and_every_rank_writes(tmp_path):
    scenario = town(
        domain={"interval": 30_000, "cell_size": 1},
        parameters=None,
        release=[],
        days=1,
        solver={"step": 0.5},
        output__checkpoint_seconds=0,
    )
    words = (tmp_path, "run", saved(scenario, tmp_path), "--out", tmp_path / "out")
    command(*words, ranks=3, program=("-c", TRACED))
    writers = defaultdict(set)
    for rank in range(3):
        for page in written_pages((tmp_path / f"{rank}.trace").read_text()):
            writers[page].add(rank)
    for name in ("fields.h5", "checkpoint.h5"):
        writer_sets = {
            frozenset(ranks) for (path, _), ranks in writers.items() if path.endswith(name)
        }
        assert writer_sets == {frozenset([rank]) for rank in range(3)}


def test_arrays_of_any_length_and_offset_are_written_and_summed_as_on_one_rank(tmp_path):
    command(tmp_path / "file", ranks=3, program=("-m", "mpi4py", "-c", ARRAYS))


def test_small_frames_are_not_padded_to_pages(tmp_path):
    result = aedes_fem.run(town(output__fields_every=0.5), tmp_path)
    frame = sum(result.field(name).nbytes for name in result.totals)
    assert (tmp_path / "fields.h5").stat().st_size < 1.5 * frame * len(result.field_days())

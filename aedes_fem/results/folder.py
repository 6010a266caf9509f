"""The names of the files in an output folder, and locking and clearing that folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import writing
from aedes_fem.base.parallel import Comm, shared_errors
from aedes_fem.results.lock import locked

TOTALS = "totals.csv"
ZONES = "zones.csv"
AREAS = "areas.csv"
PROBES = "probes.csv"
ALLELES = "alleles.csv"
FIELDS = "fields.h5"
INDEX = "fields.xdmf"
SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.h5"
REPORT = "report.html"
JOURNAL = "finished-runs"  # a folder, with a file for each run that a study has finished
BRANCH = "branch.csv"
MESH = "mesh.h5"
STATE = "state.h5"  # the state on the last day, from which another run can start
MAPS = "maps.h5"
MAPS_VTK = "maps.vtu"
COARSE_MESH = "coarse-mesh.h5"  # from which an unfinished run under solver.accuracy refines
OUTSIDE = "outside.h5"  # the same as STATE, for the land beyond an "undisturbed" edge
REPLICATES = "replicates.csv"
REPLICATE_AREAS = "replicate-areas.csv"
ELIMINATION = "elimination.csv"
SURVIVORS = "survivors.h5"
FIRST_REPLICATE = "replicate-0"  # a folder, with its FIELDS and INDEX
REPLICATE_JOURNAL = "finished-replicates"  # a folder, with the batches of an unfinished run
STUDIES = {  # what each writes besides its JSON file and its pictures
    "sweep": ("sweep.csv", "curves.csv", "ranking.csv"),
    "converge": ("converge.csv",),
    "threshold": (),
    "continuation": (BRANCH,),
    "fit": ("fitted.toml", "predictions.csv"),
    "forecast": ("forecast.csv", "places.csv"),
    "optimize": ("plan.toml", "plan.geojson", "plan.csv", "replay.toml", MESH),
    "sensitivities": (MAPS, MAPS_VTK),
    "analyze": (MAPS, MAPS_VTK),
}

# The files that say what a folder holds come first, so that a kill while clearing is harmless.
_COMMON = (
    CHECKPOINT, SUMMARY, INDEX, *(f"{study}.json" for study in STUDIES),
    TOTALS, ZONES, AREAS, PROBES, ALLELES, FIELDS, STATE, OUTSIDE, COARSE_MESH, REPORT,
    "animation.gif",
    *(f"{picture}.{kind}" for picture in ("map", "curves", *STUDIES) for kind in ("png", "pdf")),
)  # fmt: skip
_OF_REPLICATES = (
    REPLICATES, REPLICATE_AREAS, ELIMINATION, SURVIVORS,
    "replicates.png", "elimination.png", "survivors.png",
)  # fmt: skip


@contextmanager
def claimed(
    folder: Path, comm: Comm, *, resume: bool, overwrite: bool, study: str = ""
) -> Iterator[None]:
    """Lock a folder. One that has results needs `resume` or `overwrite`. Collective."""
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, not both")
    with ExitStack() as stack:
        with shared_errors(comm):
            if comm.rank == 0:
                stack.enter_context(locked(folder))
                if not overwrite:
                    _refuse_earlier_results(folder, resume, study)
        yield


def _refuse_earlier_results(folder: Path, resume: bool, study: str) -> None:
    """Refuse a folder that holds results, unless the command that made them is to `resume`."""
    candidates = [*_output_files(folder, study), JOURNAL, REPLICATE_JOURNAL]
    present = [name for name in candidates if (folder / name).exists()]
    if not present:
        return
    if not resume:
        raise InputError(
            f"{folder} already holds results ({present[0]}). Use another folder, "
            "--resume to continue them, or --overwrite to replace them."
        )
    holds_other_study = any(f"{name}.json" in present for name in STUDIES if name != study)
    # Every study keeps a journal, and a plain run does not.
    if holds_other_study or bool(study) != (JOURNAL in present):
        raise InputError(f"{folder} holds the results of another command")


def clear(folder: Path, keep_replicates: bool = False) -> None:
    """Delete earlier results, and nothing else. A resumed run keeps its finished replicates."""
    with writing(folder):
        paths = [folder / name for name in _output_files(folder)]
        paths += folder.glob(f"{JOURNAL}/*.json")
        paths += folder.glob(f"{JOURNAL}/*.npz")
        for path in paths:
            path.unlink(missing_ok=True)
        clear_partial_checkpoints(folder)
        with suppress(OSError):
            (folder / JOURNAL).rmdir()
        if not keep_replicates:
            clear_replicate_journal(folder)
            for name in (INDEX, FIELDS):
                (folder / FIRST_REPLICATE / name).unlink(missing_ok=True)
            with suppress(OSError):
                (folder / FIRST_REPLICATE).rmdir()


def clear_replicate_journal(folder: Path, but_for: str | None = None) -> None:
    """Delete the finished batches of replicates, but for those whose names start with a key."""
    journal = folder / REPLICATE_JOURNAL
    with writing(journal):
        for path in journal.glob("*.npz"):
            if but_for is None or not path.name.startswith(but_for):
                path.unlink(missing_ok=True)
    with suppress(OSError):
        journal.rmdir()


def clear_partial_checkpoints(folder: Path) -> None:
    """Delete what a run left that was killed in the middle of a checkpoint."""
    for path in folder.glob(f".partial-*{CHECKPOINT}"):
        path.unlink(missing_ok=True)


def _output_files(folder: Path, about_to_run: str = "") -> list[str]:
    """Return the names of the files that count as results in this folder.

    A study's files count only if it has run here, since a plan.toml may be the user's own scenario.
    """
    studies = [s for s in STUDIES if s == about_to_run or (folder / f"{s}.json").exists()]
    return [*_COMMON, *_OF_REPLICATES, *(name for study in studies for name in STUDIES[study])]

"""What more ranks gain, and what they must exchange."""

from pathlib import Path

from benchmarks import cases
from benchmarks.timing import Rows, Timed, iterations_a_solve, time_command


def _size_row(name: str, timed: Timed) -> list[str]:
    return [
        name,
        f"{timed.summary['mesh']['vertices']:,}",
        str(timed.summary["steps"]),
        f"{timed.stepping:.1f} s",
        f"{timed.whole:.1f} s",
        f"{timed.memory / 1e9:.2f} GB",
    ]


def ranks(folder: Path, rio: Path | None) -> Rows:
    """Case C, on one rank and on two."""
    if rio is None:
        yield ["Case C is skipped: it needs --rio"]
        return
    yield ["Run", "Vertices", "Steps", "Stepping", "Whole process", "Peak memory of a rank"]
    serial = time_command(cases.outbreak(rio), folder, ranks=1)
    yield _size_row("1 rank", serial)
    shared = time_command(cases.outbreak(rio), folder, ranks=2)
    yield _size_row("2 ranks", shared)
    yield [
        "1 over 2",
        "",
        "",
        f"{serial.stepping / shared.stepping:.2f}×",
        f"{serial.whole / shared.whole:.2f}×",
        f"{serial.memory / shared.memory:.2f}×",
    ]


def halo(folder: Path, _: Path | None) -> Rows:
    """Ten days of case A. It gives counts and no times, so the ranks may outnumber the cores."""
    yield ["Ranks", "Vertices a rank", "Largest halo", "Steps", "Iterations a solve"]
    scenario = cases.releases(folder).with_changes({"days": 10, "output.every": 10})
    for count in (1, 2, 4, 8):
        summary = time_command(scenario, folder, ranks=count).summary
        yield [
            str(count),
            f"{summary['mesh']['vertices'] // count:,}",
            str(summary["largest_halo"]),
            str(summary["steps"]),
            f"{iterations_a_solve(summary):.2f}",
        ]

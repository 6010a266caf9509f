"""Calls that make files without running anything."""

from pathlib import Path

from aedes_fem.base.files import refuse_existing, write_text
from aedes_fem.base.parallel import Comm, on_root
from aedes_fem.meshing import towns
from aedes_fem.results.result import Result
from aedes_fem.simulation.environment import collective

_EXAMPLE = Path(__file__).with_name("example.toml")
_TRAPS = Path(__file__).with_name("example-traps.csv")


def init(folder: str | Path, *, overwrite: bool = False, comm: Comm | None = None) -> Path:
    """Write a commented scenario, its map and made-up trap counts. Return the scenario's path."""
    scenario = Path(folder) / "scenario.toml"
    town = Path(folder) / "neighbourhood.geojson"
    traps = Path(folder) / _TRAPS.name

    def write() -> Path:
        refuse_existing(overwrite, scenario, town, traps)
        write_text(traps, _TRAPS.read_text(encoding="utf-8"))
        write_text(scenario, _EXAMPLE.read_text(encoding="utf-8"))
        towns.write_town(towns.neighbourhood(), town)
        return scenario

    with collective(comm) as comm:
        return on_root(comm, write)


def report(folder: str | Path, *, comm: Comm | None = None) -> Path:
    """Draw a finished run or study again, with figures for print and an animation.

    Return the path of report.html.
    """
    folder = Path(folder)

    def draw() -> Path:
        from aedes_fem.reports.figures.publication import publish_run
        from aedes_fem.reports.pages import study as study_page
        from aedes_fem.reports.pages.run import report_run

        if content := study_page.load(folder):
            study_page.report_study(content, folder, for_print=True)
        else:
            result = Result.load(folder)
            report_run(result, folder)
            publish_run(result, folder)
        return folder / "report.html"

    with collective(comm) as comm:
        return on_root(comm, draw)

"""Storing a study and drawing its page. Each `present` reads only what its study stored."""

from pathlib import Path
from typing import cast

from aedes_fem.base.files import require_format, write_json
from aedes_fem.base.version import __version__
from aedes_fem.inputs.text import read_json
from aedes_fem.reports import page, style
from aedes_fem.reports.pages.presentation import presentation_of
from aedes_fem.reports.pages.study_inputs import inputs_section
from aedes_fem.reports.pages.warning_words import run_warnings, with_names
from aedes_fem.results import folder as names
from aedes_fem.results.summary_format import LargestError
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.verdict import percent
from aedes_fem.studies.records import StudyRecord

FORMAT = 1


def store(study: str, content: StudyRecord, scenario: Scenario | None, folder: Path) -> StudyRecord:
    """Write a study's JSON file, its picture and its page. Return what was stored."""
    header = {"format": FORMAT, "study": study, "version": __version__}
    settings = None if scenario is None else scenario.to_dict()
    write_json(folder / f"{study}.json", {**header, **content, "scenario": settings})
    stored = load(folder)  # so the page is the one that `report` would draw later
    report_study(stored, folder)
    return stored


def load(folder: Path) -> StudyRecord:
    """Return what the study in a folder stored, which is empty if there is none."""
    for study in names.STUDIES:
        path = folder / f"{study}.json"
        if path.exists():
            content = read_json(path)
            require_format(content.get("format"), FORMAT, path)
            return cast(StudyRecord, content)
    return {}


def report_study(content: StudyRecord, folder: Path, for_print: bool = False) -> None:
    """Write the picture and report.html. `for_print` makes it sharper, and adds a PDF."""
    presentation = presentation_of(content)
    scenario = content["scenario"]
    title = (scenario or {}).get("title") or presentation.title
    of_runs = [
        warning for warning in content.get("warnings", ()) if warning not in presentation.warnings
    ]
    own_warnings = [with_names(warning, scenario or {}) for warning in presentation.warnings]
    endings = ("png", "pdf") if for_print else ("png",)
    dpi = style.PRINT_DPI if for_print else style.DPI

    with style.styled():
        figure = presentation.draw(folder)
        for ending in endings:
            style.save(figure, folder / f"{content['study']}.{ending}", dpi)

        parts = [
            page.tiles(presentation.numbers),
            *(page.text(warning, "warning") for warning in own_warnings),
            *run_warnings(of_runs, scenario or {}),
            page.chart(figure),
        ]
        for table in presentation.tables:
            parts.append(page.section(table.heading, page.table(table.header, table.rows)))
        if measured := content.get("measured_runs"):
            parts.append(_error_section(measured))
        parts.append(page.section("How this was found", page.text(presentation.method)))
        if scenario and presentation.uses_scenario:
            parts.append(inputs_section(scenario, presentation))
        page.write_page(folder / names.REPORT, title, presentation.lead, *parts)


def _error_section(by_run: dict[str, LargestError]) -> page.Html:
    rows = [[run, percent(worst["error"]), worst["figure"]] for run, worst in by_run.items()]
    note = (
        "A second solution on other cells measured the error of each run here. What the study "
        "derives from its runs may have a smaller or a larger error."
    )
    table = page.table(["Run", "Largest error", "Figure"], rows)
    return page.section("Numerical error", table, page.text(note, "note"))

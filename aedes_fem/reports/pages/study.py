"""Storing a study and drawing its page. Each `present` reads only what its study stored."""

from pathlib import Path
from typing import cast

from aedes_fem.base.files import require_format, write_json
from aedes_fem.base.version import __version__
from aedes_fem.inputs.text import read_json
from aedes_fem.reports import page, style
from aedes_fem.reports.pages.presentation import presentation_of
from aedes_fem.reports.pages.study_inputs import inputs_section
from aedes_fem.results import folder as names
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.records import StudyRecord

FORMAT = 1


def store(study: str, content: StudyRecord, scenario: Scenario | None, folder: Path) -> StudyRecord:
    """Write a study's JSON file, its picture and its page. Return what was stored."""
    header = {"format": FORMAT, "study": study, "version": __version__}
    write_json(
        folder / f"{study}.json", {**header, **content, "scenario": scenario and scenario.to_dict()}
    )
    report_study(stored := load(folder), folder)
    return stored


def load(folder: Path) -> StudyRecord:
    """Return what the study in a folder stored, which is empty if there is none."""
    for study in names.STUDIES:
        if (path := folder / f"{study}.json").exists():
            content = read_json(path)
            require_format(content.get("format"), FORMAT, path)
            return cast(StudyRecord, content)
    return {}


def report_study(content: StudyRecord, folder: Path, for_print: bool = False) -> None:
    """Write the picture and report.html. `for_print` makes it sharper, and adds a PDF."""
    shown, scenario = presentation_of(content), content["scenario"]
    with style.styled():
        figure = shown.draw(folder)
        for kind in ("png", "pdf") if for_print else ("png",):
            dpi = style.PRINT_DPI if for_print else style.DPI
            style.save(figure, folder / f"{content['study']}.{kind}", dpi)
        page.write_page(
            folder / names.REPORT,
            (scenario or {}).get("title") or shown.title,
            shown.lead,
            page.tiles(shown.numbers),
            *(page.text(warning, "warning") for warning in shown.warnings),
            *page.run_warnings(w for w in content.get("warnings", ()) if w not in shown.warnings),
            page.chart(figure),
            *(page.section(t.heading, page.table(t.header, t.rows)) for t in shown.tables),
            page.section("How this was found", page.text(shown.method)),
            *([inputs_section(scenario, shown)] if scenario and shown.uses_scenario else []),
        )

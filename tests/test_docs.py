"""The manual's examples run, and its reference is complete."""

import os
import re
import subprocess
import sys
import tomllib

import pytest
from support import BIN, ROOT, TIME_LIMIT

import aedes_fem
import aedes_fem.models
from aedes_fem import Scenario
from aedes_fem.scenario import domain, sections
from aedes_fem.scenario.interventions.trigger import Trigger
from aedes_fem.scenario.values import Section, repeated_tables

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TESTED_PAGES = [page for page in PAGES if re.search(r"^```\w+ test$", page.read_text(), re.M)]
QUICK_PAGES = [DOCS / "how-to" / "barriers.md", DOCS / "reference" / "scenarios.md"]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page, language):
    return re.findall(
        rf"^```{language} test\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page",
    [
        page if page in QUICK_PAGES else pytest.param(page, marks=pytest.mark.slow)
        for page in TESTED_PAGES
    ],
    ids=name_of,
)
@pytest.mark.timeout(5 * TIME_LIMIT)  # the tutorial fits and plans
def test_the_examples_run(page, tmp_path):
    for name in ("scenarios", "meshes"):
        (tmp_path / name).symlink_to(ROOT / name)
    programs = [[sys.executable, "-c", code] for code in examples(page, "python")]
    programs.append(["bash", "-e", "-c", "\n".join(examples(page, "sh"))])
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    for program in programs:
        done = subprocess.run(
            program,
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            timeout=4 * TIME_LIMIT,
        )
        assert done.returncode == 0, done.stdout + done.stderr
    for text in examples(page, "toml"):
        females = aedes_fem.run(Scenario.from_dict(tomllib.loads(text))).females
        assert 0 < females[-1] < females[0]


def test_every_scenario_key_is_in_the_reference():
    text = (DOCS / "reference" / "scenarios.md").read_text()
    members = [item for module in (domain, sections) for item in vars(module).values()]
    kinds = [item for item in members if isinstance(item, type) and issubclass(item, Section)]
    keys = {
        field.alias or key
        for kind in (Scenario, Trigger, *repeated_tables(Scenario).values(), *kinds)
        for key, field in kind.model_fields.items()
    }
    assert {key for key in keys if not re.search(rf"`[\[{{ ]*{key}\b", text)} == set()


def test_every_public_name_is_listed_and_exists():
    text = (DOCS / "python.md").read_text()
    for module in (aedes_fem, aedes_fem.models):
        assert [name for name in module.__all__ if f"`{name}`" not in text] == []
        assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("group", ["tutorials", "how-to", "explanation", "reference"])
def test_each_index_lists_the_pages_of_its_group(group):
    index = DOCS / group / "index.md"
    listed = re.findall(r"\]\(([^)]+)\)", index.read_text())
    pages = {page.name for page in index.parent.glob("*.md")}
    assert pages - set(listed) == {"index.md"}


@pytest.mark.parametrize(
    ("user", "sudo", "absent", "outcome"),
    [
        (0, "exit 1", "libgl1", "installs"),
        (1000, 'shift; "$@"', "libgl1", "installs"),
        (1000, "exit 1", "libgl1", "prints"),
        (0, "exit 1", "nothing", "is silent"),
    ],
)
def test_missing_system_packages_are_installed_or_named(user, sudo, absent, outcome, tmp_path):
    log = tmp_path / "log"
    log.touch()
    stand_ins = {
        "id": f"echo {user}",
        "sudo": sudo,
        "dpkg-query": f'[ "$4" != {absent} ] && echo "install ok installed"',
        "apt-get": f'echo "apt-get $*" >> "{log}"',
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    done = subprocess.run(
        ["sh", ROOT / "scripts" / "system-packages.sh"],
        env={"PATH": f"{tmp_path}:/usr/bin:/bin"},
        capture_output=True,
        text=True,
        check=True,
    )
    line = "apt-get install --yes --no-install-recommends libgl1\n"
    assert (line in log.read_text()) == (outcome == "installs")
    assert (f"sudo {line}" in done.stderr) == (outcome == "prints")
    assert bool(done.stdout + done.stderr) == (outcome != "is silent")

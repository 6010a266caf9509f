"""Warnings as a page shows them, with a scenario's tables named in words."""

import re
from collections.abc import Iterable

from aedes_fem.reports import page
from aedes_fem.reports.wording import table_name
from aedes_fem.results.summary_format import ScenarioDict
from aedes_fem.scenario.schema import Schema
from aedes_fem.scenario.values import repeated_tables

_TABLES = repeated_tables(Schema)
# Such as spray.0 or spray.0.where.zone, with any quotes, unless it is part of a longer name.
_KEY = re.compile(
    rf"(?<![\w./'-])(?P<quote>'?)(?P<key>(?P<kind>{'|'.join(_TABLES)})\.(?P<index>\d+)"
    r"(?P<within>(?:\.\w+)*))(?P=quote)(?![\w/-]|\.\w)"
)
_KEY_WORDS = {"where": "place", "per_day": "daily number", "every": "interval"}


def run_warnings(warnings: Iterable[str], scenario: ScenarioDict) -> list[page.Html]:
    """Return the warnings of a scenario's runs."""
    return [page.text(f"Warning: {with_names(text, scenario)}", "warning") for text in warnings]


def with_names(message: str, scenario: ScenarioDict) -> str:
    """Return a message in which `spray.0.where` has become "the spray's place (spray.0.where)"."""

    def named(match: re.Match[str]) -> str:
        kind, index, within = match.group("kind", "index", "within")
        words = f"the {table_name(scenario, kind, int(index))}"
        if within:
            key = within.split(".")[1]
            if key not in _TABLES[kind].model_fields:  # then it is a file's name
                return match[0]
            words += f"'s {_KEY_WORDS.get(key, key.replace('_', ' '))}"
        return f"{words} ({match['key']})"

    return _KEY.sub(named, message)

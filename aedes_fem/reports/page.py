"""One self-contained HTML page. Every piece of text passes through `escape` here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from aedes_fem.base.display import cell
from aedes_fem.base.files import write_text
from aedes_fem.base.version import __version__
from aedes_fem.reports import style

_STYLE_SHEET = Path(__file__).with_name("page.css")
_MOST_ROWS = 200  # of a table
_CAVEAT = (
    "These are model results, and only as good as the parameters behind them. "
    "Check them against local field data before acting on them."
)


@dataclass(frozen=True)
class Html:
    """Markup in which all text has been escaped."""

    markup: str


def text(words: str, kind: str = "") -> Html:
    """Return a paragraph. The `kind` may be "note" or "warning"."""
    return Html(f'<p class="{kind}">{escape(words)}</p>')


def tiles(numbers: Mapping[str, object]) -> Html:
    """Return key numbers under their labels."""
    items = "".join(
        f"<div><dt>{escape(label)}</dt><dd>{escape(cell(value))}</dd></div>"
        for label, value in numbers.items()
    )
    return Html(f'<dl class="tiles">{items}</dl>')


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    """Return a table. A column that holds only text is aligned left, and the others right."""
    attributes = []
    for column in range(len(header)):
        is_text = all(isinstance(row[column], str) for row in rows)
        attributes.append(" class=words" if is_text else "")

    def table_row(tag: str, values: Sequence[object]) -> str:
        cells = "".join(
            f"<{tag}{attribute}>{escape(cell(value))}</{tag}>"
            for value, attribute in zip(values, attributes, strict=True)
        )
        return f"<tr>{cells}</tr>"

    body = "".join(table_row("td", row) for row in rows[:_MOST_ROWS])
    markup = f'<div class="scroll"><table>{table_row("th", header)}{body}</table></div>'
    if len(rows) > _MOST_ROWS:
        markup += text(f"The first {_MOST_ROWS} of {len(rows):,} rows.", "note").markup
    return Html(markup)


def chart(figure: Figure) -> Html:
    """Return a figure as vector graphics."""
    return Html(f"<figure>{style.as_svg(figure)}</figure>")


def folded(heading: str, *parts: Html) -> Html:
    """Return parts that are hidden until the reader opens their heading."""
    body = "".join(part.markup for part in parts)
    return Html(f"<details><summary>{escape(heading)}</summary>{body}</details>")


def section(heading: str, *parts: Html) -> Html:
    """Return parts under a heading."""
    body = "".join(part.markup for part in parts)
    return Html(f"<section><h2>{escape(heading)}</h2>{body}</section>")


def write_page(path: Path, title: str, lead: str, *parts: Html) -> None:
    """Write the page. Its security policy stops the browser from fetching anything."""
    policy = (
        "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
    )
    write_text(
        path,
        f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<link rel="icon" href="data:,"><title>{escape(title)}</title>
<style>{_STYLE_SHEET.read_text(encoding="utf-8")}</style></head>
<body><header><h1>{escape(title)}</h1>{text(lead, "lead").markup}</header>
<main>{"".join(part.markup for part in parts)}</main>
<footer>{_CAVEAT} Made with aedes-fem {__version__}.</footer></body></html>
""",
    )

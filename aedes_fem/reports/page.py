"""One self-contained HTML page. Every piece of text passes through `escape` here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from aedes_fem.base.display import cell
from aedes_fem.base.files import write_text
from aedes_fem.base.version import __version__
from aedes_fem.reports import style

_STYLE = Path(__file__).with_name("page.css")
_ROWS = 200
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


def run_warnings(warnings: Iterable[str]) -> list[Html]:
    """Return the warnings of runs, as the terminal gave them."""
    return [text(f"Warning: {warning}", "warning") for warning in warnings]


def tiles(figures: Mapping[str, object]) -> Html:
    """Return key numbers under their labels."""
    items = (
        f"<div><dt>{escape(k)}</dt><dd>{escape(cell(v))}</dd></div>" for k, v in figures.items()
    )
    return Html(f'<dl class="tiles">{"".join(items)}</dl>')


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    """Return a table of text and numbers."""
    wordy = [all(isinstance(row[i], str) for row in rows) for i in range(len(header))]

    def line(tag: str, cells: Sequence[object]) -> str:
        parts = (
            f"<{tag}{' class=words' * words}>{escape(cell(value))}</{tag}>"
            for value, words in zip(cells, wordy, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(line("td", row) for row in rows[:_ROWS])
    more = text(f"The first {_ROWS} of {len(rows):,} rows.", "note").markup * (len(rows) > _ROWS)
    return Html(f'<div class="scroll"><table>{line("th", header)}{body}</table></div>{more}')


def chart(figure: Figure) -> Html:
    """Return a figure as vector graphics."""
    return Html(f"<figure>{style.as_svg(figure)}</figure>")


def section(heading: str, *parts: Html) -> Html:
    """Return parts under a heading."""
    return Html(f"<section><h2>{escape(heading)}</h2>{''.join(p.markup for p in parts)}</section>")


def write_page(path: Path, title: str, lead: str, *parts: Html) -> None:
    """Write the page. Its policy stops the browser from fetching anything."""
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
<style>{_STYLE.read_text(encoding="utf-8")}</style></head>
<body><header><h1>{escape(title)}</h1>{text(lead, "lead").markup}</header>
<main>{"".join(part.markup for part in parts)}</main>
<footer>{_CAVEAT} Made with aedes-fem {__version__}.</footer></body></html>
""",
    )

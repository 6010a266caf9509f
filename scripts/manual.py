"""MkDocs hooks: the pages that come from the code, and equations that need no JavaScript.

The README becomes the home page. These comments in a page are replaced:

    <!-- api -->            by the public names, for mkdocstrings
    <!-- model pages -->    by links to the page of each built-in model
    <!-- example: NAME -->  by the cells of examples/NAME.py
"""

import html
import importlib
import inspect
import re
from pathlib import Path

import jupytext
import sympy
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from sympy.printing.latex import LatexPrinter

import aedes_fem
import aedes_fem.models
from aedes_fem.models import (
    Parameter,
    Species,
    genetic_life_cycle,
    load_model,
    model_names,
    rain,
    recent_rain,
    temperature,
)
from aedes_fem.models.pools import readable
from aedes_fem.models.terms import as_written

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
ROLES = ("females", "males", "larvae", "introduced", "people")
STAGES = {"immature": "A", "females": "F", "males": "M"}
MAIN_CLASSES = ("Scenario", "Simulation", "Result", "Model", "Species", "Parameter")
# Users never build a Result, and most of its members are inherited.
RESULT_OPTIONS = """
    options:
      merge_init_into_class: false
      inherited_members: true
      show_if_no_docstring: true
      members: [days, totals, females, zones, probes, summary, folder,
                load, table, allele_frequencies, field, field_days, function, grid, mesh]"""
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def on_config(config):
    """Fill the last entry of the reference's navigation with a page for each model."""
    sections = {title: pages for entry in config.nav for title, pages in entry.items()}
    model_pages = [f"reference/models/{name}.md" for name in model_names()]
    sections["Reference"][-1] = {"Built-in models": model_pages}


def on_files(files, config):
    """Add the generated pages, and the files that pages offer for download."""
    pages = {f"reference/models/{name}.md": model_page(name) for name in model_names()}
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages["index.md"] = readme.replace("](docs/", "](")
    for name in ("LICENSE", "CITATION.cff"):
        pages[name] = (ROOT / name).read_text(encoding="utf-8")
    for script in EXAMPLES.glob("*.py"):
        pages[f"tutorials/{script.name}"] = script.read_text(encoding="utf-8")
        notebook = jupytext.read(script)
        notebook.metadata["kernelspec"] = KERNEL
        pages[f"tutorials/{script.stem}.ipynb"] = jupytext.writes(notebook, "ipynb")
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown, **_):
    """Replace the comments listed above, and take the mark `test` off the code blocks."""
    links = ", ".join(f"[`{name}`](models/{name}.md)" for name in model_names())
    markdown = markdown.replace("<!-- model pages -->", f"The pages are {links}.")
    markdown = markdown.replace("<!-- api -->", api_listing())
    markdown = re.sub(r"<!-- example: (\w+) -->", lambda match: cells(match[1]), markdown)
    markdown = markdown.replace("](../../examples/", "](")
    return re.sub(r"^(```\w+) test$", r"\1", markdown, flags=re.MULTILINE)


def on_page_content(content, **_):
    """Turn LaTeX into MathML, which browsers typeset by themselves."""

    def typeset(match):
        tag = match[1]
        source = html.unescape(match[2])
        mathml = convert(source, display="block" if tag == "div" else "inline")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    pattern = r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>'
    return re.sub(pattern, typeset, content, flags=re.DOTALL)


def api_listing():
    """Return a directive of mkdocstrings for each public class and function."""
    lines = []
    for module in (aedes_fem, aedes_fem.models):
        lines.append(f"## `{module.__name__}`")
        for name in sorted(module.__all__, key=lambda name: name not in MAIN_CLASSES):
            item = getattr(module, name)
            if inspect.isclass(item) or inspect.isfunction(item):
                options = RESULT_OPTIONS if name == "Result" else ""
                lines.append(f"::: {item.__module__}.{name}{options}")
    return "\n\n".join(lines)


def cells(name):
    """Return the text and code of an example, without the title that its page already has."""
    parts = [f"It can also be downloaded as a notebook: [{name}.ipynb]({name}.ipynb)."]
    for cell in jupytext.read(EXAMPLES / f"{name}.py").cells:
        if cell.cell_type == "code":
            parts.append(f"```python\n{cell.source}\n```")
        elif not cell.source.startswith("# "):
            parts.append(cell.source)
    return "\n\n".join(parts)


def model_page(name):
    """Return the Markdown of a built-in model's page."""
    model = load_model(name)
    module = importlib.import_module(f"aedes_fem.models.builtin.{name.replace('-', '_')}")
    symbols = symbols_of(model, module)
    blocks = [
        f"# {name}",
        f"{model.summary}.",
        f"Source: {model.source}.",
        *equations_section(model, symbols),
        *species_section(model, symbols),
        *parameters_section(model, symbols),
        "## The model's file",
        f"```python\n{inspect.getsource(module)}```",
    ]
    return "\n\n".join(blocks)


def equations_section(model, symbols):
    rates, pools = readable(model)
    symbols = symbols | {pool: f"P_{{{number}}}" for number, pool in enumerate(pools, 1)}
    blocks = ["## Equations", "A scenario adds its releases, sprays and wind to these."]

    for species, rate in zip(model.species, rates, strict=False):
        density = symbols[species]
        terms = terms_of(rate, symbols)
        if species.diffusion is None:
            terms[0] = terms[0].removeprefix("+")
        else:
            terms.insert(0, rf"\nabla \cdot ({symbols[species.diffusion]} \nabla {density})")
        blocks.append(equation(rf"\frac{{\partial {density}}}{{\partial t}} =", *terms))

    if pools:
        blocks.append("They share these sums of gametes and of mosquitoes:")
    for pool, total in pools.items():
        first, *rest = terms_of(total, symbols)
        blocks.append(equation(f"{symbols[pool]} =", first.removeprefix("+"), *rest))

    for title, formula in model.thresholds.items():
        blocks.append(f"`analyze` also evaluates the threshold *{title}*:")
        blocks.append(equation(latex(formula, symbols)))
    return blocks


def species_section(model, symbols):
    rows = ["| Symbol | Name | Movement | Counted among |", "|---|---|---|---|"]
    for species in model.species:
        moves = "stays in place" if species.diffusion is None else f"by `{species.diffusion}`"
        roles = ", ".join(role for role in ROLES if species in getattr(model, role))
        rows.append(f"| ${symbols[species]}$ | `{species}` | {moves} | {roles} |")
    return ["## Species", "Each is a density per m².", "\n".join(rows)]


def parameters_section(model, symbols):
    notes = ["Some defaults are [only illustrative](../models.md#how-far-to-trust-the-defaults)."]
    if any(parameter.default.has(temperature) for parameter in model.parameters):
        notes.append(r"$\mathcal{T}$ is the temperature in °C.")
    if any(parameter.default.has(recent_rain) for parameter in model.parameters):
        notes.append("$R$ is the [recent rain](../weather.md#recent-rain) in mm a day.")

    rows = ["| Symbol | Name | Unit | Default |", "|---|---|---|---|"]
    for parameter in model.parameters:
        default = latex(parameter.default, symbols)
        rows.append(f"| ${symbols[parameter]}$ | `{parameter}` | {parameter.unit} | ${default}$ |")
    return ["## Parameters", "\n".join(notes), "\n".join(rows)]


def symbols_of(model, module):
    """Return LaTeX for each species and parameter: the name of its variable in the model's file."""
    named = [*vars(genetic_life_cycle).items(), *vars(module).items()]
    variables = {value: name for name, value in named if isinstance(value, Species | Parameter)}
    for species in model.species:
        if species.stage in STAGES and species.stage != species.name:
            variables[species] = species.name.replace(species.stage, STAGES[species.stage])

    symbols = {
        temperature: r"\mathcal{T}",
        rain: r"\text{rain}",
        recent_rain: "R",
    }
    for quantity in (*model.species, *model.parameters):
        variable = variables.get(quantity, quantity.name).rstrip("_")
        symbols[quantity] = sympy.latex(sympy.Symbol(variable))
    return symbols


class Printer(LatexPrinter):
    """Prints the given `symbols`, and numbers to at most ten digits."""

    def __init__(self, symbols):
        super().__init__()
        self.symbols = symbols

    def _print_Symbol(self, symbol, style="plain"):
        return self.symbols[symbol]

    _print_Dummy = _print_Symbol

    def _print_Float(self, number):
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{float(number):.10g}")


def latex(expression, symbols):
    return Printer(symbols).doprint(as_written(sympy.sympify(expression)))


def terms_of(rate, symbols):
    """Return the signed terms of a rate, gains first."""
    terms = as_written(rate).as_ordered_terms()
    gains = [term for term in terms if not term.could_extract_minus_sign()]
    losses = [-term for term in terms if term.could_extract_minus_sign()]
    signed_gains = [f"+ {latex(term, symbols)}" for term in gains]
    signed_losses = [f"- {latex(term, symbols)}" for term in losses]
    return signed_gains + signed_losses


def equation(*parts):
    """Return the HTML of an equation that may wrap between its LaTeX `parts`."""
    # The empty group makes a leading sign an operator between two terms.
    return '<div class="equation">' + " ".join(convert("{}" + part) for part in parts) + "</div>"

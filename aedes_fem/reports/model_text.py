"""A model in words and equations."""

import sympy

from aedes_fem.models.declaration import Model, Parameter
from aedes_fem.models.terms import as_written


def describe_model(model: Model) -> str:
    """Return the source, species, parameters and equations of a model."""
    width = max(len(symbol.name) for symbol in (*model.species, *model.parameters)) + 2
    lines = [
        f"{model.name}: {model.summary}".rstrip(": "),
        f"Source: {model.source or 'not given'}",
    ]
    lines += ["", "Species, per m²"]
    for species in model.species:
        groups = ("females", "males", "larvae", "introduced", "people")
        roles = [group for group in groups if species in getattr(model, group)]
        moves = (
            f"moves by {species.diffusion}" if species.diffusion is not None else "stays in place"
        )
        lines.append(f"  {species.name:{width}}{'; '.join([moves, *roles])}")
    lines += ["", "Parameters, units and defaults"]
    lines += [f"  {p.name:{width}}{p.unit or '–':8}{_default(p)}" for p in model.parameters]
    lines += ["", "Equations"]
    for species, rate in model.rates.items():
        moves = f"div({species.diffusion} grad {species}) + " * (species.diffusion is not None)
        lines.append(f"  d({species})/dt = {moves}{as_written(rate)}".replace("+ -", "- "))
    lines += [f"  {name} = {as_written(term)}" for name, term in model.thresholds.items()]
    if model.births:
        lines += ["", "Births"]
        lines += [f"  {s.name:{width}}{as_written(term)}" for s, term in model.births.items()]
    return "\n".join(lines)


def _default(parameter: Parameter) -> str:
    if parameter.default.free_symbols:
        return sympy.sstr(parameter.default, full_prec=False)
    return f"{float(parameter.default):.10g}"

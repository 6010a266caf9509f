"""A model in words and equations."""

import sympy

from aedes_fem.models.declaration import Model, Parameter
from aedes_fem.models.pools import readable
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
    terms, pools = readable(model)
    for species, rate in zip(model.species, terms, strict=False):
        moves = f"div({species.diffusion} grad {species}) + " * (species.diffusion is not None)
        lines.append(f"  d({species})/dt = {moves}{as_written(rate)}".replace("+ -", "- "))
    lines += [f"  {pool.name} = {as_written(total)}" for pool, total in pools.items()]
    lines += [f"  {name} = {as_written(term)}" for name, term in model.thresholds.items()]
    if model.births:
        lines += ["", "Births"]
        births = zip(model.births, terms[len(model.rates) :], strict=True)
        lines += [f"  {s.name:{width}}{as_written(term)}" for s, term in births]
    return "\n".join(lines)


def _default(parameter: Parameter) -> str:
    if parameter.default.free_symbols:
        return sympy.sstr(parameter.default, full_prec=False)
    return f"{float(parameter.default):.10g}"

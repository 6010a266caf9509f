"""Setting PETSc's options for one run, and reading its errors."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from petsc4py import PETSc


@dataclass(frozen=True)
class Precision:
    """What the state of a run asks of transport solves, beyond their usual tolerance."""

    # Krylov methods fit themselves to the bulk of a solution, and amplify whatever is too small for
    # their norm to see. Where a species can grow, that noise would become a colony.
    pointwise: bool = False
    # An instability would amplify the error of a loose solve along with the user's own disturbance.
    exact: bool = False
    # Whether the densities that must be right may be too far apart for single precision to hold.
    wide_range: bool = False
    # The species that need neither `pointwise` nor `wide_range`, since nothing rare hangs on them.
    spared: frozenset[str] = frozenset()


@dataclass(frozen=True)
class SolveSettings:
    """How transport is solved."""

    tolerance: float  # of the residual, relative to the right-hand side
    prefix: str  # of PETSc's options
    pointwise: bool = False  # whether the smallest densities must be right too
    wide_range: bool = False  # whether those may be too small for single precision
    ksp_only: bool = False  # whether PETSc's KSP solves even where the built-in solver could


def given_options(*prefixes: str) -> dict[str, str]:
    """Return the options now set, by a scenario or by PETSC_OPTIONS, that start with a prefix."""
    options = PETSc.Options().getAll()
    return {name: value for name, value in options.items() if name.startswith(prefixes)}


def flattened(options: Mapping[str, object]) -> dict[str, str]:
    """Return a scenario's options as PETSc spells them. True stands for a bare flag."""
    return {name.lstrip("-"): _as_text(value) for name, value in options.items()}


def _as_text(value: object) -> str:
    if value is True:
        return ""
    if value is False:
        return "false"
    return str(value)


@contextmanager
def petsc_options(
    options: Mapping[str, object], *, defaults: bool = False, prefix: str = ""
) -> Iterator[None]:
    """Set options within a `with` block. With `defaults`, an option already set keeps its value."""
    database = PETSc.Options()
    chosen = {
        prefix + name: value
        for name, value in flattened(options).items()
        if not (defaults and database.hasName(prefix + name))
    }
    previous = {name: database.getString(name, "") for name in chosen if database.hasName(name)}
    for name, value in chosen.items():
        database.setValue(name, value or None)
    try:
        yield
    finally:
        for name in chosen:
            database.delValue(name)
        for name, value in previous.items():
            database.setValue(name, value or None)


def petsc_message(error: PETSc.Error) -> str:
    """Return the lines of a PETSc error that say what went wrong, without its traceback."""
    lines = str(error).splitlines()[1:]
    without_ranks = [line.partition("] ")[2].strip() for line in lines]
    return " ".join(text for text in without_ranks if "() at " not in text)


def reason_name(solver: PETSc.KSP | PETSc.TS) -> str:
    """Return PETSc's name for why a solver stopped."""
    names = {value: name for name, value in vars(solver.ConvergedReason).items() if name.isupper()}
    return f"PETSc: {names.get(solver.reason, solver.reason)}"

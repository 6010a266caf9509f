"""Checks of PETSc's options, for those that would spoil a result or have no effect."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from aedes_fem.base.errors import InputError
from aedes_fem.scenario.sections import Solver
from aedes_fem.solver.backend.petsc_options import flattened, given_options, petsc_options
from aedes_fem.solver.transport.ksp import PREFIX

_IMPLICIT = ("rosw", "arkimex", "bdf", "beuler", "cn", "theta")
EXPLICIT = ("rk", "ssp", "euler")
_SPEAKING = r".*_(monitor|view|converged_reason)(_.*)?"  # these change no result
_OVERRIDDEN = {
    r"ts_[ar]tol": "each species' error is set against its own size. Set solver.tolerance",
    r"ts_(time_step|dt)": "steps are chosen to land on events. Set solver.step or solver.max_step",
    r"ts_(max|run)_steps|ts_(max|final|init)_time|ts_exact_final_time|ts_time_span|ts_eval_times": (
        "a run goes from day 0 to its last day. Set days"
    ),
}
_REFUSED = {
    r"snes_lag_.*|ksp_reuse_preconditioner": (
        "the Jacobian is applied afresh and never stored, so there is nothing to lag, and lagging "
        "would only keep the length of an earlier step"
    ),
    r"snes_fd(_color)?|pc_type": (
        "the matrix of a stage is never assembled, and the split is its preconditioner. The "
        f"options of the transport solves start with {PREFIX}, as in {PREFIX}pc_type"
    ),
}


def numerical_options() -> dict[str, str]:
    """Return the options now set that may change a result."""
    options = given_options("ts_", "snes_", "ksp_", "pc_", PREFIX)
    return {name: value for name, value in options.items() if not re.fullmatch(_SPEAKING, name)}


def chooses_method(prefix: str) -> bool:
    """Return whether an option asks for something of one of PETSc's own time steppers."""
    names = given_options(*(prefix + start for start in ("ts_", "snes_", "ksp_")))
    idle = "|".join([_SPEAKING, *_OVERRIDDEN])
    return any("ts_adapt" in n or not re.fullmatch(idle, n.removeprefix(prefix)) for n in names)


class ScenarioOptions:
    """The options of `solver.petsc`, which are set only while their run is at work."""

    def __init__(self, settings: Solver) -> None:
        self._settings = settings
        self._used: set[str] = set()

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Set them for the block."""
        with petsc_options(self._settings.petsc):
            yield
            self._used.update(filter(PETSc.Options().used, self._names()))

    def unused(self) -> list[str]:
        """Return a warning for each option that PETSc has not read."""
        unused = [name for name in self._names() if name not in self._used]
        return [f"solver.petsc: PETSc did not use the option '{name}'" for name in unused]

    def _names(self) -> list[str]:
        return list(dict.fromkeys([*flattened(self._settings.petsc), *numerical_options()]))


def check_options(settings: Solver) -> list[str]:
    """Refuse the options that would give a wrong answer, and warn of those that do nothing."""
    options = numerical_options()
    for name, value in options.items():
        for pattern, reason in _REFUSED.items():
            if re.fullmatch(pattern, name) and value != "python":
                raise InputError(f"solver.petsc: {name} cannot be used: {reason}.")
    splits = settings.scheme in ("strang", "lie")
    usable = ("rosw", *EXPLICIT) if splits else _IMPLICIT
    if (kind := options.get("ts_type", "rosw")) not in usable:
        raise InputError(
            f"solver.petsc: ts_type {kind} cannot be used with the {settings.scheme} scheme, which "
            f"takes {', '.join(usable)}." + " Explicit types need strang or lie." * (not splits)
        )
    return [
        f"solver.petsc: {name} has no effect, as {reason}."
        for name in options
        for pattern, reason in _OVERRIDDEN.items()
        if re.fullmatch(pattern, name)
    ]

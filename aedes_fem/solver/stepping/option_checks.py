"""Checks of PETSc's options, for those that would spoil a result or have no effect."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from aedes_fem.base.errors import InputError
from aedes_fem.scenario.sections import Solver
from aedes_fem.solver.backend.petsc_options import flattened, given_options, petsc_options
from aedes_fem.solver.transport.ksp import PREFIX

# Values of `ts_type`.
_IMPLICIT = ("rosw", "arkimex", "bdf", "beuler", "cn", "theta")
EXPLICIT = ("rk", "ssp", "euler")

# Patterns for the names of options. Those of the two tables come with the reason that is given.
_ONLY_PRINTING = r".*_(monitor|view|converged_reason)(_.*)?"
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
    return {
        name: value for name, value in options.items() if not re.fullmatch(_ONLY_PRINTING, name)
    }


def options_need_petsc_stepper(prefix: str) -> bool:
    """Return whether an option with this prefix means something only to PETSc's own steppers."""
    without_effect = "|".join([_ONLY_PRINTING, *_OVERRIDDEN])
    for name in given_options(f"{prefix}ts_", f"{prefix}snes_", f"{prefix}ksp_"):
        if "ts_adapt" in name:  # even its monitor, since the default step has no TSAdapt
            return True
        if not re.fullmatch(without_effect, name.removeprefix(prefix)):
            return True
    return False


class ScenarioOptions:
    """The options of `solver.petsc`, which are set only while their run is at work."""

    def __init__(self, settings: Solver) -> None:
        self._settings = settings
        self._used: set[str] = set()

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Set the options for the block, and note which of them PETSc reads."""
        with petsc_options(self._settings.petsc):
            yield
            database = PETSc.Options()
            self._used.update(name for name in self._names() if database.used(name))

    def unused(self) -> list[str]:
        """Return a warning for each option that PETSc has not read."""
        unused = [name for name in self._names() if name not in self._used]
        return [f"solver.petsc: PETSc did not use the option '{name}'" for name in unused]

    def _names(self) -> list[str]:
        """Return the scenario's options, and those of the environment that may change a result."""
        return list(dict.fromkeys([*flattened(self._settings.petsc), *numerical_options()]))


def check_options(settings: Solver) -> list[str]:
    """Refuse the options that would give a wrong answer, and return warnings of idle ones."""
    options = numerical_options()
    for name, value in options.items():
        for pattern, reason in _REFUSED.items():
            if re.fullmatch(pattern, name) and value != "python":
                raise InputError(f"solver.petsc: {name} cannot be used: {reason}.")
    _check_ts_type(options.get("ts_type", "rosw"), settings.scheme)

    warnings = []
    for name in options:
        for pattern, reason in _OVERRIDDEN.items():
            if re.fullmatch(pattern, name):
                warnings.append(f"solver.petsc: {name} has no effect, as {reason}.")
    return warnings


def _check_ts_type(ts_type: str, scheme: str) -> None:
    """Refuse a type of TS that cannot step what the scheme gives it."""
    usable: tuple[str, ...]
    if scheme in ("strang", "lie"):
        usable = ("rosw", *EXPLICIT)
        advice = ""
    else:
        usable = _IMPLICIT
        advice = " Explicit types need strang or lie."
    if ts_type not in usable:
        raise InputError(
            f"solver.petsc: ts_type {ts_type} cannot be used with the {scheme} scheme, which "
            f"takes {', '.join(usable)}.{advice}"
        )

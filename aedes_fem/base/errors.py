"""The errors users are meant to see, and the log that carries notes."""

import difflib
import logging
from collections.abc import Iterable

log = logging.getLogger("aedes_fem")

_MOST_LISTED = 40  # choices in a message


class AedesError(Exception):
    """A failure with a message written for the user. It is raised on every rank."""


class InputError(AedesError):
    """A scenario, map, model or argument is wrong. The command exits with 2."""


class RunError(AedesError):
    """The input was accepted, but the run could not finish. The command exits with 1."""


class WriteError(RunError):
    """The disk failed, which is no fault of the scenario."""


class Interrupted(RunError):
    """A signal stopped the work, which can be resumed."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice closest to a wrong name, or lists them all."""
    options = list(choices)
    close = difflib.get_close_matches(name.lower(), options, n=1, cutoff=0.6)
    if close:
        return f"Did you mean '{close[0]}'?"
    if not options:
        return "There are none to choose from."
    listed = options[:_MOST_LISTED]
    if len(options) > _MOST_LISTED:
        listed.append("…")
    return f"Choose from: {', '.join(listed)}."


def require_known(name: str, choices: Iterable[str], kind: str, key: str) -> None:
    """Refuse a name that is not among the choices, naming the `key` it was found under."""
    options = list(choices)
    if name not in options:
        raise InputError(f"{key}: unknown {kind} '{name}'. {suggest(name, options)}")

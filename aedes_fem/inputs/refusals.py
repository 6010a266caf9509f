"""Several faults of one file in one error, so that a single change to the scenario mends all."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from aedes_fem.base.errors import InputError


@contextmanager
def all_refusals() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Yield `attempt`, and raise the errors of all its blocks together at the end.

    An `InputError` in a block `with attempt():` ends only that block, so later checks still run.
    """
    messages: list[str] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            messages.append(str(error))

    with attempt():
        yield attempt
    if messages:
        raise InputError("\n".join(dict.fromkeys(messages)))

"""The errors that a user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, a setting or an argument is wrong. The command exits with status 2."""


class RunError(RuntimeError):
    """A run on valid input could not go on. The command exits with status 1."""


@contextmanager
def under(key: str) -> Iterator[None]:
    """Put the key before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


class Runaway(RunError):
    """The wave field grew without bound. A shorter time step may cure it."""

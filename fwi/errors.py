"""The errors that a user can act on."""


class InputError(ValueError):
    """A file, a setting or an argument is wrong. The command exits with status 2."""


class RunError(RuntimeError):
    """A run on valid input could not go on. The command exits with status 1."""

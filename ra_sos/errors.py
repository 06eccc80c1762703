"""The two ways to fail: bad input (exit status 2) and no proof (exit status 1)."""


class InputError(ValueError):
    """A file, flag or argument is wrong. The message names the place and the cause."""


class NotProvedError(RuntimeError):
    """The exact checker has not confirmed the result."""

"""The errors a user can mend. Commands print them without a traceback and exit with 2."""


class InputError(ValueError):
    """Bad input or usage. The message names the file, the place and the cause."""


class TooLargeError(InputError):
    """The work would not fit in memory. The message gives the size it needs."""

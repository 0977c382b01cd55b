"""The errors that commands print without a traceback."""


class InputError(ValueError):
    """Bad input or usage: exit code 2. The message names the file, the place and the cause."""


class TooLargeError(InputError):
    """The work would not fit in memory. The message gives the size it needs."""


class RunError(Exception):
    """A failure that is no fault of the input: exit code 1. The message says what to do."""


class DamagedError(RunError):
    """A stored file is missing, cut short or altered."""

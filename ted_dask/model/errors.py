"""The errors that commands print without a traceback."""


class InputError(ValueError):
    """Bad input or usage: exit code 2. The message names the file, the place and the cause."""


class TooLargeError(InputError):
    """The work would not fit in memory. The message gives the size it needs."""


class RunError(Exception):
    """A failure that is no fault of the input: exit code 1. The message says what to do."""


class DamagedError(RunError):
    """A stored file is missing, cut short or altered."""


class StorageError(RunError, OSError):
    """A request to a disk, a store or a web server failed for good. Never a bad record."""


class Crashed(RunError):
    """Work ran out of memory, or its workers died without notice.

    `cause` is a phrase to put after the work's name, by a caller that knows one.
    """

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"a task {self.cause}; give the workers more memory"

"""Failures that are no fault of the input. Commands exit with 1 on them."""


class RunError(Exception):
    """The work could not be finished. The message says why, and what to do."""


class DamagedError(RunError):
    """A stored file is missing, cut short or altered."""

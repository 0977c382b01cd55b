"""What `-v` does: the package's log goes to stderr."""

import contextlib
import logging
import sys
from collections.abc import Iterator


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The stream is looked up now, as a progress bar replaces it.
        print(record.getMessage(), file=sys.stderr, flush=True)


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    log = logging.getLogger("ted_dask")
    with contextlib.ExitStack() as stack:
        if log.level != logging.INFO:  # the flag may stand before the command and after it
            log.addHandler(handler := _ToStderr())
            log.setLevel(logging.INFO)
            stack.callback(log.removeHandler, handler)
            stack.callback(log.setLevel, logging.NOTSET)
        yield

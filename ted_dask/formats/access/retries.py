"""Which storage errors may pass, and trying again until they do."""

import errno
import random
import re
import time
from collections.abc import Callable
from typing import TypeVar

from ted_dask.model.errors import StorageError

T = TypeVar("T")

RETRY_PAUSES = (0.2, 0.5, 1.0, 2.0, 4.0, 8.0)
# The password and the signature of a URL, which a client may quote in its errors.
SECRETS = re.compile(r"(?<=://)[^/\s]*:[^@\s]*@|\?[^\s'\"]*=[^\s'\"]*")

_LASTING_ERRORS = (
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
    StorageError,
)
_LASTING_NUMBERS = (errno.EDQUOT, errno.EFBIG, errno.ENAMETOOLONG, errno.ENOSPC, errno.EROFS)
# The clients of object stores raise their own classes, which we cannot import.
_CLIENT_PACKAGES = ("aiobotocore", "aiohttp", "azure", "botocore", "fsspec", "gcsfs")


def retried(action: Callable[[], T], what: str, error: Exception | None = None) -> T:
    """Do `action`, and again after growing pauses while it fails in a way that may pass.

    `error` is that of a first try, if the caller made one.
    """
    pauses = list(RETRY_PAUSES)
    try:
        while True:
            if error is not None:
                if not _is_from_storage(error):
                    raise error
                if _is_lasting(error) or not pauses:
                    raise failure(what, error) from None
                time.sleep(pauses.pop(0) * random.uniform(0.75, 1.25))
            try:
                return action()
            except Exception as caught:
                error = caught
    finally:
        del error  # its traceback holds this frame, and so all that the callers hold


def _is_from_storage(error: Exception) -> bool:
    """Not a bug, and not an error that callers know by its class."""
    from_client = type(error).__module__.partition(".")[0] in _CLIENT_PACKAGES
    return (from_client or isinstance(error, OSError)) and not isinstance(error, _LASTING_ERRORS)


def _is_lasting(error: Exception) -> bool:
    return (
        getattr(error, "errno", None) in _LASTING_NUMBERS or "Credentials" in type(error).__name__
    )


def failure(what: str, error: Exception) -> StorageError:
    cause = SECRETS.sub("", str(error))
    if not cause:
        cause = "the request timed out" if isinstance(error, TimeoutError) else type(error).__name__
    return StorageError(f"cannot {what}: {cause}")

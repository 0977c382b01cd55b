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
    while True:
        if error is not None:
            _raise_unless_passing(error, what, is_last=not pauses)
            time.sleep(pauses.pop(0) * random.uniform(0.75, 1.25))
        try:
            return action()
        except Exception as caught:
            error = caught


def _raise_unless_passing(error: Exception, what: str, is_last: bool) -> None:
    from_client = type(error).__module__.partition(".")[0] in _CLIENT_PACKAGES
    if isinstance(error, _LASTING_ERRORS) or not (from_client or isinstance(error, OSError)):
        raise error
    lasting = getattr(error, "errno", None) in _LASTING_NUMBERS
    if lasting or "Credentials" in type(error).__name__ or is_last:
        raise failure(what, error) from None


def failure(what: str, error: Exception) -> StorageError:
    cause = SECRETS.sub("", str(error))
    if not cause:
        cause = "the request timed out" if isinstance(error, TimeoutError) else type(error).__name__
    return StorageError(f"cannot {what}: {cause}")

"""A folder, local or remote, whose files appear whole or not at all."""

import contextlib
import errno
import os
import random
import re
import shutil
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from ted_dask.model.errors import InputError, RunError

T = TypeVar("T")

# Locks, scratch and half-written files. Gone once the folder is finished.
WORK = "_work"
STAGING = f"{WORK}/staging"
RETRY_PAUSES = (0.2, 0.5, 1.0, 2.0, 4.0, 8.0)

_LASTING_ERRORS = (
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
)
_LASTING_NUMBERS = (errno.EDQUOT, errno.EFBIG, errno.ENAMETOOLONG, errno.ENOSPC, errno.EROFS)
# The clients of object stores raise their own classes, which we cannot import.
_CLIENT_PACKAGES = ("aiobotocore", "aiohttp", "azure", "botocore", "fsspec", "gcsfs")
# The password and the signature of a URL, which a client may quote in its errors.
_SECRETS = re.compile(r"(?<=://)[^/\s]*:[^@\s]*@|\?[^\s'\"]*=[^\s'\"]*")


def retried(action: Callable[[], T], what: str) -> T:
    """Do `action`, and again after growing pauses while it fails in a way that may pass."""
    pauses = list(RETRY_PAUSES)
    while True:
        try:
            return action()
        except _LASTING_ERRORS:
            raise
        except Exception as error:
            from_client = type(error).__module__.partition(".")[0] in _CLIENT_PACKAGES
            if not (from_client or isinstance(error, OSError)):
                raise
            lasting = getattr(error, "errno", None) in _LASTING_NUMBERS
            if lasting or "Credentials" in type(error).__name__ or not pauses:
                raise RunError(f"cannot {what}: {_SECRETS.sub('', str(error))}") from None
        time.sleep(pauses.pop(0) * random.uniform(0.75, 1.25))


@dataclass(frozen=True)
class Folder:
    """`url` is an absolute local path or an fsspec URL. Names inside it may hold slashes."""

    url: str
    staging: str  # where local files are written before they are moved into place

    @classmethod
    def at(cls, place: str | os.PathLike[str]) -> "Folder":
        url = os.fspath(place).removeprefix("file://")
        if not url:
            raise InputError("the folder's name is empty")
        if "://" not in url:
            url = os.path.abspath(os.path.expanduser(url))
        elif _SECRETS.search(url):
            raise InputError("give credentials through the environment, not in the folder's URL")
        else:
            url = url.rstrip("/")
        return cls(url, f"{url}/{STAGING}")

    def __str__(self) -> str:
        return self.url

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def child(self, name: str) -> "Folder":
        return Folder(self.url_of(name), self.staging)

    def url_of(self, name: str) -> str:
        return f"{self.url}/{name}" if name else self.url

    def holds(self, url: str) -> bool:
        """Whether `url` is this folder or lies inside it."""
        if self.is_local and "://" not in url:
            return f"{os.path.realpath(url)}/".startswith(f"{os.path.realpath(self.url)}/")
        return f"{url}/".startswith(f"{self.url}/")

    def read(self, name: str) -> bytes:
        """The file's bytes, or FileNotFoundError."""
        data: bytes = self._do("read", name, _read_local, lambda fs, path: fs.cat_file(path))
        return data

    def write(self, name: str, data: bytes | memoryview, *, durable: bool = False) -> None:
        """Put a file in place in one step. With `durable` it also survives a power cut."""
        self._do(
            "write",
            name,
            lambda path: _write_local(path, data, self.staging, durable),
            lambda fs, path: fs.pipe_file(path, bytes(data)),
        )

    def create(self, name: str, data: bytes) -> None:
        """Write a file that must be new, or raise FileExistsError."""
        self._do(
            "write",
            name,
            lambda path: _create_local(path, data),
            lambda fs, path: fs.pipe_file(path, data, mode="create"),
        )

    def exists(self, name: str = "") -> bool:
        return bool(self._do("look for", name, os.path.exists, lambda fs, path: fs.exists(path)))

    def is_file(self) -> bool:
        return bool(self._do("look for", "", os.path.isfile, lambda fs, path: fs.isfile(path)))

    def list(self, name: str = "") -> dict[str, int]:
        """The size of each entry of a folder, by name; nothing if there is no such folder."""
        try:
            sizes: dict[str, int] = self._do("list", name, _list_local, _list_remote)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        return sizes

    def remove(self, name: str) -> None:
        """Delete a file or a whole folder, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            self._do("remove", name, _remove_local, lambda fs, path: fs.rm(path, recursive=True))

    def _do(
        self, verb: str, name: str, local: Callable[[str], Any], remote: Callable[[Any, str], Any]
    ) -> Any:
        url = self.url_of(name)
        if self.is_local:
            return retried(lambda: local(url), f"{verb} {url}")
        import fsspec

        try:
            # Other processes write here, so a remembered listing would be wrong.
            system, path = fsspec.url_to_fs(url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"{self.url}: {error}") from None
        try:
            return retried(lambda: remote(system, path), f"{verb} {url}")
        except (FileNotFoundError, PermissionError) as error:
            # Unlike the operating system, a store does not name the path.
            raise type(error)(f"cannot {verb} {url}: {error}") from None


def _read_local(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _write_local(path: str, data: bytes | memoryview, staging: str, durable: bool) -> None:
    os.makedirs(staging, exist_ok=True)
    os.makedirs(os.path.dirname(path), exist_ok=True)
    staged = f"{staging}/{uuid.uuid4().hex}"
    try:
        with open(staged, "wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(staged, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(staged)


def _create_local(path: str, data: bytes) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "xb") as file:
        try:
            file.write(data)
            file.flush()
        except OSError:
            os.remove(path)
            raise


def _list_local(path: str) -> dict[str, int]:
    sizes = {}
    with os.scandir(path) as entries:
        for entry in entries:
            with contextlib.suppress(FileNotFoundError):
                sizes[entry.name] = entry.stat(follow_symlinks=False).st_size
    return sizes


def _list_remote(system: Any, path: str) -> dict[str, int]:
    prefix = path.strip("/") + "/"
    entries = {entry["name"].strip("/"): entry for entry in system.ls(path, detail=True)}
    return {
        name.removeprefix(prefix): entry.get("size") or 0
        for name, entry in entries.items()
        if name.startswith(prefix)
    }


def _remove_local(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        # A task that is still running may add a file meanwhile; that is retried.
        shutil.rmtree(path)
    else:
        os.remove(path)

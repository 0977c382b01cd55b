"""A folder, local or remote, whose files appear whole or not at all."""

import contextlib
import logging
import os
import shutil
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ted_dask.formats.access import filesystems
from ted_dask.formats.access.retries import SECRETS, retried
from ted_dask.formats.access.urls import plain
from ted_dask.model.errors import InputError

# Locks, scratch and half-written files. Gone once the folder is finished.
WORK = "_work"
STAGING = f"{WORK}/staging"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Folder:
    """`url` is an absolute local path or an fsspec URL. Names inside it may hold slashes."""

    url: str
    staging: str  # where local files are written before they are moved into place

    @classmethod
    def at(cls, place: str | os.PathLike[str]) -> "Folder":
        url = plain(os.fspath(place))
        if not url:
            raise InputError("the folder's name is empty")
        if "://" not in url:
            url = os.path.abspath(os.path.expanduser(url))
        elif SECRETS.search(url):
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
        if not self.is_local or "://" in plain(url):
            return f"{url}/".startswith(f"{self.url}/")
        inner, outer = (
            os.path.join(os.path.normcase(os.path.realpath(path)), "")
            for path in (plain(url), self.url)
        )
        return inner.startswith(outer)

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
        return bool(self._do("look for", name, os.path.exists, filesystems.kind_of))

    def is_file(self) -> bool:
        def is_remote_file(system: Any, path: str) -> bool:
            return filesystems.kind_of(system, path) == "file"

        try:
            return bool(self._do("look for", "", os.path.isfile, is_remote_file))
        except PermissionError:
            return False  # rights to all that lies under a prefix leave out the prefix itself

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
            self._do("remove", name, _remove_local, filesystems.remove_tree)

    def tidy(self, name: str) -> None:
        """As `remove`, for what would change no result: if that is refused, only say so."""
        try:
            self.remove(name)
        except PermissionError as error:
            _log.warning("%s; it is no longer needed, and stays behind", error)

    def _do(
        self, verb: str, name: str, local: Callable[[str], Any], remote: Callable[[Any, str], Any]
    ) -> Any:
        url = self.url_of(name)
        if self.is_local:
            return retried(lambda: local(url), f"{verb} {url}")
        # Other processes write here, so a remembered listing would be wrong.
        system, path = filesystems.filesystem_of(url, use_listings_cache=False)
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
    entries = {name.strip("/"): e for name, e in filesystems.children(system, path).items()}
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

"""Looking at fsspec's file systems with no error hidden and no path taken for a pattern.

fsspec's own `exists`, `isfile`, `find` and `glob` read a failed request as "nothing there". Its
`rm` expands `*`, `?` and `[`, and on S3 it drops the error of each key that was refused.
"""

import contextlib
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from ted_dask.formats.access.urls import shown
from ted_dask.model.errors import InputError

Entries = dict[str, dict[str, Any]]  # fsspec's facts about each path

_DELETES_IN_FLIGHT = 16


def filesystem_of(url: str, **options: Any) -> tuple[Any, str]:
    """The file system, and the path in it."""
    from fsspec.core import url_to_fs

    try:
        system, path = url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        raise InputError(f"{shown(url)}: {error}") from None
    return system, path


def kind_of(system: Any, path: str) -> str | None:
    """Such as "file" or "directory"; None if nothing is there."""
    try:
        return str(system.info(path)["type"])
    except (FileNotFoundError, NotADirectoryError):
        return None


def children(system: Any, path: str) -> Entries:
    """What lies directly in a folder; nothing if there is no such folder."""
    try:
        entries = system.ls(path, detail=True)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    return {e["name"]: e for e in entries if e["name"].strip("/") != path.strip("/")}


def descendants(system: Any, path: str, depth: int | None = None) -> Entries:
    """What lies in a folder, at any depth or down to `depth`."""
    if depth is None and "s3" in system.protocol:
        # One flat listing, which hides no error. Of a file, it gives that file.
        return {name: e for name, e in system.find(path, detail=True).items() if name != path}
    found: Entries = {}
    pending = [(path, 1)]
    while pending:
        folder, level = pending.pop()
        entries = children(system, folder)
        found |= entries
        if level != depth:
            pending += [(n, level + 1) for n, e in entries.items() if e["type"] == "directory"]
    return found


def fixed_folder(pattern: str) -> str:
    """The folders that a pattern names before its first wildcard, with the last slash."""
    start = re.split(r"[*?[]", pattern)[0]
    return start[: start.rfind("/") + 1]


def matching(system: Any, pattern: str) -> Entries:
    from fsspec.utils import glob_translate

    folder = fixed_folder(pattern)
    depth = None if "**" in pattern else pattern.count("/", len(folder)) + 1
    fits = re.compile(glob_translate(pattern)).match
    found = descendants(system, folder.rstrip("/") or folder, depth)
    return {name: entry for name, entry in found.items() if fits(name)}


def remove_tree(system: Any, path: str) -> None:
    """Delete a file or a whole folder, one request a file, so that each refusal is raised."""
    entries = descendants(system, path)
    if not entries and (kind := kind_of(system, path)) != "directory":
        if kind:
            _remove_file(system, path)
        return
    # A key that ends in a slash is an object, which a console made to look like a folder.
    folders = {n for n, e in entries.items() if e["type"] == "directory" and not n.endswith("/")}
    with ThreadPoolExecutor(_DELETES_IN_FLIGHT if system.async_impl else 1) as threads:
        list(threads.map(partial(_remove_file, system), entries.keys() - folders))
    for folder in _still_there(system, [*sorted(folders, reverse=True), path]):
        system.rmdir(folder)


def _remove_file(system: Any, path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        system.rm_file(path)


def _still_there(system: Any, folders: list[str]) -> Iterator[str]:
    """Those that are left empty. In an object store a folder goes with its last file."""
    return (f for f in folders if kind_of(system, f) == "directory" and not children(system, f))

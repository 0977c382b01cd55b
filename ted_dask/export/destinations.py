"""Files that appear whole or not at all."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from typing import BinaryIO

from ted_dask.formats.access.retries import retried
from ted_dask.model.errors import InputError
from ted_dask.store.folder import Folder
from ted_dask.store.result import AGAINST, INPUTS, SKIPPED, TREES, Result


def written(file: str, result: Result) -> contextlib.AbstractContextManager[BinaryIO]:
    """A stream to a path or URL that is no part of the result."""
    target, folder = Folder.at(file).url, result.folder
    own = (result.pairs, *map(folder.child, (INPUTS, SKIPPED, TREES, AGAINST)))
    if any(place.holds(target) for place in own):
        raise InputError(f"{file} would damage the result; choose another place")
    return _created(target) if "://" not in target else _uploaded(target)


@contextlib.contextmanager
def _created(path: str) -> Iterator[BinaryIO]:
    folder, name = os.path.split(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise InputError(f"cannot write {path}: there is no folder {folder}")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"cannot write {path}: it is there, and is not a plain file")
    staged = os.path.join(folder, f".ted-dask-{uuid.uuid4().hex}")
    try:
        with open(staged, "xb") as stream:
            yield stream
        os.replace(staged, os.path.join(folder, name))
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(staged)


@contextlib.contextmanager
def _uploaded(url: str) -> Iterator[BinaryIO]:
    """Through a local file, since a remote one is committed even when its writer fails."""
    import fsspec

    try:
        system, path = fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url}: {error}") from None
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/export", "wb") as stream:
            yield stream
        retried(lambda: system.put_file(stream.name, path), f"write {url}")

"""From what the user names (files, folders, globs, URLs, archives) to the files to read."""

import glob
import os
import re
import stat
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ted_dask.formats import datasets, delta
from ted_dask.formats.access import filesystems, steady
from ted_dask.formats.access.archives import Member, is_archive, open_archive
from ted_dask.formats.access.compression import faults_told_apart
from ted_dask.formats.access.retries import retried
from ted_dask.formats.access.urls import is_url, is_web, plain, shown
from ted_dask.formats.access.web import web_info
from ted_dask.formats.datasets import Aside
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.other_files import refuse_by_start
from ted_dask.formats.records import Malformed
from ted_dask.formats.sources import Inputs, Source, file_source, names_of
from ted_dask.model.errors import InputError

# What folders and archives hold beside their data. The mark of a Hudi table is let through.
_NOT_DATA = re.compile(
    r"(^|/)(\.(?!hoodie(/hoodie\.properties)?$)|__MACOSX/|__pycache__/|~\$)"
    r"|(^|/)((README|LICEN[CS]E)(\.\w+)?|Thumbs\.db|desktop\.ini|_SUCCESS|_(common_)?metadata)$"
    r"|\.(dtd|ent|xsd)$",
    re.IGNORECASE,
)
_PARTITIONS = re.compile(r"(?<=/)(?:[^/=]+=[^/]*/)+$")


def expand(
    inputs: Inputs,
    options: ReadOptions | None = None,
    aside: Aside | None = None,
    is_unwanted: Callable[[Source], bool] | None = None,
) -> list[Source]:
    """Every file that `inputs` name, in the order given; within a folder or glob, by name."""
    sources: list[Source] = []
    for name in names_of(inputs):
        if name == "-":
            sources.append(Source("-", "stdin"))
            continue
        if not (files := [f for f in _listed(name) if not (is_unwanted and is_unwanted(f))]):
            raise InputError(f"{shown(name)}: no files found")
        found = _chosen(name, files, options.include if options else (), aside or Aside())
        if options and aside:
            datasets.note_mixed_formats(found, options, aside)
        sources += found
    return sources


def _chosen(name: str, files: list[Source], include: Sequence[str], aside: Aside) -> list[Source]:
    if is_named := files[0].url == file_source(name).url:
        files[0] = replace(files[0], is_named=True)
    else:
        files = _live(name, files, aside)
    chosen = []
    for file in files:
        is_wanted = datasets.is_included(file, include)
        if is_archive(file.name):
            aside.files.append(file)  # releases that read no tar archives recorded them as bad
            chosen += [m for m in _members(file) if is_wanted or datasets.is_included(m, include)]
        elif is_wanted or is_named:
            chosen.append(file)
    if not chosen:
        patterns = " or ".join(map(repr, include))
        cause = f"no file matches --include {patterns}" if files else "no files found"
        raise InputError(f"{shown(name)}: {cause}")
    return datasets.data_files(chosen, aside)


def _listed(name: str) -> list[Source]:
    with steady.absence_reported(name):
        return retried(partial(_files, name), f"list {shown(name)}")


def _live(name: str, files: list[Source], aside: Aside) -> list[Source]:
    """The files of a folder or glob, but of a table with a log only those that it lists."""
    base = files[0].url.removesuffix(files[0].name)
    is_folder = base.rstrip("/") == file_source(name).url.rstrip("/")
    datasets.refuse_tables(shown(base), [file.name for file in files])
    logs = [file for file in files if f"/{delta.LOG}/" in f"/{file.name}"]
    inner = {f"/{file.name}".partition(f"/{delta.LOG}/")[0] + "/" for file in logs}
    listed_roots = {base + root[1:] for root in inner}
    # A glob, or a partition that is named, leaves a table's log out of the listing.
    holding = {file.url.rpartition("/")[0] + "/" for file in files if datasets.is_parquet(file)}
    holding = {base} if is_folder and holding else holding
    around = {_PARTITIONS.sub("", folder) for folder in holding} - listed_roots
    if not (roots := listed_roots | set(filter(_is_delta_table, around))):
        return files
    aside.files += logs
    listed = {file.url: file for file in files}

    def describe(root: str, path: str) -> Source | None:
        url = plain(path) if is_url(path) else root + path
        if url in listed or not (is_folder and root in listed_roots):
            return listed.get(url)
        # It lies elsewhere, or was written since the listing.
        return replace(_listed(url)[0], name=url.removeprefix(base))

    live = [file for root in roots for file in delta.live_files(root, partial(describe, root))]
    live += [file for file in files if not file.url.startswith(tuple(roots))]
    return sorted(live, key=lambda file: file.url)


def _is_delta_table(root: str) -> bool:
    """The tables that are not read are refused."""
    if _holds(root, ".hoodie"):
        datasets.refuse_tables(shown(root), [".hoodie/hoodie.properties"])
    if root.endswith("/data/") and _holds(above := root.removesuffix("data/"), "metadata"):
        names = [f"metadata/{file.name}" for file in _listed(f"{above}metadata")]
        datasets.refuse_tables(shown(above), names)
    return _holds(root, delta.LOG)


def _holds(folder: str, name: str) -> bool:
    """Whether it has such a folder. One that may not be looked into has none."""
    if not is_url(folder):
        return os.path.isdir(folder + name)
    system, path = filesystems.filesystem_of(folder + name)
    try:
        return bool(retried(partial(filesystems.children, system, path), f"list {shown(folder)}"))
    except PermissionError:
        return False


def _files(name: str) -> list[Source]:
    return list(_remote_files(name) if is_url(name) else _local_files(name))


def _local_files(name: str) -> Iterator[Source]:
    path = file_source(name).url
    if os.path.lexists(path) or not glob.has_magic(name):
        matches, base = [path], path if os.path.isdir(path) else os.path.dirname(path)
    else:
        # The working folder's own name may hold characters that mean something to glob.
        pattern = os.path.expanduser(name)
        base = os.path.abspath(os.path.dirname(re.split(r"[*?[]", pattern)[0]))
        found = [os.path.abspath(match) for match in glob.glob(pattern, recursive=True)]
        matches = [match for match in found if _is_data(_relative(match, os.path.join(base, "")))]
    files: set[str] = set()
    for match in matches:
        files.update(_walk(match) if os.path.isdir(match) else [match])
    inside = os.path.join(base, "")
    for file in sorted(files):
        status, name = os.stat(file), _relative(file, inside)
        stamp = str(status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else "pipe"
        yield Source(file, name.replace(os.sep, "/"), status.st_size, stamp)


def _relative(path: str, folder: str) -> str:
    """`folder` ends in a separator. `relpath` alone takes as long as reading a small file."""
    return path.removeprefix(folder) if path.startswith(folder) else os.path.relpath(path, folder)


def _walk(top: str) -> Iterator[str]:
    """The data files under a folder. Links are followed, but no folder is entered twice."""
    pending, entered, inside = [top], {os.path.realpath(top)}, os.path.join(top, "")
    while pending:
        for entry in sorted(os.scandir(pending.pop()), key=lambda entry: entry.name):
            if not _is_data(_relative(entry.path, inside)):
                continue
            if not entry.is_dir():
                yield entry.path
            elif (real := os.path.realpath(entry.path)) not in entered:
                entered.add(real)
                pending.append(entry.path)


def _is_data(relative: str) -> bool:
    return relative == "." or not _NOT_DATA.search(relative.replace(os.sep, "/"))


def _remote_files(url: str) -> Iterator[Source]:
    if is_web(url):
        yield _described(url, file_source(url).name, web_info(url))
        return
    system, path = filesystems.filesystem_of(url)
    system.invalidate_cache()
    if glob.has_magic(path) and not filesystems.kind_of(system, path):
        base, base_url = filesystems.fixed_folder(path), filesystems.fixed_folder(url)
        found = filesystems.matching(system, path)
    # `isdir` needs only the right to list, but may answer no when a request fails.
    elif system.isdir(path) or (info := system.info(path))["type"] == "directory":
        base, base_url = path.rstrip("/"), url
        found = filesystems.descendants(system, path)
    else:
        yield _described(url, file_source(url).name, info)
        return
    # The URL's head holds the host, the user or the account, which must be kept.
    at = url.rfind(path)
    for file, info in sorted(found.items()):
        name = file[len(base) :].lstrip("/")
        if info["type"] == "directory" or file.endswith("/") or not _is_data(name):
            continue
        if at >= 0:
            yield _described(url[:at] + file, name, info)
        elif plain(url) != url:  # a relative path, which fsspec made absolute
            yield _described(system.unstrip_protocol(file), name, info)
        else:
            yield _described(f"{base_url.rstrip('/')}/{name}", name, info)


def _described(url: str, name: str, info: dict[str, Any]) -> Source:
    stamps = (info.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "created"))
    return Source(url, name, info.get("size") or 0, str(next(filter(None, stamps), "")))


def _entries(archive: Source, listing: str) -> list[Member]:
    try:
        with faults_told_apart():
            return open_archive(archive.url, listing).members()
    except Malformed:
        if 0 < archive.size < 1024:  # a Git LFS pointer may stand in its place
            with archive.open() as content:
                if (start := content.read(1024)).isascii() and b"\0" not in start:
                    refuse_by_start(start)
        raise


def _members(archive: Source) -> list[Source]:
    listing = uuid.uuid4().hex
    try:
        entries = _entries(archive, listing)
    except (Malformed, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{archive}: {error}") from None
    members = [
        Source(archive.url, name, size, f"{crc:08x}", name, listing)
        for name, size, crc in sorted(entries)
        if _is_data(name.removeprefix("./"))
    ]
    datasets.refuse_tables(str(archive), [member.name for member in members])
    if any(f"/{delta.LOG}/" in f"/{member.name}" for member in members):
        raise InputError(f"{archive} holds a Delta table; unpack it first")
    if not members:
        raise InputError(f"{archive}: no files found in the archive")
    return members

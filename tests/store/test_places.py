"""The ways in which a user may name a folder."""

import ntpath
import os
import re
import types

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import ted_dask as td
from ted_dask import formats
from ted_dask.jobs.ingest.listing import public_name
from ted_dask.store import folder
from tests.runs import expected_rows, some_trees, stored_rows, write_trees

TREES = some_trees(8)


@pytest.mark.parametrize("scheme", ["file://", "local://"])
def test_a_url_of_this_disk_is_as_good_as_its_path(tmp_path, scheme):
    source, out = write_trees(tmp_path / "a.bracket", TREES[:5]), tmp_path / "out"
    td.pairs(f"{scheme}{tmp_path}", f"{scheme}{out}")
    os.utime(source, (1, 1))
    write_trees(tmp_path / "b.bracket", TREES[5:])
    td.pairs(f"{scheme}{tmp_path}", f"{scheme}{out}")
    assert stored_rows(out) == expected_rows(TREES)
    assert not (out / "_work").exists()
    source.write_text(source.read_text().replace("a", "z"))
    with pytest.raises(td.InputError, match=r"a\.bracket changed"):
        td.pairs(f"{scheme}{tmp_path}", f"{scheme}{out}")


def test_a_folder_holds_paths_with_backslashes(monkeypatch):
    monkeypatch.setattr(folder, "os", types.SimpleNamespace(path=ntpath))
    out = folder.Folder(r"C:\trees\out", "")
    assert out.holds(r"C:\trees\out\pairs\a.parquet")
    assert out.holds("c:/Trees/out")
    assert not out.holds(r"C:\trees\outer\a.parquet")


class LikeAzure(MemoryFileSystem):
    """As in adlfs, a path holds the container, and the account is an option taken from the URL."""

    protocol = "abfs"

    @classmethod
    def _strip_protocol(cls, path):
        return "/" + re.sub(r"^abfs://|@[^/]*", "", path).strip("/")

    @staticmethod
    def _get_kwargs_from_urls(url):
        assert "@account." in url, f"{url} has lost its account"
        return {}


@pytest.mark.parametrize("tail", ["", "/*.bracket"])
def test_an_azure_url_keeps_its_account_and_container(tail):
    fsspec.register_implementation("abfs", LikeAzure, clobber=True)
    LikeAzure().pipe_file("/container/trees/a.bracket", b"{a}")
    url = "abfs://container@account.invalid/trees"
    assert [*map(str, formats.expand(url + tail))] == [f"{url}/a.bracket"]
    assert [*map(str, td.read(url + tail))] == ["{a}"]
    assert public_name(url) == "abfs://account.invalid/trees"  # as release 0.1.0 recorded it
    assert str(formats.Source("abfs://me:secret@host/a", "a")) == "abfs://host/a"

"""Folders as Spark, Delta Lake and Hugging Face lay them out; archives; and `--include`."""

import io
import json
import struct
import sys
import tarfile
import zlib

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from ted_dask.formats import datasets
from tests.formats.reading import read_file, use_kernels
from tests.runs import stored_rows, ted_dask, write_trees


def parquet(path, *trees):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"tree": trees}), path)


def shown(*words):
    outcome = ted_dask("show", *words)
    return outcome.stdout.split(), outcome.stderr


@pytest.mark.parametrize("has_kernels", [False, True])
def test_partition_values_are_columns(tmp_path, monkeypatch, has_kernels):
    use_kernels(monkeypatch, has_kernels)
    parquet(tmp_path / "lake/year=2020/name=a%2Fb/0.parquet", "{a}")
    parquet(tmp_path / "lake/year=2021/name=__HIVE_DEFAULT_PARTITION__/0.parquet", "{b}")
    write_trees(tmp_path / "lake/year=2022/name=c/0.dbn", ["(.)"])
    write_trees(tmp_path / "lake/year=2023/name=d/0.jsonl", ['{"tree": "{d}", "name": "own"}'])
    said = ted_dask(
        "pairs", tmp_path / "lake", "-o", tmp_path / "out", "--keep=year", "--keep=name"
    )
    trees = pq.read_table(tmp_path / "out/trees.parquet").to_pydict()
    assert trees["year"] == ["2020", "2021", "2022", "2023"]
    assert trees["name"] == ["a/b", None, "c", "own"]
    assert "files had no" not in said.stderr
    assert trees["id"][0] == "year=2020/name=a%2Fb/0.parquet:1"
    assert read_file(tmp_path / "lake/year=2020", id_column="name").ids == ["a/b"]


def test_underscores_hide_files_only_in_a_parquet_data_set(tmp_path):
    parquet(tmp_path / "lake/_day=1/0.parquet", "{a}")
    parquet(tmp_path / "lake/_temporary/0/0.parquet", "{a}")
    (tmp_path / "lake/_committed_1").write_text("{}")
    trees, said = shown(tmp_path / "lake")
    assert (trees, "2 files were passed over (names that start with _" in said) == (["{a}"], True)
    assert shown(tmp_path / "lake/_temporary")[0] == ["{a}"]
    write_trees(tmp_path / "code/__init__.py", ["pass"])
    parquet(tmp_path / "code/data.parquet", "{a}")
    write_trees(tmp_path / "code/main.py", ["pass"])
    assert len(shown(tmp_path / "code")[0]) == 3


def test_a_result_that_read_working_files_still_grows(tmp_path, monkeypatch):
    lake, out = tmp_path / "lake", tmp_path / "out"
    parquet(lake / "0.parquet", "{a}")
    parquet(lake / "_temporary/0.parquet", "{a}")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(datasets, "data_files", lambda files, _: files)
        td.pairs(lake, out)
    parquet(lake / "1.parquet", "{b}")
    assert "an earlier run read 1 file that would now" in ted_dask("pairs", lake, "-o", out).stderr
    assert stored_rows(out) == [(0, 1, 0), (0, 2, 1), (1, 2, 1)]


def test_hugging_face_folders(tmp_path):
    table = pa.table({"tree": ["{a}"]})
    (tmp_path / "train").mkdir()
    for name in ("data-00000-of-00001.arrow", "cache-0f3a.arrow"):
        with pa.ipc.new_stream(tmp_path / "train" / name, table.schema) as file:
            file.write_table(table)
    for name in ("dataset_dict.json", "train/state.json", "train/dataset_info.json"):
        (tmp_path / name).write_text('{"splits": []}')
    trees, said = shown(tmp_path)
    assert (trees, "4 files were passed over" in said, "--include" in said) == (
        ["{a}"],
        True,
        False,
    )


def test_include_chooses_among_mixed_files(tmp_path):
    folder = tmp_path / "in"
    write_trees(folder / "a.dbn", ["(.)"]), write_trees(folder / "sub/b.dbn", ["..."])
    write_trees(folder / "c.fasta", [">c", "."])
    assert "--include" not in shown(folder)[1]
    write_trees(folder / "config.json", ['{"a": 1}'])
    note = "different formats (3 dotbracket, 1 json); --include '*.dbn' chooses"
    assert note in shown(folder)[1]
    assert note in ted_dask("pairs", folder, "-o", tmp_path / "mixed").stderr
    write_trees(folder / "run.sh", ["#!/bin/sh", "echo go"])
    assert "--include '*.dbn'" in ted_dask("ingest", folder, "-o", tmp_path / "corpus").stderr
    for patterns, count in ((["*.dbn"], 2), (["sub/*", "c.*"], 2), (["**/*.dbn", "*.fasta"], 3)):
        assert len(td.read(folder, include=patterns)) == count
    assert len(td.read(folder / "c.fasta", include="*.dbn")) == 1
    with pytest.raises(td.InputError, match=r"no file matches --include '\*\.ct'"):
        td.read(folder, include="*.ct")
    td.pairs(folder, tmp_path / "out", include="*.dbn")
    td.pairs(folder, tmp_path / "out", include=["*.dbn", "*.fasta"])
    assert len(stored_rows(tmp_path / "out")) == 3


def tar_of(files, mode="w"):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode=mode) as tar:
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text)
            tar.addfile(entry, io.BytesIO(text.encode()))
    return content.getvalue()


@pytest.mark.parametrize("ending", ["tar", "tgz", "tar.xz", "tar.zst"])
def test_tar_archives(tmp_path, ending):
    files = {"./d/b.txt": "{b}\n", "./d/a.txt": "{a}\n", "./d/._a.txt": "x", "./c.json": "[]"}
    mode = {"tgz": "w:gz", "tar.xz": "w:xz"}.get(ending, "w")

    def save():
        content = tar_of(files, mode)
        path.write_bytes(pa.compress(content, "zstd", asbytes=True) if "zst" in ending else content)

    path = tmp_path / f"a.{ending}"
    save()
    assert read_file(path, include=["*.txt"]).trees == ["{a}", "{b}"]
    td.pairs(path, tmp_path / "out")
    assert len(stored_rows(tmp_path / "out")) == 3
    files["./d/a.txt"] = "{z}\n"
    save()
    with pytest.raises(td.InputError, match=r"a\.txt changed"):
        td.pairs(path, tmp_path / "out")


@pytest.mark.parametrize("length", [0, 100, 514, 1024, 1100])
def test_a_tar_archive_that_is_cut_short_is_refused(tmp_path, length):
    (tmp_path / "a.tar").write_bytes(tar_of({"a.txt": "{a}\n", "b.txt": "{b}\n"})[:length])
    with pytest.raises(td.InputError, match=r"a\.tar: the archive is damaged or cut short"):
        read_file(tmp_path / "a.tar")


def test_zstandard(tmp_path):
    frames = b"".join(pa.compress(text, "zstd", asbytes=True) for text in (b"(.)\n", b"...\n"))
    (tmp_path / "a.dbn.zst").write_bytes(frames)
    assert len(read_file(tmp_path / "a.dbn.zst").trees) == 2
    assert len(ted_dask("show", "-", stdin=frames).stdout.split()) == 2
    for damaged in (frames[:-3], frames + b"junk"):
        (tmp_path / "a.dbn.zst").write_bytes(damaged)
        with pytest.raises(td.InputError, match="damaged or cut short"):
            read_file(tmp_path / "a.dbn.zst")


@pytest.mark.parametrize(
    ("mark", "kind"),
    [("metadata/00001-ab.metadata.json", "an Iceberg"), (".hoodie/hoodie.properties", "a Hudi")],
)
def test_tables_with_logs_that_are_not_read_are_refused(tmp_path, mark, kind):
    data = tmp_path / "t" / ("data/day=1" if "Ice" in kind else "day=1")
    parquet(data / "0.parquet", "{a}")
    write_trees(tmp_path / "t" / mark, ["{}"])
    for name in (tmp_path, tmp_path / "t", data, data / "*.parquet"):
        with pytest.raises(td.InputError, match=f"/t is {kind} table"):
            td.read(name)


def write_delta(path, trees, **options):
    table = pa.table({"id": range(len(trees)), "tree": trees, "day": ["a b/%"] * len(trees)})
    pytest.importorskip("deltalake").write_deltalake(path, table, partition_by=["day"], **options)


def test_a_delta_table_is_read_at_its_current_version(tmp_path, monkeypatch):
    table, out = tmp_path / "lake/t", tmp_path / "out"
    write_delta(table, ["{old}"])
    write_delta(table, ["{a}", "{b}"], mode="overwrite")
    globs = table / "*/*.parquet", tmp_path / "**/*.parquet"
    for name in (table, tmp_path / "lake", *globs, next(table.glob("day=*"))):
        assert shown(name)[0] == ["{a}", "{b}"]
    td.pairs(table, out, keep="day")
    write_delta(table, ["{c}"], mode="append")
    td.pairs(table, out, keep="day")
    assert td.read_pairs(out)["left_day"].to_pylist() == ["a b/%"] * 3
    write_delta(table, ["{d}"], mode="overwrite")
    with pytest.raises(td.InputError, match="vanished"):
        td.pairs(table, out, keep="day")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(td.InputError, match=r"is a Delta table.*ted-dask\[delta\]"):
        td.read(table)


def delete_rows(table, rows):
    """Commit a deletion vector as the Delta protocol lays it out: a portable Roaring bitmap."""
    log = table / "_delta_log"
    actions = map(json.loads, (log / f"{0:020}.json").read_text().splitlines())
    (add,) = (action["add"] for action in actions if "add" in action)
    bitmap = struct.pack(
        f"<IQIIIHHI{len(rows)}H", 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16, *rows
    )
    sized = struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    (table / "vector.bin").write_bytes(b"\1" + sized)
    vector = {"storageType": "p", "pathOrInlineDv": (table / "vector.bin").as_uri(), "offset": 1}
    vector |= {"sizeInBytes": len(bitmap), "cardinality": len(rows)}
    removal = {"path": add["path"], "dataChange": True, "deletionTimestamp": 1}
    commit = {"remove": removal}, {"add": add | {"deletionVector": vector}}
    (log / f"{1:020}.json").write_text("\n".join(map(json.dumps, commit)))


def test_rows_in_a_deletion_vector_are_left_out(tmp_path):
    table, settings = tmp_path / "t", {"delta.enableDeletionVectors": "true"}
    write_delta(table, ["{a}", "{b}", "{c}", "{d}"], configuration=settings)
    td.pairs(table, tmp_path / "out")
    delete_rows(table, [0, 2])
    assert [(tree.id, str(tree)) for tree in td.read(table)] == [("1", "{b}"), ("3", "{d}")]
    with pytest.raises(td.InputError, match="other inputs"):
        td.pairs(table, tmp_path / "out")


def test_column_mapping_is_refused_by_name(tmp_path):
    write_delta(tmp_path, ["{a}"], configuration={"delta.columnMapping.mode": "name"})
    with pytest.raises(td.InputError, match="uses column mapping"):
        td.read(tmp_path)

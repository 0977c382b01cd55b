"""`--paired` compares the trees of one record, whatever bad records stand before it."""

import json
import random

import pyarrow.parquet as pq
import pytest

import ted_dask as td
from tests.formats.reading import use_kernels
from tests.jobs.test_large_inputs import KINDS, write
from tests.runs import stored_rows, ted_dask, write_trees

SKIP = {"paired": True, "on_error": "skip"}


def paired_ids(out):
    return sorted(tuple(row.values())[2:5] for row in td.read_pairs(out).to_pylist())


def test_the_known_file(data, tmp_path):
    columns = {"column": "target", "against_column": "predicted"}
    td.pairs(data / "more-cases/paired_gaps.csv", tmp_path / "out", **columns, **SKIP)
    assert paired_ids(tmp_path / "out") == [(name, name, 0) for name in "bce"]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("as_corpora", [False, True])
def test_a_bad_record_drops_its_pair_as_the_sides_grow(tmp_path, seed, as_corpora):
    """The sides are cut into files at other places, and some nights bring no good pair."""
    rng, expected, done = random.Random(seed), [], 0
    for night, count in enumerate([9, 1, 1, 14]):
        is_good = [[n == 0 or rng.random() < 0.7 for n in range(done, done + count)] for _ in "ab"]
        for side, (name, label) in enumerate([("left", "a"), ("right", "b")]):
            rows = [
                json.dumps({"id": n, "tree": f"{{{n}{{{label}}}}}" if good else "{bad"})
                for n, good in enumerate(is_good[side], done)
            ]
            cut = rng.randint(1, count)
            for number, some in enumerate(filter(None, [rows[:cut], rows[cut:]])):
                write_trees(tmp_path / name / f"{night}-{number}.jsonl", some)
            if as_corpora:
                flags = "--append", "--on-error", "skip", "--column", "tree"
                ted_dask("ingest", tmp_path / name, "-o", tmp_path / f"{name}-corpus", *flags)
        left, right = (tmp_path / f"{s}{'-corpus' * as_corpora}" for s in ("left", "right"))
        td.pairs(left, tmp_path / "out", against=right, column="tree", **SKIP)
        both = enumerate(zip(*is_good, strict=True), done)
        expected += [(str(n), str(n), 1) for n, goods in both if all(goods)]
        assert paired_ids(tmp_path / "out") == sorted(expected)
        done += count


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("has_kernels", [False, True])
def test_every_reader_says_where_its_bad_records_stood(tmp_path, monkeypatch, name, has_kernels):
    monkeypatch.setattr("ted_dask.formats.document.BLOCK_BYTES", 331)
    monkeypatch.setattr("ted_dask.jobs.ingest.shares.LARGE_FILE_BYTES", 1)
    monkeypatch.setattr("ted_dask.runtime.pool.usable_cores", lambda: 3)
    use_kernels(monkeypatch, has_kernels)
    rng, (before, make, _, after, _) = random.Random(name), KINDS[name]
    (head := tmp_path / f"head-{name}").write_text(
        before + "".join(make(rng, n) for n in range(250)) + after
    )
    path, options = write(tmp_path, name, bad_at=[250])
    flags = [word for option in options.items() for word in (f"--{option[0]}", option[1])]
    ted_dask("ingest", path, "-o", tmp_path / "corpus", "--on-error", "skip", *flags)
    (facts,) = json.loads((tmp_path / "corpus/_corpus.json").read_text())["files"].values()
    assert facts["gaps"] == [len(td.read(head, **options))]


def test_the_trees_that_lost_their_partners_are_told_and_listed(tmp_path):
    left = write_trees(tmp_path / "left.bracket", ["{a}", "{b{x}}", "{"])
    right = write_trees(tmp_path / "right.bracket", ["{", "{b}", "{c}"])
    out, flags = tmp_path / "out", ("--against", right, "--paired", "--on-error", "skip")
    assert "pairs        1\n" in ted_dask("pairs", left, "-o", out, *flags, "--dry-run").stdout
    assert "2 trees were left out" in ted_dask("pairs", left, "-o", out, *flags).stderr
    assert stored_rows(out) == [(1, 0, 1)]
    assert pq.read_table(out / "trees.parquet")["paired_row"].to_pylist() == [None, 0]
    assert pq.read_table(out / "against.parquet")["paired_row"].to_pylist() == [1, None]
    assert ted_dask("diff", out, "--row", 1).stdout == "delete /b/x\n"
    assert "has no pair" in ted_dask("diff", out, "--row", 0).stderr


def test_a_file_that_is_cut_short_loses_its_own_pairs_or_is_refused(tmp_path):
    def write_records(path, numbers, is_cut=False):
        records = "".join(f'<e id="{n}">{n}</e>' for n in numbers)
        write_trees(tmp_path / path, [f"<l>{records}{'<e><' if is_cut else '</l>'}"])

    write_records("left/1.xml", [0], is_cut=True)
    write_records("left/2.xml", [3, 4, 5])
    write_records("right/1.xml", [0, 1, 2])
    write_records("right/2.xml", [3], is_cut=True)
    options = {"against": tmp_path / "right", "record": "e", **SKIP}
    td.pairs(tmp_path / "left", tmp_path / "out", **options)
    assert stored_rows(tmp_path / "out") == [(0, 0, 0), (1, 3, 0)]
    write_records("right/3.xml", [6])
    with pytest.raises(td.InputError, match=r"left/1\.xml could not be read to its end"):
        td.pairs(tmp_path / "left", tmp_path / "out", **options)


def test_documents_that_are_one_tree_each_pair_with_lines(tmp_path):
    for number, text in enumerate(["<a/>", "<b>", "<c/>"]):
        write_trees(tmp_path / f"left/{number}.xml", [text])
    right = write_trees(tmp_path / "right.bracket", ["{a}", "{b}", "{c}"])
    td.pairs(tmp_path / "left", tmp_path / "out", against=right, **SKIP)
    assert stored_rows(tmp_path / "out") == [(0, 0, 0), (1, 2, 0)]


def test_as_many_trees_are_not_as_many_records(tmp_path):
    left = write_trees(tmp_path / "left.bracket", ["{", "{a}", "{b}"])
    right = write_trees(tmp_path / "right.bracket", ["{a}", "{b}"])
    with pytest.raises(td.InputError, match="not 3 and 2, with the bad ones"):
        td.pairs(left, tmp_path / "out", against=right, **SKIP)

"""`export` and `read_pairs`, against the naive distance and the programs that read their output."""

import csv
import itertools
import json
import sys

import fsspec
import numpy as np
import pyarrow as pa
import pytest

import ted_dask as td
from ted_dask.api.pairs import pairs
from ted_dask.api.read_pairs import read_pairs
from ted_dask.export import plot, view
from ted_dask.model.costs import UNIT
from ted_dask.model.errors import DamagedError
from ted_dask.model.normalizations import NORMALIZATIONS
from tests import naive
from tests.runs import expected_rows, flip_bit, some_trees, ted_dask

TREES = some_trees(14)
OTHERS = some_trees(5, seed=1)
FORMULAS = ["=1+1", "+SUM(A1)", "-2", "@cmd", " =x", "\uff1dA1"]
IDS = [*FORMULAS, 'a "b", c', "tab\there", "two\nlines", "twin", "twin", "$é_{木", "x;=1", "a-b"]
LOPSIDED = td.Costs(delete=0.5, insert=1.25)


def run(folder, trees=TREES, ids=IDS, against=None, **options):
    def write(name, trees, ids):
        rows = (json.dumps({"id": i, "tree": str(t)}) for i, t in zip(ids, trees, strict=False))
        (folder / name).write_text("\n".join(rows))
        return folder / name

    if against:
        options["against"] = write("against.jsonl", against, "vwxyz")
    pairs(write("in.jsonl", trees, ids), folder / "out", column="tree", id_column="id", **options)
    return folder / "out"


def naive_matrix(left=TREES, right=TREES, costs=UNIT):
    return np.array([[naive.distance(a, b, costs) for b in right] for a in left])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return run(tmp_path_factory.mktemp("dense"))


@pytest.fixture(autouse=True)
def small_slices(monkeypatch):
    monkeypatch.setattr(view, "SLICE_ROWS", 16)


def exported(out, file, *words):
    outcome = ted_dask("export", out, file, *words)
    assert (outcome.exit_code, outcome.stdout) == (0, ""), outcome.stderr
    return outcome.stderr


def refusal(out, file, *words, code=2):
    before = sorted(file.parent.glob("*"))
    outcome = ted_dask("export", out, file, *words)
    assert outcome.exit_code == code
    assert sorted(file.parent.glob("*")) == before
    return outcome.stderr


@pytest.mark.parametrize("to", ["arrow", "pandas", "dask"])
def test_tables_hold_every_pair_with_its_ids(out, to):
    table = read_pairs(out, to=to, normalize="sum")
    if to != "arrow":
        table = pa.Table.from_pandas(
            table.compute() if to == "dask" else table, preserve_index=False
        )
    assert table.column_names == ["left", "right", "left_id", "right_id", "distance", "normalized"]
    assert sorted(tuple(row.values()) for row in table.to_pylist()) == [
        (i, j, IDS[i], IDS[j], d, d / (len(TREES[i]) + len(TREES[j])))
        for i, j, d in expected_rows(TREES)
    ]


@pytest.mark.parametrize(("ending", "separator"), [("csv", ","), ("TSV", "\t")])
def test_text_reads_back_and_formulas_stay_text(out, tmp_path, ending, separator):
    file = tmp_path / f"pairs.{ending}"
    assert f"apostrophe: {len(FORMULAS)}" in exported(out, file)
    with open(file, newline="", encoding="utf-8") as text:
        header, *rows = csv.reader(text, delimiter=separator)
    cells = [f"'{i}" if i in FORMULAS else i for i in IDS]
    assert header == ["left", "right", "left_id", "right_id", "distance"]
    assert sorted(rows) == sorted(
        [str(i), str(j), cells[i], cells[j], str(d)] for i, j, d in expected_rows(TREES)
    )
    assert '"x;=1"' in file.read_text(encoding="utf-8")


def test_text_keeps_every_digit_of_a_fraction(out, tmp_path):
    exported(out, tmp_path / "pairs.csv", "--normalize", "metric")
    with open(tmp_path / "pairs.csv", newline="", encoding="utf-8") as text:
        written = [float(row["normalized"]) for row in csv.DictReader(text)]
    assert written == read_pairs(out, normalize="metric")["normalized"].to_pylist()


@pytest.mark.parametrize("costs", [UNIT, LOPSIDED])
@pytest.mark.parametrize("against", [None, OTHERS])
def test_npy_is_the_whole_matrix(tmp_path, costs, against):
    assert exported(run(tmp_path, costs=costs, against=against), tmp_path / "m.npy") == ""
    matrix = np.load(tmp_path / "m.npy")
    assert matrix.dtype == costs.dtype
    np.testing.assert_array_equal(matrix, naive_matrix(right=against or TREES, costs=costs))


def test_a_matrix_marks_the_pairs_that_were_not_kept(tmp_path):
    out, full = run(tmp_path, max_distance=3), naive_matrix()
    assert "NaN" in exported(out, tmp_path / "m.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "m.npy"), np.where(full <= 3, full, np.nan))
    assert "--max-distance" in refusal(out, tmp_path / "m.phy")


def test_phylip_has_distinct_plain_names(out, tmp_path):
    assert "changed to make PHYLIP names" in exported(out, tmp_path / "m.phy")
    count, *rows = map(str.split, (tmp_path / "m.phy").read_text(encoding="utf-8").splitlines())
    assert count == [str(len(TREES))]
    assert [row[0] for row in rows[6:11]] == [
        'a_"b"__c',
        "tab_here",
        "two_lines",
        "twin",
        "twin_10",
    ]
    assert [[*map(int, row[1:])] for row in rows] == naive_matrix().tolist()


def test_normalizations_keep_to_their_stated_ranges(tmp_path):
    # Only two nodes of a chain can be matched in a star, and here no label agrees.
    out = run(tmp_path, ["{a" * 40 + "}" * 40, "{b" + "{b}" * 39 + "}", *TREES[2:]])
    matrices = {name: read_pairs(out, to="numpy", normalize=name) for name in NORMALIZATIONS}
    assert {name: matrix[0, 1] for name, matrix in matrices.items()} == {
        "sum": 78 / 80,
        "max": 78 / 40,
        "metric": 156 / 158,
        "cost": 78 / 80,
    }
    for name, matrix in matrices.items():
        assert 0 == matrix.min() < matrix.max() < (2 if name == "max" else 1)
    d = matrices["metric"]
    assert (d[:, None, :] <= d[:, :, None] + d[None, :, :] + 1e-12).all()


@pytest.mark.filterwarnings("error")
def test_scikit_learn_takes_a_threshold_result(tmp_path):
    from sklearn.cluster import DBSCAN

    sparse, full = read_pairs(run(tmp_path, max_distance=2), to="scipy"), naive_matrix()
    assert sparse.nnz == (full <= 2).sum() > len(TREES)
    np.testing.assert_array_equal(sparse.toarray(), np.where(full <= 2, full, 0))
    clusters = DBSCAN(eps=2, min_samples=2, metric="precomputed")
    np.testing.assert_array_equal(clusters.fit_predict(sparse), clusters.fit_predict(full))


@pytest.mark.filterwarnings("error")
def test_scikit_learn_takes_a_top_k_result(tmp_path):
    from sklearn.neighbors import NearestNeighbors

    sparse = read_pairs(run(tmp_path, top_k=3), to="scipy")
    distances, _ = NearestNeighbors(n_neighbors=3, metric="precomputed").fit(sparse).kneighbors()
    np.testing.assert_array_equal(distances, np.sort(naive_matrix())[:, 1:4])


def test_a_result_with_no_pairs_is_an_empty_table(tmp_path):
    out = run(tmp_path, ["{a}", "{b{c}}"], max_distance=0)
    assert [len(read_pairs(out, to=to)) for to in ("arrow", "pandas", "dask")] == [0, 0, 0]
    assert read_pairs(out, to="scipy").nnz == 2
    exported(out, tmp_path / "p.csv")
    assert (tmp_path / "p.csv").read_text() == "left,right,left_id,right_id,distance\n"
    assert "nothing to draw" in refusal(out, tmp_path / "p.png")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"against": OTHERS, "costs": LOPSIDED},
        {"top_k": 2},
        {"trees": TREES[:5], "against": OTHERS, "paired": True},
        {"trees": ["{a}", "{a}"]},
    ],
)
def test_every_kind_of_result_can_be_drawn(tmp_path, options):
    assert exported(run(tmp_path, **options), tmp_path / "p.png") == ""
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_the_picture_clusters_trees_and_counts_every_pair(tmp_path, monkeypatch):
    from matplotlib.figure import Figure

    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    monkeypatch.setattr(plot, "MOST_TREES", 10)
    out = run(tmp_path, ["{a}", "{b{c}{d}}"] * 7)
    assert "10 x 10 of 14 x 14" in exported(out, tmp_path / "p.png")
    shown = drawn[0].images[0].get_array()
    assert [[value for value, _ in itertools.groupby(row)] for row in shown[[0, -1]]] == [
        [0, 3],
        [3, 0],
    ]
    assert drawn[1].patches[0].get_data().values.tolist() == [42, 0, 0, 49]


def test_an_unfinished_result_is_read_only_on_request(tmp_path):
    out = run(tmp_path)
    record = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(json.dumps(record | {"state": "unfinished"}))
    with pytest.raises(td.InputError, match="unfinished=True"):
        read_pairs(out)
    assert "--unfinished" in refusal(out, tmp_path / "p.csv")
    assert len(read_pairs(out, unfinished=True)) == len(expected_rows(TREES))
    assert "unfinished" in exported(out, tmp_path / "m.npy", "--unfinished")


def test_a_damaged_part_leaves_the_old_file_alone(tmp_path):
    out, file = run(tmp_path), tmp_path / "p.csv"
    file.write_text("before")
    lazy = read_pairs(out, to="dask")
    flip_bit(next((out / "pairs").iterdir()), 40)
    assert "damaged" in refusal(out, file, code=1)
    assert file.read_text() == "before"
    with pytest.raises(DamagedError):
        lazy.compute()


def test_what_memory_cannot_hold_is_refused_with_its_size(out, tmp_path, monkeypatch):
    monkeypatch.setattr(view, "machine_memory", lambda: 2000)
    for ending in ("npy", "phy"):
        assert "14 x 14 needs 1.6 kB" in refusal(out, tmp_path / f"m.{ending}")
    for to in ("arrow", "pandas", "scipy"):
        with pytest.raises(td.InputError, match=r"needs [\d.]+ kB"):
            read_pairs(out, to=to)
    exported(out, tmp_path / "p.csv")


def test_whole_numbers_are_never_rounded_into_a_float_matrix(tmp_path):
    out = run(tmp_path, ["{a}", "{a{b}{b}{b}}"], costs=td.Costs(2**52 + 1, 2**52 + 1))
    assert read_pairs(out, to="numpy")[0, 1] == 3 * 2**52 + 3
    with pytest.raises(td.InputError, match="no exact float64"):
        read_pairs(out, to="scipy")


def test_mistakes_are_named(out, tmp_path, monkeypatch):
    assert ".csv .tsv .npy .phy .png" in refusal(out, tmp_path / "p.xlsx")
    assert "no folder" in refusal(out, tmp_path / "absent" / "p.csv")
    assert "not a ted-dask result" in refusal(tmp_path, tmp_path / "p.csv")
    assert "damage the result" in refusal(out, out / "pairs" / "p.csv")
    with pytest.raises(td.InputError, match="arrow, pandas"):
        read_pairs(out, to="polars")
    with pytest.raises(td.InputError, match="sum, max, metric"):
        read_pairs(out, normalize="min")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pip install matplotlib" in refusal(out, tmp_path / "p.png")


def test_a_file_can_be_a_url(out, tmp_path):
    for file in ("memory://exports/p.csv", tmp_path / "p.csv"):
        exported(out, file)
    assert fsspec.filesystem("memory").cat("exports/p.csv") == (tmp_path / "p.csv").read_bytes()

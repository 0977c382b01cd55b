"""Struct, list and map columns give the trees of the same data as JSON."""

import datetime
import decimal
import json
import random
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from tests.formats.reading import read_file, use_kernels
from tests.runs import ted_dask

SCALARS = {
    pa.int64(): [0, -7, 2**62],
    pa.float64(): [1.0, -0.0, 2.5e-7, 1e22, 1e300, 0.1, float("nan"), float("-inf")],
    pa.bool_(): [True, False],
    pa.string(): ["", "a", 'q"\\', "\n\x01", "é😀", "null"],
    pa.dictionary(pa.int8(), pa.string()): ["x", "y"],
}


def random_type(rng, depth):
    kind = rng.randrange(3 if depth == 0 else 6)
    if depth > 2 or kind > 2:
        return rng.choice(list(SCALARS))
    if kind == 0:
        return rng.choice([pa.list_, pa.large_list])(random_type(rng, depth + 1))
    if kind == 1:
        return pa.map_(rng.choice([pa.string(), pa.int64()]), random_type(rng, depth + 1))
    names = rng.sample(["z", "a", "a1", 'é"', "x.y"], rng.randint(1, 4))
    return pa.struct({name: random_type(rng, depth + 1) for name in names})


def random_value(rng, kind, may_be_null=True):
    """For Arrow, and as JSON should have it."""
    if may_be_null and rng.random() < 0.2:
        return None, None
    if pa.types.is_struct(kind):
        fields = {field.name: random_value(rng, field.type) for field in kind}
        given = {name: text for name, (own, text) in fields.items() if own is not None}
        return {name: own for name, (own, _) in fields.items()}, given
    if pa.types.is_map(kind):
        keys = rng.sample(SCALARS[kind.key_type], rng.randrange(3))
        entries = {key: random_value(rng, kind.item_type) for key in keys}
        return [(k, own) for k, (own, _) in entries.items()], {k: v[1] for k, v in entries.items()}
    if kind in SCALARS:
        return (value := rng.choice(SCALARS[kind])), value
    items = [random_value(rng, kind.value_type) for _ in range(rng.randrange(3))]
    return [own for own, _ in items], [text for _, text in items]


@pytest.mark.parametrize("seed", range(40))
def test_any_nested_column_is_its_json(tmp_path, monkeypatch, seed):
    use_kernels(monkeypatch, seed % 2 == 0)
    kind = random_type(rng := random.Random(seed), 0)
    values, documents = zip(*(random_value(rng, kind, False) for _ in range(40)), strict=True)
    expected = [td.parse(json.dumps(document), "json") for document in documents]
    table = pa.table({"n": range(40), "doc": pa.array(values, kind)})
    pq.write_table(table, tmp_path / "a.parquet")
    assert read_file(tmp_path / "a.parquet").trees == [*map(str, expected)]
    assert list(td.read(table[7:], column="doc")) == expected[7:]


def test_values_that_json_lacks_are_spelt_as_its_writers_spell_them():
    moment, id = datetime.datetime(2020, 1, 2, 3, 4, 50), uuid.UUID(int=200)
    fields = {
        "day": (pa.array([moment.date()]), "2020-01-02"),
        "at": (pa.array([moment], pa.timestamp("ns")), "2020-01-02T03:04:50"),
        "utc": (pa.array([1500], pa.timestamp("ms", "+02:00")), "1970-01-01T00:00:01.5Z"),
        "price": (pa.array([decimal.Decimal("1.50")]), 1.5),
        "single": (pa.array([0.1], pa.float32()), 0.1),
        "text": (pa.array([b"abc"]), "abc"),
        "bytes": (pa.array([b"\xff\x00"]), "/wA="),
        "id": (pa.array([id.bytes], pa.uuid()), str(id)),
        "pair": (pa.array([[1, 2]], pa.list_(pa.int8(), 2)), [1, 2]),
        "nothing": (pa.array([[None]]), [None]),
    }
    column = pa.StructArray.from_arrays([own for own, _ in fields.values()], list(fields))
    assert td.read(column)[0] == td.parse({name: text for name, (_, text) in fields.items()})


RECORDS = [
    {"meta": {"key": 7, "Body": {"xml": "<a/>", "tags": ["x"]}}, "other": [1]},
    {"meta": {"key": 8, "Body": None}, "other": [2]},
]


@pytest.mark.parametrize("ending", ["parquet", "jsonl", "json"])
def test_a_dotted_path_names_a_nested_field(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    if ending == "parquet":
        pq.write_table(pa.Table.from_pylist(RECORDS), path)
    else:
        path.write_text(
            json.dumps(RECORDS) if ending == "json" else "\n".join(map(json.dumps, RECORDS))
        )
    options = {"id_column": "meta.key", "on_error": "skip"}
    found = read_file(path, column="meta.Body.xml", **options)
    assert (found.trees, found.ids) == (["{a}"], ["7"])
    assert [bad.cause for bad in found.skipped] == ["the column 'meta.Body.xml' is empty"]
    assert read_file(path, column="meta.Body.tags", **options).trees == ['{[]{"x"}}']
    with pytest.raises(td.InputError, match=r"no column is named 'meta\.nope'"):
        read_file(path, column="meta.nope")


def test_a_union_is_refused():
    union = pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])])
    table = pa.table({"doc": pa.StructArray.from_arrays([union], ["u"])})
    for column in ("doc", "doc.u"):
        with pytest.raises(td.InputError, match="holds a union"):
            td.read(table, column=column)


def test_several_nested_columns_need_a_choice():
    with pytest.raises(td.InputError, match="'meta', 'other' all hold trees; choose one"):
        td.read(pa.Table.from_pylist(RECORDS))


def test_a_column_that_is_not_used_is_never_read(tmp_path):
    doc = pa.array([{"tree": "{a}", "junk": "x" * 99}])
    far = pa.array([2**30], pa.date32())
    table = pa.table({"doc": doc, "more": ["y" * 99], "far": far})
    pq.write_table(
        table, path := tmp_path / "a.parquet", compression="none", write_page_checksum=True
    )
    path.write_bytes(path.read_bytes().replace(b"xxx", b"xxy").replace(b"yyy", b"yyz"))
    assert read_file(path, column="doc.tree").trees == ["{a}"]
    for damaged in ("doc", "more"):
        with pytest.raises(td.InputError, match="not a readable Parquet file"):
            read_file(path, column=damaged)
    kept = ted_dask("nearest", "{a}", path, "--column", "doc.tree", "--keep", "far")
    assert (kept.exit_code, len(kept.stdout.splitlines())) == (0, 2)


def test_a_column_named_nodes_need_not_be_a_corpus():
    table = pa.Table.from_pylist([{"nodes": [{"x": 1}]}])
    assert list(td.read(table)) == [td.parse('[{"x": 1}]', "json")]


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_arrow_files(tmp_path, writer):
    table = pa.table({"id": ["x", "y", "z"], "tree": ["{a}", "{b}", "{c}"]})
    with writer(tmp_path / "data", table.schema) as file:
        file.write_table(table, max_chunksize=2)
    found = read_file(tmp_path / "data")
    assert (found.ids, found.trees) == (["x", "y", "z"], ["{a}", "{b}", "{c}"])
    content = (tmp_path / "data").read_bytes()
    assert ted_dask("show", "-", stdin=content).stdout == "{a}\n{b}\n{c}\n"
    (tmp_path / "data").write_bytes(content[:-30])
    with pytest.raises(td.InputError, match="not a readable Arrow file"):
        read_file(tmp_path / "data")

"""Many small files in one task, and one large file in several, give what one plain reader does."""

import gzip
import json
import random

import pytest

import ted_dask as td
from ted_dask.formats import ReadOptions, expand
from ted_dask.formats.chunks import Chunker, Tally
from ted_dask.formats.document import Turn
from tests.formats.reading import random_structure, read_file, use_kernels
from tests.runs import ted_dask

PROLOG = '<?xml version="1.0"?>\n<!DOCTYPE l [<!ENTITY x "y">]>\n<l xmlns:n="urn:n">\n'
BETWEEN = ["", "\n", "<!-- <e> -->", "<?e <e/>?>", "<other/>", "<w>\n<e>in</e><e/></w>", "<ee/>"]


def record(rng, n):
    inside = rng.choice(["&x;", "<![CDATA[</e>]]>", "<e>nested</e>", "a/>b", "<!--</e>-->", ""])
    name = rng.choice(["e", "e", "n:e"])
    key = rng.choice(["", f' id="k{n}"', " q='/>'", ' q=">"'])
    return f"<{name}{key}>{n}\n{inside}</{name} >{rng.choice(BETWEEN)}"


def fasta(rng, n):
    structure = random_structure(rng, 12)
    lines = rng.choice([[structure], ["A" * len(structure), structure[:5], structure[5:]]])
    return "\n".join([rng.choice([">r{}", "#Name: r{}"]).format(n), *lines, ""])


# The text before, each record, a bad record, the text after, and the options.
KINDS = {
    "a.bracket": ("Title\n", lambda rng, n: f"{{a{{{n}}}}}\n", "{a\n", "", {}),
    "a.dbn": ("", lambda rng, n: random_structure(rng, 12) + "\n", "((.\n", "", {}),
    "a.fasta": ("Title\n", fasta, ">bad\n((.\n", "", {}),
    "a.sexp": ("", lambda rng, n: f'(a\n  "{n}\n(" b)\n', "(a\n", "", {}),
    "a.nwk": ("", lambda rng, n: f"(a,\n{n});\n", "(a));\n", "", {}),
    "a.csv": ("id,t\n", lambda rng, n: f'"r\n{n}",{{a{{{n}}}}}\n', "x,{a\n", "", {}),
    "a.jsonl": ("", lambda rng, n: json.dumps({"t": f"{{{n}}}"}) + "\n", "{\n", "", {}),
    "a.xml": (PROLOG, record, "<e><f></e>", "</l>", {"record": "e"}),
    "every.xml": (PROLOG, record, "<e>&z;</e>", "</l>", {"record": "*"}),
    "lines.xml": ("", lambda rng, n: f"<a>{n}</a>\n", "<a>\n", "", {}),
    "entity.xml": (
        PROLOG.replace('"y"', '"<e/>"'),
        lambda rng, n: "<e/>&x;",
        "<e><f></e>",
        "</l>",
        {"record": "e"},
    ),
}


def write(folder, name, bad_at=()):
    rng, (before, make, bad, after, options) = random.Random(name), KINDS[name]
    records = (bad if n in bad_at else make(rng, n) for n in range(400))
    (folder / name).write_text(before + "".join(records) + after)
    return folder / name, options


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr("ted_dask.formats.document.BLOCK_BYTES", 331)
    monkeypatch.setattr("ted_dask.jobs.ingest.shares.LARGE_FILE_BYTES", 1)


def in_turns(path, readers, options):
    chunks = []
    for number in range(readers):
        chunker = Chunker(ReadOptions(**options))
        chunks += chunker.read(expand(path)[0], Tally(), Turn(number, readers))
        chunks += chunker.rest()
    return sorted(chunks, key=lambda chunk: chunk.slab)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("bad_at", [(), (7, 250, 251, 390)])
@pytest.mark.parametrize("name", KINDS)
def test_readers_in_turn_share_a_file_out_exactly(tmp_path, monkeypatch, name, bad_at, compiled):
    use_kernels(monkeypatch, compiled)
    path, options = write(tmp_path, name, bad_at)
    options = {**options, "on_error": "skip" if bad_at else "stop"}
    whole = read_file(path, **options)
    assert len(whole.skipped) == len(bad_at)
    for readers in (1, 3):
        chunks = in_turns(path, readers, options)
        trees = [tree for chunk in chunks for tree in chunk.trees]
        assert ([*map(str, trees)], [tree.id for tree in trees]) == (whole.trees, whole.ids)
        assert [bad for chunk in chunks for bad in chunk.skipped] == whole.skipped
        notes = sorted(note for chunk in chunks for note in chunk.notes.elements())
        assert notes == sorted([*whole.notes, *whole.guesses])
        assert chunks[-1].slab > 1 or name == "entity.xml"


@pytest.mark.parametrize("name", KINDS)
def test_a_bad_record_is_named_as_one_reader_names_it(tmp_path, name):
    path, options = write(tmp_path, name, bad_at=[300])
    with pytest.raises(td.InputError) as whole:
        read_file(path, **options)
    place = str(whole.value).partition(": ")[0]
    with pytest.raises(td.InputError) as shared:
        in_turns(path, 3, options)
    assert str(shared.value).startswith(place)


def test_the_corpus_is_the_same_on_any_number_of_cores(tmp_path, monkeypatch):
    path, _ = write(tmp_path, "a.fasta", bad_at=(7, 250, 390))
    (packed := tmp_path / "a.fasta.gz").write_bytes(gzip.compress(path.read_bytes()))
    stored = []
    for cores in (1, 3):
        monkeypatch.setattr("ted_dask.runtime.pool.usable_cores", lambda n=cores: n)
        corpus = tmp_path / str(cores)
        assert ted_dask("ingest", packed, "-o", corpus, "--on-error", "skip").exit_code == 0
        stored.append({file.name: file.read_bytes() for file in corpus.iterdir()})
    assert stored[0] == stored[1] and len(stored[0]) > 10
    assert [*map(str, td.read(corpus))] == read_file(path, on_error="skip").trees


@pytest.mark.parametrize("compiled", [False, True])
def test_small_files_share_a_chunk(tmp_path, monkeypatch, compiled):
    use_kernels(monkeypatch, compiled)
    rng = random.Random(1)
    (files := tmp_path / "files").mkdir()
    for n in range(60):
        (files / f"{n:02}.dbn").write_text(">bad\n)(\n" if n == 9 else fasta(rng, n))
    one_by_one = read_file(files, on_error="skip")
    ted_dask("ingest", files, "-o", tmp_path / "corpus", "--on-error", "skip")
    trees = td.read(tmp_path / "corpus")
    assert ([*map(str, trees)], [tree.id for tree in trees]) == (one_by_one.trees, one_by_one.ids)
    assert len(trees) == 59 and "09.dbn" in (tmp_path / "corpus/_skipped.tsv").read_text()
    (files / "20.dbn").write_text((files / "20.dbn").read_text().replace("r20", "r21"))
    again = ted_dask("ingest", files, "-o", tmp_path / "corpus", "--on-error", "skip")
    assert "20.dbn changed" in again.stderr

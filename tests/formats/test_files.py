"""Finding files, and reading them however they were saved."""

import bz2
import functools
import gzip
import http.server
import io
import lzma
import pickle
import sys
import threading
import zipfile

import fsspec
import pytest

import ted_dask as td
from ted_dask.formats import ReadOptions, Source, expand, stream
from ted_dask.inputs import load_pair, load_tree
from tests.formats.reading import SAMPLES, read_file, read_text

FORMS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_in_every_form(tmp_path, name):
    content, options, trees = SAMPLES[name]
    for form, save in FORMS.items():
        for saved_as in (name, name.upper(), "unnamed"):
            found = read_text(tmp_path, saved_as, save(content), **options)
            assert found.trees == trees, (form, saved_as)


@pytest.mark.parametrize("name", [name for name in SAMPLES if "é" in SAMPLES[name][0]])
def test_a_code_page_is_not_guessed(tmp_path, name):
    content, options, trees = SAMPLES[name]
    with pytest.raises(td.InputError, match=r"line \d.*--encoding"):
        read_text(tmp_path, name, content.encode("cp1252"), **options)
    assert read_file(tmp_path / name, encoding="cp1252", **options).trees == trees


@pytest.mark.parametrize("name", [name for name in SAMPLES if not name.endswith(("ml", "json"))])
@pytest.mark.parametrize("above", [b"# r\xe9sum\xe9\n", b"Results of May (draft)\n\n"])
def test_comments_and_titles(tmp_path, name, above):
    content, options, trees = SAMPLES[name]
    for saved_as in (name, "unnamed"):
        assert read_text(tmp_path, saved_as, above + content.encode(), **options).trees == trees


@pytest.mark.parametrize("name", SAMPLES)
def test_block_edges_do_not_matter(tmp_path, monkeypatch, name):
    content, options, trees = SAMPLES[name]
    for size in range(60, 66):
        monkeypatch.setattr("ted_dask.formats.document.BLOCK_BYTES", size)
        for encoding in ("utf-8", "utf-16"):
            saved = content.replace("\n", "\r\n").encode(encoding)
            assert read_text(tmp_path, name, saved, **options).trees == trees


def test_folders_globs_and_archives(tmp_path):
    folder = tmp_path / "[set]"
    for name in ("b.txt", "a.txt", "sub/c.txt", ".hidden", "README.md", ".git/x"):
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text(f"{{{name}}}")
    (folder / "sub/loop").symlink_to(folder)
    assert read_file(folder).ids == ["a.txt:1", "b.txt:1", "sub/c.txt:1"]
    assert read_file(tmp_path / "*" / "*.txt").trees == ["{a.txt}", "{b.txt}"]
    assert read_file([folder / "b.txt", folder / "a.txt"]).trees == ["{b.txt}", "{a.txt}"]
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("y.gz", gzip.compress(b"{y}"))
        archive.writestr("x.txt", "{x}")
        archive.writestr("__MACOSX/._x.txt", "\0")
    assert read_file(tmp_path / "a.zip").trees == ["{x}", "{y}"]
    sources = expand(tmp_path / "a.zip")
    assert pickle.loads(pickle.dumps(sources)) == sources


def test_urls(tmp_path):
    memory = fsspec.filesystem("memory")
    top = f"/{tmp_path.name}"
    memory.pipe({f"{top}/b.txt.gz": gzip.compress(b"{b}"), f"{top}/a.txt": b"{a}"})
    assert read_file(f"memory://{top}").trees == ["{a}", "{b}"]
    assert read_file(f"memory://{top}/*.gz").ids == ["b.txt.gz:1"]
    with pytest.raises(td.InputError, match="not found"):
        read_file(f"memory://{top}/c.txt")
    memory.rm(top, recursive=True)
    assert str(Source("https://me:secret@host/a.txt?token=secret", "a.txt")) == "https://host/a.txt"


def test_a_web_server_that_takes_no_range_requests(tmp_path):
    pytest.importorskip("aiohttp")
    (tmp_path / "a.txt.gz").write_bytes(gzip.compress(b"{a}"))
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.writestr("b.txt", "{b}")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            trees = td.read([f"{url}/a.txt.gz?key=secret", f"{url}/b.zip"])
            assert [(t.id, str(t)) for t in trees] == [("a.txt.gz:1", "{a}"), ("b.txt:1", "{b}")]
            with pytest.raises(td.InputError, match="not found"):
                td.read(f"{url}/absent.txt")
        finally:
            server.shutdown()


def test_half_a_character_that_looks_like_a_brace(tmp_path):
    with pytest.raises(td.InputError, match="--encoding"):
        read_text(tmp_path, "a.txt", "{本}".encode("cp932"))
    assert read_file(tmp_path / "a.txt", encoding="cp932").trees == ["{本}"]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"{a}\n{b}\n"))))
    assert read_file("-").ids == ["stdin:1", "stdin:2"]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_damaged_compression(tmp_path, compress):
    whole = compress(b"{a{b}}\n" * 1000)
    for damaged in (whole[:-9], whole[:25] + bytes(4) + whole[29:]):
        with pytest.raises(td.InputError, match="damaged or cut short"):
            read_text(tmp_path, "a.bracket", damaged)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xlsx", b"PK\x03\x04rest", "not a readable .xlsx"),
        ("a.zip", b"not an archive", "damaged"),
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), "not text"),
        ("a.txt", b"Dear reader,\nno trees here.\n", "name it with --format"),
        ("a.tre", b"#NEXUS\nbegin trees;\n", "NEXUS"),
        ("a.txt", b"\n", "no trees in"),
        ("a.txt", "{a}\n{b}".encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_files_without_trees(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(td.InputError, match=message):
        td.read(tmp_path / name)


def test_missing_inputs_and_wrong_options(tmp_path):
    for name, message in (("absent", "no such file"), ("*.txt", "no files found")):
        with pytest.raises(td.InputError, match=message):
            td.read(tmp_path / name)
    for options in ({"format": "x"}, {"on_error": "x"}, {"encoding": "hex"}, {"drop_text": "no"}):
        with pytest.raises(td.InputError, match=next(iter(options))):
            ReadOptions(**options)
    assert ReadOptions(format="Dot-Bracket", on_error="SKIP").format == "dotbracket"


def test_stop_names_the_option_and_skip_lists_each_record(tmp_path):
    content = "{a}\n{b\n{c}\n{d}}\n"
    with pytest.raises(td.InputError, match=r"a\.txt, line 2: unbalanced.*--on-error skip"):
        read_text(tmp_path, "a.txt", content)
    with pytest.warns(UserWarning, match=r"(?s)2 bad records.*line 2.*line 4"):
        assert [tree.id for tree in td.read(tmp_path, on_error="skip")] == ["a.txt:1", "a.txt:3"]


def test_an_endless_line_is_refused_without_reading_on(monkeypatch):
    class Endless(io.RawIOBase):
        given = 0

        def read(self, count):
            self.given += count
            return b"{" * count

    monkeypatch.setattr(sys, "stdin", type("Stdin", (), {"buffer": Endless()}))
    with pytest.raises(td.InputError, match="line 1: one record is longer than 64 MiB"):
        read_file("-")
    assert sys.stdin.buffer.given < 70 << 20


@pytest.mark.parametrize("name", SAMPLES)
def test_the_limit_on_nodes(tmp_path, monkeypatch, name):
    monkeypatch.setattr("ted_dask.formats.records.MAX_NODES", 1)
    content, options, _ = SAMPLES[name]
    with pytest.raises(td.InputError, match="nodes, which is the limit"):
        read_text(tmp_path, name, content, **options)


@pytest.mark.parametrize(
    ("name", "limit", "content"),
    [
        ("a.json", "notation.json.MAX_NODES", "[" + "1," * 50 + "not even JSON"),
        ("a.bpseq", "rna.base_pairs.MAX_ROWS", "2 A 0\n" * 50),
        ("a.ct", "rna.base_pairs.MAX_ROWS", "2 A 1 3 0 2\n" * 50),
        ("a.sto", "rna.stockholm.MAX_ALIGNMENT_BYTES", "x ACGU\n"),
        ("a.xml", "markup.xml_parser.MAX_NODES", "<l>" + "<a b=''/>" * 40_000),
    ],
    ids=range(5),
)
def test_limits_hold_before_a_record_ends(tmp_path, monkeypatch, name, limit, content):
    monkeypatch.setattr(f"ted_dask.formats.{limit}", 20)
    with pytest.raises(td.InputError, match="which is the limit"):
        read_text(tmp_path, name, content)


def test_arguments_of_the_two_tree_commands(tmp_path):
    options = ReadOptions()
    (tmp_path / "two.txt").write_text("{a}\n{b}\n")
    assert [*map(str, load_pair(str(tmp_path / "two.txt"), None, options))] == ["{a}", "{b}"]
    assert [*map(str, load_pair("{a.txt}", "..", options))] == ["{a.txt}", "{R{U}{U}}"]
    for argument, message in (
        (str(tmp_path / "two.txt"), "more than one tree"),
        ("./absent.txt", "no such file"),
        ("{a{b}", "unbalanced"),
        ("..((..", "unbalanced"),
    ):
        with pytest.raises(td.InputError, match=message):
            load_tree(argument, options)


# Trees, then nodes where the data's own notes give them.
REAL = {
    "bracket/bolzano129.bracket": (129, None),
    "bracket/caterpillar1000.bracket": (2, 2000),
    "bracket/caterpillar2000.bracket": (2, 3998),
    "bracket/dblp.bracket": (70, None),
    "bracket/python.bracket": (101, None),
    "bracket/python6000.bracket": (2, None),
    "bracket/swissprot.bracket": (96, None),
    "bracket/swissprot6000.bracket": (2, 12000),
    "bracket/zigzag1000.bracket": (2, 1998),
    "bracket/zigzag2000.bracket": (2, 3998),
    "bracket/apted_cases.json": (77, None),
    "newick/primates.tre": (424, 424 * 27),
    "rna/5S_rRNA.sto": (712, None),
    "rna/EC_LSU_3D.bpseq": (1, None),
    "rna/HS_LSU_3D.bpseq": (1, None),
    "rna/PK-HAV.sto": (2, None),
    "rna/RNAseP_b_E_coli_JB.bpseq": (1, None),
    "rna/crw.fasta.gz": (1075 - 19, None),
    "rna/d.16.b.E.coli.bpseq": (1, None),
    "rna/predted.txt": (1500, None),
    "rna/rfam_consensus.fasta": (3856, None),
    "rna/ribologic.tsv": (2875 - 206, None),
    "rna/rnafold_mfe.out": (50, None),
    "rna/rnafold_partition.out": (50, None),
    "rna/tRNA1415G.sto": (1415, None),
    "xml/cl_2024-02-13.xml.gz": (1, 26495),
    "xml/cl_2025-08-26.xml.gz": (1, 28071),
    "xml/cl_2026-06-24.xml.gz": (1, 29482),
    "xml/cl_2026-07-07.xml.gz": (1, 29482),
    "xml/dblp.xml": (131, 2645),
    "xml/pubmed4.xml": (1, None),
    "xml/uniprot.xml": (250, 144994),
    "xml/vk_v1.2.153.xml.gz": (1, 69587),
    "xml/vk_v1.2.154.xml.gz": (1, 70650),
}
REAL_OPTIONS = {
    "bracket/apted_cases.json": {"column": "t1"},
    "rna/crw.fasta.gz": {"on_error": "skip"},
    "rna/ribologic.tsv": {"on_error": "skip", "column": "secstruct_ligand"},
    "xml/dblp.xml": {"record": "*"},
    "xml/pubmed4.xml": {"record": "PubmedArticle"},
    "xml/uniprot.xml": {"record": "entry"},
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(data, name):
    chunks = list(stream(expand(data / name), ReadOptions(**REAL_OPTIONS.get(name, {}))))
    trees, nodes = REAL[name]
    if name.endswith(".bracket"):
        nodes = nodes or (data / name).read_text(encoding="utf-8").count("{")
    assert sum(len(chunk.trees) for chunk in chunks) == trees
    assert nodes in (None, sum(len(chunk.trees.sizes) for chunk in chunks))
    bad = {"rna/crw.fasta.gz": 19, "rna/ribologic.tsv": 206}.get(name, 0)
    assert sum(len(chunk.skipped) for chunk in chunks) == bad

import random
import select
import socket
import zipfile
from xml.etree import ElementTree

import pytest
from lxml import etree

import ted_dask as td
from tests.formats.reading import read_file, read_text, use_kernels


@pytest.fixture(params=["plain", "compiled"])
def either_reader(request, monkeypatch):
    use_kernels(monkeypatch, request.param == "compiled")


MODEL = """<?xml version="1.0"?><!-- before -->
<n:a xmlns:n="urn:n" xmlns="urn:d" z=" 1  2 " n:b="&lt;&quot;&#10;" xmlnsx="">
  one <!-- gone --> two<?pi gone?>s <![CDATA[<&>]]>&#13;&#160;<c/>  <d>\t</d>tail
</n:a>"""
MODEL_TREE = td.Tree(
    ["a", "@b", '<"\n', "@xmlnsx", "", "@z", " 1  2 ", "one twos <&> \xa0", "c", "d", "tail"],
    [11, 2, 1, 2, 1, 2, 1, 1, 1, 1, 1],
)


def test_the_tree_model(tmp_path, either_reader):
    assert read_text(tmp_path, "a.xml", MODEL).trees == [str(MODEL_TREE)]


def test_elements_from_python():
    for element in (etree.fromstring(MODEL), ElementTree.fromstring(MODEL)):
        assert td.parse(element) == MODEL_TREE
    assert td.parse(etree.fromstring(MODEL).getroottree()) == td.parse(MODEL) == MODEL_TREE


def test_dropping_text_or_attributes(tmp_path, either_reader):
    content = '<a k="v">text<b/></a>'
    assert read_text(tmp_path, "a.xml", content, drop_text=True).trees == ["{a{@k{v}}{b}}"]
    assert read_text(tmp_path, "a.xml", content, drop_attributes=True).trees == ["{a{text}{b}}"]


@pytest.mark.parametrize("on_error", ["stop", "skip"])
def test_records_are_the_outermost_elements(tmp_path, either_reader, on_error):
    content = '<l><g><e id="x"><e/></e>t<f><id>y</id></f></g><!-- <e> --><e/><h><i/></h></l>'
    found = read_text(tmp_path, "a.xml", content, record="e, f", on_error=on_error)
    assert found.trees == ["{e{@id{x}}{e}}", "{f{id{y}}}", "{e}"]
    assert found.ids == ["x", "y", "a.xml:3"]
    assert read_file(tmp_path / "a.xml", record="*", on_error=on_error).trees[1:] == [
        "{e}",
        "{h{i}}",
    ]
    assert len(read_file(tmp_path / "a.xml", record="l", on_error=on_error).trees) == 1


def test_a_record_name_that_matches_nothing(tmp_path):
    with pytest.raises(td.InputError, match=r"no element is named Entry.*include entry, l"):
        read_text(tmp_path, "a.xml", "<l><entry/></l>", record="Entry")


def random_element(rng, depth):
    words = ["a", "é", " ", "\n", "\t", "&amp;", "&gt;", "&#9;", "&#x1F333;", "&u;", "'", "}"]

    def text(*more):
        return "".join(rng.choices(words + list(more), k=rng.randint(0, 4)))

    name = rng.choice(["e", "n:e", "f", "long-name", "ü"])
    keys = rng.sample(["a", "ab", "b", "n:c", "n:a", "xml:lang", "B"], rng.randint(0, 3))
    start = name + "".join(f' {key}="{text("&quot;", "/>")}"' for key in keys)
    if not depth or rng.random() < 0.2:
        return f"<{start}/>"
    parts = [random_element(rng, depth - 1) for _ in range(rng.randint(0, 3))]
    inner = "".join(text("<!--<e>-->", "<![CDATA[</e>]]>") + part for part in [*parts, ""])
    return f"<{start}>{inner}</{name}>"


@pytest.mark.parametrize("on_error", ["stop", "skip"])
def test_streaming_equals_a_whole_parse_by_expat(tmp_path, monkeypatch, either_reader, on_error):
    monkeypatch.setattr("ted_dask.formats.document.BLOCK_BYTES", 157)
    monkeypatch.setattr("ted_dask.formats.markup.xml_feeding._FEED_BYTES", 23)
    monkeypatch.setattr("ted_dask.formats.markup.xml._BATCH_BYTES", 100)
    rng = random.Random(3)
    for _ in range(40):
        body = "\n".join(random_element(rng, 3) for _ in range(8))
        content = f'<!DOCTYPE l [<!ENTITY u "ü>">]><l xmlns="urn:d" xmlns:n="urn:n"><e/>{body}</l>'
        root = ElementTree.fromstring(content)
        named = [each for each in root.iter() if each.tag in ("{urn:d}e", "{urn:n}e")]
        inner = {below for each in named for below in each.iter() if below is not each}
        outermost = [each for each in named if each not in inner]
        for record, elements in ((None, [root]), ("*", root), ("e", outermost)):
            found = read_text(tmp_path, "a.xml", content, record=record, on_error=on_error)
            assert found.trees == [str(td.parse(element)) for element in elements]
            assert not found.skipped


@pytest.mark.parametrize("record", ["e", "*"])
def test_skip_goes_on_past_broken_records(tmp_path, record):
    lines = [
        "<l>",
        "<e>1</e>",
        "<e><b></e>",
        "<e>2</e>",
        "<e>&u;</e>",
        "<e k=v/>",
        '<e><b k="v></b></e>',
        "<e>3</e>",
        "</l>",
    ]
    found = read_text(tmp_path, "a.xml", "\n".join(lines), record=record, on_error="skip")
    assert found.trees == ["{e{1}}", "{e{2}}", "{e{3}}"]
    assert [bad.place for bad in found.skipped] == ["line 3", "line 5", "line 6", "line 7"]


def test_a_file_cut_short_keeps_its_whole_records_only_on_request(tmp_path):
    content = "<l>\n<e>1</e>\n<e>2"
    with pytest.raises(td.InputError, match=r"a\.xml, line 3"):
        read_text(tmp_path, "a.xml", content, record="e")
    found = read_text(tmp_path, "a.xml", content, record="e", on_error="skip")
    assert found.trees == ["{e{1}}"]
    assert "never closed; the rest of the file was not read" in found.skipped[0].cause


@pytest.mark.parametrize(
    ("declared", "saved"),
    [("ISO-8859-1", "latin-1"), ("UTF-16", "utf-16"), ("UTF-8", "utf-16"), ("UTF-16", "utf-8")],
)
def test_declared_encodings(tmp_path, declared, saved):
    content = f'\n<?xml version="1.0" encoding="{declared}"?><a>é</a>'.encode(saved)
    assert read_text(tmp_path, "a.xml", content).trees == ["{a{é}}"]


def test_entities_come_from_a_dtd_beside_the_file(tmp_path):
    content = '<!DOCTYPE a SYSTEM "https://example.org/x/a.dtd"><a k="&u;" xml:space="?"/>'
    with pytest.raises(td.InputError, match=r"'u' not defined; put a\.dtd beside the file"):
        read_text(tmp_path, "a.xml", content)
    dtd = '<!ENTITY % m SYSTEM "absent.mod">%m;<!ATTLIST a d CDATA "1"><!ENTITY u "&#252;">'
    (tmp_path / "a.dtd").write_text(dtd)
    expected = ["{a{@k{ü}}{@space{?}}}"]
    assert read_file(tmp_path).trees == expected
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("in/a.xml", content)
        archive.writestr("in/a.dtd", dtd)
    assert read_file(tmp_path / "both.zip").trees == expected


@pytest.mark.parametrize(
    "doctype",
    [
        '[<!ENTITY e SYSTEM "{folder}/other.txt">]',
        '[<!ENTITY e SYSTEM "other.txt">]',
        '[<!ENTITY % p SYSTEM "{folder}/declares.txt">%p;]',
        'SYSTEM "{folder}/declares.txt"',
        'SYSTEM "wraps.dtd"',
        'SYSTEM "wraps.dtd" [<!ENTITY e SYSTEM "wraps.dtd">]',
    ],
)
def test_no_entity_pulls_in_another_file(tmp_path, monkeypatch, doctype):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.txt").write_text("private")
    (tmp_path / "declares.txt").write_text('<!ENTITY e "private">')
    (tmp_path / "wraps.dtd").write_text('<!ENTITY % f SYSTEM "other.txt"><!ENTITY e "%f;">')
    content = f"<!DOCTYPE a {doctype.format(folder=tmp_path)}><a>&e;</a>"
    for attempt in (lambda: read_text(tmp_path, "a.xml", content), lambda: td.parse(content)):
        with pytest.raises(td.InputError, match=r"never read|not defined") as refusal:
            attempt()
        assert "private" not in str(refusal.value).replace(str(tmp_path), "")


def test_a_remote_dtd_is_not_fetched(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.dtd"
        content = f'<!DOCTYPE a SYSTEM "{url}" [<!ENTITY % p SYSTEM "{url}">%p;]><a/>'
        assert read_text(tmp_path, "a.xml", content).trees == ["{a}"]
        assert not select.select([server], [], [], 0)[0]


def test_entity_expansion_is_limited(tmp_path):
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    with pytest.raises(td.InputError, match="entities expand"):
        read_text(tmp_path, "a.xml", f'<!DOCTYPE a [<!ENTITY e0 "x">{levels}]><a>&e10;</a>')


@pytest.mark.parametrize("name", ["a.xml", "a.html"])
def test_depth(tmp_path, either_reader, name):
    (tree,) = read_text(tmp_path, name, "<div>" * 2040 + "</div>" * 2040).trees
    assert "{div" * 2040 in tree
    with pytest.raises(td.InputError, match="more than 2,048 deep"):
        read_text(tmp_path, name, "<div>" * 2100 + "</div>" * 2100)


def test_only_a_record_is_limited_in_size(tmp_path, monkeypatch):
    monkeypatch.setattr("ted_dask.formats.records.MAX_RECORD_BYTES", 200_000)
    content = "<l>" + "<other>x</other>" * 40_000 + "<e/></l>"
    with pytest.raises(td.InputError, match="name the repeated element with --record"):
        read_text(tmp_path, "a.xml", content)
    assert read_file(tmp_path / "a.xml", record="e").trees == ["{e}"]


def test_html_is_repaired_and_can_hold_records(tmp_path):
    content = b"<meta charset=iso-8859-1><UL><LI ID=x>caf\xe9 &euro;<li>\x93b\x94<!-- c --></ul>"
    found = read_text(tmp_path, "a.html", content, record="LI")
    assert (found.trees, found.ids) == (["{li{@id{x}}{café €}}", "{li{“b”}}"], ["x", "a.html:2"])

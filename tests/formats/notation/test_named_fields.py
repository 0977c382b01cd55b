"""Files that declare what their trees refer to: NEXUS taxa and CoNLL-U Plus columns."""

import pytest

import ted_dask as td
from tests.formats.reading import read_text

BIRDS = "begin taxa; title 'sea birds'; taxlabels Auk 'Arctic tern' Gull; end;"
FISH = "begin taxa; title fish; taxlabels Cod Eel Ray; end;"
DATA = "begin data; dimensions ntax=3 nchar=4; format {}; matrix\n{}\n; end;"
TREES = "begin trees; {} tree t = {}; end;"
NUMBERED = TREES.format("", "(1,2,3)")


@pytest.mark.parametrize(
    "content",
    [
        BIRDS + FISH + TREES.format("LINK characters=x Taxa = Sea_Birds;", "(1,2,3)"),
        FISH + BIRDS + TREES.format("", "(AUK,arctic_tern,3)"),
        BIRDS + TREES.format("translate 3 auk, T Arctic_tern;", "(3,t,gull)"),
        BIRDS + TREES.format("translate a Auk;", "(a,2,3)"),
        BIRDS + DATA.format("", "Gull ACGT\nAuk ACGT\nArctic_tern ACGT") + NUMBERED,
        DATA.format("gap=-", "Auk AC\nGT 'Arctic tern' A{CG}(A T)-\nGull\nAC GT") + NUMBERED,
        DATA.format("interleave", "Auk AC\n'Arctic tern' AC\nGull AC\n\n" * 2) + NUMBERED,
        DATA.format("datatype=continuous", "Auk 1 2\n.5 4 'Arctic tern' 1 2 3 4 Gull 10 2 3 4")
        + NUMBERED,
        FISH
        + "begin characters; dimensions newtaxa ntax=3 nchar=1;"
        + "matrix Auk 0 'Arctic tern' 1 Gull 0; end;"
        + NUMBERED,
        "begin trees; tree s = (Auk,'Arctic tern',Gull); tree t = (auk,Arctic_tern,GULL); end;",
    ],
)
def test_leaves_refer_to_taxa(tmp_path, content):
    trees = read_text(tmp_path, "a.nex", "#NEXUS\n" + content).trees
    assert set(trees) == {"{{Auk}{Arctic tern}{Gull}}"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BIRDS + TREES.format("link taxa=fish;", "(1,2)"), "no block has that title"),
        (BIRDS + TREES.format("", "(1,4)"), "the leaf 4 is the number of no taxon"),
        (DATA.format("transpose", "c1 ACG\nc2 ACG\nc3 ACG") + NUMBERED, "none could be found"),
    ],
)
def test_a_reference_to_nothing(tmp_path, content, message):
    with pytest.raises(td.InputError, match=message):
        read_text(tmp_path, "a.nex", "#NEXUS\n" + content)


def test_conllu_plus(tmp_path):
    content = "# global.columns = FORM HEAD ID MY:TAG\n#\t2\t1\tx\ngo\t0\t2\ty\n\nup\t0\t1\tz\n"
    assert read_text(tmp_path, "a.cupt", content).trees == ["{go{#}}", "{up}"]
    assert read_text(tmp_path, "a.cupt", content, column="my:tag").trees == ["{y{x}}", "{z}"]
    with pytest.raises(td.InputError, match="one of form, head, id, my:tag, not 'upos'"):
        read_text(tmp_path, "a.conllup", content, column="upos")
    with pytest.raises(td.InputError, match="has no HEAD"):
        read_text(tmp_path, "a.conllu", "# global.columns = ID FORM\n1\tgo\n")

"""Tables in Markdown, OTSL and bare rows equal their HTML."""

import pytest

import ted_dask as td
from ted_dask.table_scores.pages import tables_of


def table(*rows):
    """A cell is its text, or its attributes and its text."""

    def cell(given):
        return f"<td>{given}</td>" if isinstance(given, str) else "<td {}>{}</td>".format(*given)

    return "<table>" + "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows) + "</table>"


PLAIN = table("ab", "cd")
PIPES = "| a | b |\n|---|---|\n| c | d |\n"
TOKENS = "<fcel>a<fcel>b<nl><fcel>c<fcel>d<nl>"
SQUARE = table([("colspan=2 rowspan=2", "a"), "b"], "c", "def")


@pytest.mark.parametrize(
    ("written", "html"),
    [
        (PIPES, PLAIN),
        (PIPES.replace("\n", "\r\n"), PLAIN),
        ("a | b\n:-: | --:\nc | d", PLAIN),
        (f"# Title\nif x <y then\n{PIPES}\nNote: more", PLAIN),
        (f"Here it is:\n```markdown\n{PIPES}```\nAnything else?", PLAIN),
        (f"<table>\n{PIPES}</table>", PLAIN),
        (f"<!-- image -->\n<div align=center>\n{PIPES}</div>", PLAIN),
        (f"<!--\n| x |\n|---|\n-->\n{PIPES}", PLAIN),
        (f"Not a `<table>`:\n\n{PIPES}", PLAIN),
        ("".join(f"> {line}\n" for line in PIPES.splitlines()), PLAIN),
        ("".join(f"      {line}\n" for line in PIPES.splitlines()), PLAIN),
        ("| a | b |\n|-|-|", table("ab")),
        ("| a | b |\n|-|-|\n| c |\n| d | e | f |\n|| g |", table("ab", ["c", ""], "de", ["", "g"])),
        ("| a \\| b | 1 < 2 &amp; \\$3 |\n|-|-|", table(["a | b", "1 &lt; 2 &amp; $3"])),
        ("| **a** | *b*<br>c |\n|-|-|", table(["<b>a</b>", "<i>b</i><br>c"])),
        ("| <title> | </td> |\n|-|-|\n|c|d|", table(["&lt;title&gt;", "&lt;/td&gt;"], "cd")),
        (TOKENS, PLAIN),
        (TOKENS.removesuffix("<nl>"), PLAIN),
        (f"```\n{TOKENS.removesuffix('<nl>')}\n```", PLAIN),
        (TOKENS.replace(">", "/>\n"), PLAIN),
        (
            "<doctag><text><loc_1>words</text><otsl><loc_1><loc_2><ched>a<ched><loc_3>b<nl>"
            "<rhed>c<fcel>d<nl><caption><loc_4>Table 1</caption></otsl></doctag>",
            PLAIN,
        ),
        ("<fcel>a<lcel><nl><ecel><fcel>1 <b 2<nl>", table([("colspan=2", "a")], ["", "1 &lt;b 2"])),
        ("<fcel>a<fcel>b<nl><ucel><fcel>c<nl>", table([("rowspan=2", "a"), "b"], "c")),
        ("<fcel>a<lcel><fcel>b<nl><ucel><xcel><fcel>c<nl><fcel>d<fcel>e<fcel>f<nl>", SQUARE),
        ("<fcel>a<xcel><fcel>b<nl><xcel><xcel><fcel>c<nl><fcel>d<fcel>e<fcel>f<nl>", SQUARE),
        ("<lcel><ucel><fcel>a<nl><fcel>b<nl>", table(["", "", "a"], ["b", "", ""])),
        ("<tr><td>a</td><td>b</td></tr><tr><td>c</td><td>d</td></tr>", PLAIN),
        ("<p>Rows:</p><TR><TD>a<TD>b<TR><TD>c<TD>d", PLAIN),
        ("<tr><td>a</td><td>b</td></tr><tr><td>c</td><td>d</td></tr></table><p>Done</p>", PLAIN),
        ("<thead><tr><td>a</td></tr></thead>", "<table><thead><tr><td>a</td></tr></thead></table>"),
        (f"Where x <y, the <title> is:\n```html\n{PLAIN}\n```", PLAIN),
        (table([f"\n{PIPES}"]), table([f"\n{PIPES}".replace("|", "&#124;")])),
    ],
)
def test_it_equals_its_html(written, html):
    assert td.teds(written, html) == td.teds(html, written) == 1
    assert len(tables_of(written)) == 1


@pytest.mark.parametrize(
    "text", ["a | b\nc | d", "| a | b |\n|---|\n", "Title\n---\na | b", "<nl>", "<!-- <tr><td> -->"]
)
def test_text_without_a_table(text):
    assert tables_of(text) == []


def test_tables_of_all_kinds_keep_their_order():
    page = f"{PIPES}{PLAIN}\n{PIPES}\n<otsl>{TOKENS}</otsl>\n{TOKENS}\nand\n{TOKENS}"
    found = [table.notation for table in tables_of(page)]
    assert found == ["Markdown", "HTML", "Markdown", "OTSL", "OTSL", "OTSL"]
    assert td.teds(page, PLAIN * 6, all_tables=True) == 1


def test_short_rows_cannot_blow_up():
    with pytest.raises(td.InputError, match="rows lack over 65,536 cells"):
        td.teds("|a" * 1000 + "\n" + "|-" * 1000 + "\n" + "|b\n" * 100, PLAIN)
    with pytest.raises(td.InputError, match="more than 5,000,000 nodes"):
        td.teds("<ecel>" * 3000 + "<nl><ecel>" * 3000, PLAIN)

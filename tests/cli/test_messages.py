"""What the commands say, and that users' text stays text."""

import io
import json

import pytest

import ted_dask as td
from ted_dask.cli.show import command as show
from ted_dask.formats import ReadOptions
from ted_dask.model.wording import counted
from tests.runs import ted_dask


def test_plurals():
    assert counted(1, "bad records were skipped") == "1 bad record was skipped"
    assert counted(1, "structures had gaps") == "1 structure had gaps"
    assert counted(1200, "trees") == "1,200 trees"


@pytest.mark.parametrize(
    ("name", "content", "record"),
    [
        ("a.xml", "<l><about/><all>" + "<e><t>x</t></e>" * 9 + "</all></l>", "e"),
        ("a.txt", "<l>" + "<e>x</e><f>y</f>" * 9 + "</l>", "'*'"),
        ("a.json", '{"n": 2, "rows": [{"a": 1}, {"a": 2}]}', "rows"),
        ("a.py", "def f(): pass", "function"),
        ("a.dbn", "((..))((..))", None),
    ],
)
def test_one_tree_suggests_its_records(tmp_path, name, content, record):
    (tmp_path / name).write_text(content)
    said = ted_dask("pairs", tmp_path / name, "-o", tmp_path / "out").stderr
    assert "0 pairs of 1 tree," in said
    assert f"use --record {record}\n" in said if record else "--record" not in said


def test_stage_counts_need_verbose(tmp_path):
    (tmp_path / "a.bracket").write_text("".join(f"{{a{'{b}' * n}}}\n" for n in range(400)))
    near = ("pairs", tmp_path / "a.bracket", "--max-distance", 1, "-o")
    assert "removed by" not in ted_dask(*near, tmp_path / "quiet").stderr
    assert "removed by" in ted_dask(*near, tmp_path / "told", "-v").stderr


def test_options_at_their_defaults_are_recorded_as_in_release_0_1():
    assert len(ReadOptions().recorded()) == 8
    assert ReadOptions(all_structures=True).recorded()["all_structures"] is True


def test_a_terminal_gets_no_control_character(monkeypatch):
    class Terminal(io.BytesIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(terminal := Terminal()))
    show.main(["{\x1b[2J{\x9b\u202eé}}"], standalone_mode=False)
    assert terminal.getvalue().decode() == r"{\x1b[2J{\x9b\u202eé}}" + "\n"


@pytest.mark.parametrize("labels", [["\0"], ["\0", "\0", "\0"], ["a\0\x1b", "\x1a"]])
def test_control_characters_in_labels_read_back(tmp_path, labels):
    tree = td.Tree(labels, range(len(labels), 0, -1))
    (tmp_path / "shown").write_bytes(ted_dask("show", tree).stdout_bytes)
    assert list(td.read(tmp_path / "shown")) == [tree]


def test_names_stay_text_in_errors_and_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=1\x07.dbn").write_text(">a\x9b\n(.)\n>b\n...\n>c\n((\n")
    assert "=1\\x07.dbn, line 6" in ted_dask("show", "=1\x07.dbn").stderr
    assert "gone\\x07: no such file" in ted_dask("show", "gone\x07").stderr
    ted_dask("pairs", "=1\x07.dbn", "-o", "out", "--on-error", "skip")
    assert (tmp_path / "out/skipped.tsv").read_text().split("\n")[1].startswith("'=1\\x07.dbn\t")
    ted_dask("export", "out", "a.phy")
    assert (tmp_path / "a.phy").read_text().split()[1] == "a_"


def test_long_paths_are_shortened_in_text_only():
    chain = "{a" * 100 + "}" * 100
    lines = ted_dask("diff", chain, "{b}").stdout.splitlines()
    assert any(
        line.startswith(f"{line[:6]} {'/a' * 8}/(84 more){'/a' * 8} (node 99)") for line in lines
    )
    assert max(map(len, lines)) < 80
    edits = json.loads(ted_dask("diff", chain, "{b}", "--json").stdout)["edits"]
    assert "/a" * 100 in [edit["from"]["path"] for edit in edits if "from" in edit]

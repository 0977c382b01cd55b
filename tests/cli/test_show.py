import io

from click.testing import CliRunner

import ted_dask as td
from ted_dask.cli.show import command
from ted_dask.store.corpus import Manifest, save_part
from ted_dask.store.folder import Folder


def show(*arguments, stdin=None):
    return CliRunner().invoke(command, [*map(str, arguments)], stdin, catch_exceptions=False)


def test_trees_go_to_stdout_and_remarks_to_stderr():
    shown = show("-", "--on-error", "skip", "--ids", stdin=">x\n(.[).]\n>y\n((\n")
    assert shown.stdout == "x\t{R{P{U}{U}}{U}{U}}\n"
    assert "line 4 (y): unbalanced" in shown.stderr
    assert "1 structure had pseudoknot" in shown.stderr
    assert "1 bad record was skipped" in shown.stderr


def test_what_is_shown_reads_back(tmp_path):
    (tmp_path / "a.json").write_text(r'[{"{k": "two\nlines \\n é"}, {}]', encoding="utf-8")
    (tmp_path / "shown").write_bytes(show(tmp_path / "a.json", "--record", "*").stdout_bytes)
    assert list(td.read(tmp_path / "shown")) == list(td.read(tmp_path / "a.json", record="*"))


def test_short_writes_lose_nothing(monkeypatch):
    class Pipe(io.BytesIO):
        def write(self, data):
            return super().write(data[:3])

    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(pipe := Pipe()))
    command.main(["{a{b}{c}}"], standalone_mode=False)
    assert pipe.getvalue() == b"{a{b}{c}}\n"


def test_drawing():
    lines = ["a", "├─ b", "│  ├─ ''", "│  └─ ' c'", "└─ d", "   └─ e"]
    assert show("{a{b{}{ c}}{d{e}}}", "--indent").stdout.splitlines() == lines


def test_the_drawing_of_a_chain_stays_narrow():
    lines = show("{a" * 3000 + "}" * 3000, "--indent").stdout.splitlines()
    assert lines[-1].endswith("[depth 2999] a")
    assert max(map(len, lines)) < 140


def test_a_corpus(tmp_path):
    (tmp_path / "a.txt").write_text("{a{b}}\n{c}\n")
    folder, manifest = Folder.at(str(tmp_path / "corpus")), Manifest(finished=True)
    manifest.extend([save_part(folder, "part.parquet", td.read(tmp_path / "a.txt"), keep=False)])
    manifest.save(folder)
    assert show(tmp_path / "corpus", "--ids").stdout == "a.txt:1\t{a{b}}\na.txt:2\t{c}\n"

"""The walk-throughs in the docs run as they are written, and print what the page says."""

import re
import shlex
from pathlib import Path

import pytest

from tests.runs import run_process, ted_dask

PAGE = Path(__file__).parents[1] / "docs" / "walkthroughs.md"
SECTIONS = PAGE.read_text(encoding="utf-8").split("\n## ")[1:]


def printed_by(line):
    """The command runs in this process, and a shell does the piping or redirecting after it."""
    command, *rest = re.split(r" (?=[|>] )", line, maxsplit=1)
    program, *words = shlex.split(command)
    outcome = ted_dask(*words)
    assert (program, outcome.exit_code) == ("ted-dask", 0), outcome.stderr
    return run_process(["sh", "-c"], " ".join(["cat", *rest]), input=outcome.stdout).stdout


@pytest.mark.parametrize("section", SECTIONS, ids=["rna", "xml", "lake", "predictions"])
def test_walkthrough(section, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
    assert {language for language, _ in blocks} == {"python", "text", "console"}
    for language, block in blocks:
        if language == "python":
            exec(block, names)
        elif language == "text":
            assert capsys.readouterr().out == block
        else:
            for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                line, _, expected = step.partition("\n")
                assert printed_by(line) == expected

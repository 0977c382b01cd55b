"""The walk-throughs in the docs run as they are written, and print what the page says."""

import re
import shlex
from pathlib import Path

import pytest

from tests.runs import ted_dask

PAGE = Path(__file__).parents[1] / "docs" / "walkthroughs.md"
SECTIONS = PAGE.read_text(encoding="utf-8").split("\n## ")[1:]


@pytest.mark.parametrize("section", SECTIONS, ids=["rna", "xml"])
def test_walkthrough(section, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
    assert {language for language, _ in blocks} == {"python", "text", "sh"}
    for language, block in blocks:
        if language == "python":
            exec(block, names)
        elif language == "text":
            assert capsys.readouterr().out == block
        else:
            program, *words = shlex.split(block)
            assert (program, ted_dask(*words).exit_code) == ("ted-dask", 0)
            assert Path(words[-1]).stat().st_size > 0

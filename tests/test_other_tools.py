"""The pages for people who come from other tools run as they are written."""

import doctest
import re
from pathlib import Path

import pytest

from tests.runs import ted_dask

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("page", ["other-tools.md", "teds.md"])
def test_the_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(str(DOCS / page), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed


def test_the_options_for_rnadistance(tmp_path):
    (tmp_path / "two.dbn").write_text("(((...)))\n((..))...\n")
    page = (DOCS / "other-tools.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(--costs .*)` \| (\d+) \|", page)
    assert len(rows) == 5
    for options, printed in rows:
        assert ted_dask("distance", tmp_path / "two.dbn", *options.split()).stdout == f"{printed}\n"

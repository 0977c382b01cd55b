import os

import pytest

from ted_dask.engines.plan import tiles
from ted_dask.formats.access import retries
from tests.jobs.small_runs import TREES
from tests.runs import write_trees


@pytest.fixture
def small_and_quick(monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE_ROWS", 5)
    monkeypatch.setattr(retries, "RETRY_PAUSES", (0.0, 0.0))
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture
def inbox(tmp_path):
    """A folder with the first eight trees. `grow` adds the rest."""
    return write_trees(tmp_path / "inbox" / "a.bracket", TREES[:8]).parent


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"

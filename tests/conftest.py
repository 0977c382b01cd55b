from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_collection_modifyitems(items):
    """The longest file goes first, so that other processes get through the rest meanwhile."""
    items.sort(key=lambda item: item.path.name != "test_targets.py")


@pytest.fixture(scope="session")
def data():
    """The folder of real inputs with known answers, which lies beside the checkout."""
    if not DATA.is_dir():
        pytest.skip(f"no folder {DATA}")
    return DATA

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real inputs with known answers, which lies beside the checkout."""
    if not DATA.is_dir():
        pytest.skip(f"no folder {DATA}")
    return DATA

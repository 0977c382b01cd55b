"""The two promises: programs written for a release keep working, and its stored results grow."""

import pytest

pytest.register_assert_rewrite(
    "tests.promises.release_0_1_0.program", "tests.promises.release_0_2_0.program"
)

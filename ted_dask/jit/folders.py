"""Where compiled kernels are kept."""

import contextlib
import functools
import os
import sys
import tempfile
from pathlib import Path

_BESIDE_PACKAGE = Path(__file__).parent / "__pycache__"
# What `ted-dask compile --bundle` fills. It is part of the installation, and always read.
BUNDLE = Path(__file__).parent / "bundle"


def _choices() -> list[Path]:
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(given, "ted-dask").absolute()]
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    root = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    of_user = Path(os.path.expanduser(root or usual), "ted-dask")
    return [_BESIDE_PACKAGE, of_user] if of_user.is_absolute() else [_BESIDE_PACKAGE]


@functools.cache
def readable_folders() -> list[Path]:
    return [*_choices(), BUNDLE]


def is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


def writable_folder() -> Path | None:
    """None if there is none, and each process then compiles for itself."""
    return next(filter(is_writable, readable_folders()[:-1]), None)

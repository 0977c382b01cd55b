"""Config files: the arguments of `pairs`, as TOML."""

import inspect
import os
from typing import Any

from ted_dask import formats
from ted_dask.model.errors import InputError
from ted_dask.pipeline.entry import pairs


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keyword arguments for `pairs` in a TOML file.

    Args:
        path: The file. It needs the keys `inputs` and `out`, and an unknown key is an error.

    >>> _ = Path("job.toml").write_text('inputs = "in.xml"\\nout = "near"\\ntop_k = 5')
    >>> td.read_config("job.toml")
    {'inputs': 'in.xml', 'out': 'near', 'top_k': 5}
    """
    config = formats.read_toml(path)
    keys = [name for name in inspect.signature(pairs).parameters if name != "client"]
    formats.check_keys(config, keys, os.fspath(path))
    for key in ("inputs", "out"):
        if key not in config:
            raise InputError(f"{os.fspath(path)}: the key {key!r} is missing")
    return config

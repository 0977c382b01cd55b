"""The examples in the package's docstrings run as they are written."""

import doctest
import importlib
import inspect
import pkgutil
from pathlib import Path

import pytest

import ted_dask as td

MODULES = [module.name for module in pkgutil.walk_packages(td.__path__, "ted_dask.")]


def test_every_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"td": td, "Path": Path}
    results = [doctest.testmod(importlib.import_module(name), extraglobs=names) for name in MODULES]
    assert sum(result.attempted for result in results) > len(td.__all__)
    assert not any(result.failed for result in results)


@pytest.mark.parametrize("name", sorted(set(td.__all__) - {"InputError", "RunError"}))
def test_a_public_name_explains_each_parameter_and_has_an_example(name):
    public = getattr(td, name)
    described, _, example = public.__doc__.partition(">>>")
    arguments = described.partition("Args:")[2].replace(",", " ").replace(":", " ").split()
    assert example
    assert set(inspect.signature(public).parameters) <= set(arguments)

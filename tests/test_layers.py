"""Imports go one way."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "ted_dask"
# Lowest first. The package's own `__init__` gathers the public names, lazily.
LAYERS = [
    "model",
    "jit",
    "engines",
    "search",
    "formats",
    "store",
    "export",
    "table_scores",
    "inputs",
    "runtime",
    "jobs",
    "pipeline",
    "api",
    "cli",
]


def imports():
    """(module, what it imports) for every import in the package, those inside functions too."""
    for file in PACKAGE.rglob("*.py"):
        module = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)


def layer(name):
    return [*name.split("."), ""][1]


def test_no_layer_imports_a_higher_one():
    upward = [
        (module, imported)
        for module, imported in imports()
        if imported.startswith("ted_dask")
        and layer(module) != "__init__"
        and layer(imported) != "__version__"
        and LAYERS.index(layer(imported)) > LAYERS.index(layer(module))
    ]
    assert not upward


def test_modules_form_no_cycle():
    found = list(imports())
    needs = {module: set() for module, _ in found}
    for module, imported in found:
        needs[module] |= {imported, imported.rpartition(".")[0]} & needs.keys()
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(needs)


def layers_that_import(*prefixes):
    return {layer(module) for module, imported in imports() if imported.startswith(prefixes)}


def test_only_the_top_layers_know_dask():
    assert layers_that_import("dask.", "distributed") == {"runtime", "api", "cli"}


def test_only_jit_knows_the_internals_of_numba():
    assert layers_that_import("numba.core", "numba.np") == {"jit"}

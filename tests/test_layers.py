"""Imports go one way."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "ted_dask"
# Lowest first. The package's own `__init__` gathers the public names, lazily.
LAYERS = [
    "model",
    "kernels",
    "engines",
    "formats",
    "store",
    "export",
    "inputs",
    "pipeline",
    "single",
    "api",
    "table_scores",
    "index",
    "cli",
]
STAGES = ["runtime", "ingest", "pair", "jobs"]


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


def test_no_stage_of_the_pipeline_imports_a_higher_one():
    def stage(name):
        folder = name.removeprefix("ted_dask.pipeline.").split(".")[0]
        return STAGES.index(folder) if folder in STAGES else len(STAGES)

    inside = [pair for pair in imports() if set(map(layer, pair)) == {"pipeline"}]
    assert inside
    assert not [(module, other) for module, other in inside if stage(other) > stage(module)]


def test_no_two_modules_or_classes_share_a_name():
    files = [file for file in PACKAGE.rglob("*.py") if file.stem != "__init__"]
    nodes = (node for file in files for node in ast.parse(file.read_text(encoding="utf-8")).body)
    classes = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
    for names in ([file.stem for file in files], classes):
        assert not [name for name, count in Counter(names).items() if count > 1]


def test_modules_form_no_cycle():
    found = list(imports())
    needs = {module: set() for module, _ in found}
    for module, imported in found:
        needs[module] |= {imported, imported.rpartition(".")[0]} & needs.keys()
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(needs)


def test_only_the_top_layers_know_dask():
    users = {
        layer(m) for m, imported in imports() if imported.split(".")[0] in ("dask", "distributed")
    }
    assert "pipeline" in users
    assert users <= {"pipeline", "api", "cli"}

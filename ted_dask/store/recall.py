"""The trees and costs that a stored result was computed from."""

import ast
import contextlib
import json
from typing import Any

from ted_dask.formats.cost_files import NAMED
from ted_dask.model.costs import Costs
from ted_dask.model.errors import InputError
from ted_dask.store.corpus import Corpus, Manifest, is_folder_with
from ted_dask.store.folder import Folder
from ted_dask.store.result import RECORD, Result


def is_result(url: str) -> bool:
    """Whether `url` is a folder that `pairs` wrote."""
    return is_folder_with(url, RECORD) and Result.load(Folder.at(url)) is not None


def corpus_of(result: Result, against: bool = False) -> Corpus:
    """The left trees, or the right ones, as they were when the result last grew."""
    against = against and result.settings.against is not None
    if not result.steps:
        raise InputError(f"{result.folder} has not read its trees yet; run the command again")
    step, names = result.steps[-1], result.settings.against if against else result.settings.inputs
    folder = result.corpus_folder(against)
    manifest = Manifest.load(folder)
    if manifest is None and names:  # the input was a corpus itself
        manifest = Manifest.load(folder := Folder.at(names[0]))
    corpus = (manifest or Manifest()).corpus(folder).head(step.right if against else step.left)
    if corpus.fingerprint != step.fingerprints[against]:
        raise InputError(
            f"the trees of {result.folder} were in {folder}, which has changed or is gone"
        )
    return corpus


def are_costs_of(result: Result, costs: Costs) -> bool:
    return bool(json.loads(json.dumps(costs.describe())) == result.settings.costs)


def recorded_costs(result: Result) -> Costs | None:
    """None if the record has only a digest of them, as of a function or a long table."""
    candidates = list(NAMED.values())
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        described = result.settings.costs.items()
        candidates.append(Costs(**{name: _undescribed(told) for name, told in described}))
    return next((costs for costs in candidates if are_costs_of(result, costs)), None)


def _undescribed(told: Any) -> Any:
    if not isinstance(told, dict):
        return told
    return {None if key == "default" else ast.literal_eval(key): cost for key, cost in told.items()}

"""The trees and costs that a stored result was computed from."""

import ast
import contextlib
import functools
import json
import os
from collections.abc import Iterable
from typing import Any

from ted_dask.formats.access.urls import is_url
from ted_dask.formats.cost_files import NAMED
from ted_dask.formats.options import ReadOptions
from ted_dask.model.cleaning import Cleaning
from ted_dask.model.costs import Costs
from ted_dask.model.errors import InputError
from ted_dask.store.corpus import Corpus, Manifest, is_corpus, is_folder_with
from ted_dask.store.folder import Folder
from ted_dask.store.result import RECORD, Result


def is_result(url: str) -> bool:
    """Whether `url` is a folder that `pairs` wrote."""
    return is_folder_with(url, RECORD) and Result.load(Folder.at(url)) is not None


def cleaning_of(url: str) -> Cleaning:
    """What a corpus or a result was read with. Any other input has had none."""
    if is_corpus(url):
        return (Manifest.load(Folder.at(url)) or Manifest()).cleaning
    if is_result(url):
        return Cleaning.of(Result.open(url, unfinished=True).settings.reading)
    return Cleaning()


def inheriting(options: ReadOptions, names: Iterable[str]) -> ReadOptions:
    """With the cleaning of any stored trees among the inputs, so that the others can equal them."""
    stored = (cleaning_of(name) for name in names if is_url(name) or not os.path.isfile(name))
    return options.with_cleaning(functools.reduce(Cleaning.joined, stored, options.cleaning))


def manifest_of(result: Result, against: bool) -> tuple[Manifest, Folder]:
    """Of one side, and where its corpus lies. It is empty if that is gone."""
    names = result.settings.against if against else result.settings.inputs
    folder = result.corpus_folder(against)
    manifest = Manifest.load(folder)
    if manifest is None and names:  # the input was a corpus itself
        manifest = Manifest.load(folder := Folder.at(names[0]))
    return manifest or Manifest(), folder


def corpus_of(result: Result, against: bool = False) -> Corpus:
    """The left trees, or the right ones, as they were when the result last grew."""
    against = against and result.settings.against is not None
    if not result.steps:
        raise InputError(f"{result.folder} has not read its trees yet; run the command again")
    step, (manifest, folder) = result.steps[-1], manifest_of(result, against)
    corpus = manifest.corpus(folder).head(step.right if against else step.left)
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

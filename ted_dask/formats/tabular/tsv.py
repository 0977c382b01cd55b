"""Tab-separated text: as CSV, with the tab tried first."""

from ted_dask.formats.document import Document, Items
from ted_dask.formats.tabular import csv


def read(document: Document) -> Items:
    return csv.read(document, "\t,;| ")
